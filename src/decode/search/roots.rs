//! The root labels that each hypothesis can have, and what it is worth in a gap.
//!
//! Features on labels do not split a hypothesis. If they did, copies of one translation under many
//! labels would fill the beams, and crowd out other translations. Instead each gap takes the root that
//! suits it best, which is exact, since those features score every gap apart.

use hashbrown::HashMap;

use super::index_range::IndexRange;
use crate::decode::forest::{Arena, HypothesisId};
use crate::decode::hypergraph::Hypergraph;
use crate::decode::name::Labels;
use crate::decode::sentence_scorer::SentenceScorer;

struct Root {
    labels: Labels,
    /// The score of the hypothesis' best derivation that has these labels.
    score: f32,
}

#[derive(Default)]
pub struct Roots {
    all: Vec<Root>,
    /// For each hypothesis of the finished nodes, its range of `all`.
    by_hypothesis: Vec<IndexRange>,
    /// The results of [`Self::best_in_gap`], since many rules have a gap with the same labels.
    known: HashMap<(HypothesisId, Labels), f32>,
}

impl Roots {
    /// Lists the roots of the hypotheses that have been finished since the last call.
    pub fn add_new_hypotheses(
        &mut self,
        arena: &Arena,
        graph: &Hypergraph,
        scorer: &SentenceScorer,
    ) {
        for hypothesis in self.by_hypothesis.len()..arena.hypotheses.len() {
            let start = self.all.len();
            for step in arena.steps_of(hypothesis as HypothesisId) {
                let labels = scorer.root_labels(step.rule(graph));
                match self.all[start..].iter_mut().find(|root| root.labels == labels) {
                    Some(root) => root.score = root.score.max(step.best),
                    None => self.all.push(Root { labels, score: step.best }),
                }
            }
            self.by_hypothesis.push(IndexRange::new(start, self.all.len()));
        }
    }

    /// The best score of a hypothesis' derivations, with the features that they fire in a gap.
    pub fn best_in_gap(
        &mut self,
        hypothesis: HypothesisId,
        gap: Labels,
        scorer: &SentenceScorer,
    ) -> f32 {
        *self.known.entry((hypothesis, gap)).or_insert_with(|| {
            let roots = self.by_hypothesis[hypothesis as usize].of(&self.all);
            let scores =
                roots.iter().map(|root| root.score + scorer.substitution(gap, root.labels));
            scores.fold(f32::NEG_INFINITY, f32::max)
        })
    }
}
