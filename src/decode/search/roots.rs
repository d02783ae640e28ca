//! The root labels that each hypothesis can have, and what it is worth in a gap.
//!
//! Features on labels do not split a hypothesis. If they did, copies of one translation under many
//! labels would fill the beams, and crowd out other translations. Instead each gap takes the root that
//! suits it best, which is exact, since those features score every gap apart.

use super::index_range::IndexRange;
use crate::decode::forest::{Arena, HypothesisId};
use crate::decode::hypergraph::Hypergraph;
use crate::decode::name::{Labels, Name};
use crate::decode::sentence_scorer::SentenceScorer;
use crate::support::memo::Memo;

struct Root {
    labels: Labels,
    /// The score of the hypothesis' best derivation that has these labels.
    score: f32,
}

pub struct Roots {
    all: Vec<Root>,
    /// For each hypothesis of the finished nodes, its range of `all`.
    by_hypothesis: Vec<IndexRange>,
    /// The results of [`Self::best_in_gap`], since many rules have a gap with the same labels.
    known: Memo<(HypothesisId, Labels), f32>,
}

impl Roots {
    pub fn new(scorer: &SentenceScorer) -> Self {
        let slots = if scorer.reads_labels { 1 << 12 } else { 1 };
        Self { all: Vec::new(), by_hypothesis: Vec::new(), known: Memo::new(slots) }
    }

    /// Forgets the hypotheses.
    pub fn clear(&mut self) {
        self.all.clear();
        self.by_hypothesis.clear();
        self.known.clear();
    }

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
        let roots = self.by_hypothesis[hypothesis as usize].of(&self.all);
        let score = |&Root { labels, score }: &Root| score + scorer.substitution(gap, labels);
        if let [only] = roots {
            return score(only);
        }
        let best = || roots.iter().map(score).fold(f32::NEG_INFINITY, f32::max);
        self.known.get_or_make(
            (hypothesis, gap),
            Name::bits(gap) << 16 ^ u64::from(hypothesis),
            best,
        )
    }
}
