//! The result of a search: the hypotheses that it kept, and every way that it found to make them.

use std::ops::Range;

use super::functions::FeatureState;
use super::hypergraph::{Edge, Hypergraph};
use super::rule::Rule;
use super::sentence_scorer::SentenceScorer;

pub type HypothesisId = u32;

/// An index that points at nothing.
pub(super) const NONE: u32 = u32::MAX;

/// The derivations of one node that no later score can tell apart.
pub struct Hypothesis {
    /// The score of the best derivation.
    pub score: f32,
    pub(super) state: FeatureState,
    /// The newest of its steps, which are linked through `Step::previous`.
    pub(super) last_step: u32,
}

/// One way to make a hypothesis: a rule of an edge, with a hypothesis in each gap.
#[derive(Clone, Copy)]
pub struct Step {
    /// An index into the hypergraph's edges.
    pub(super) edge: u32,
    /// An index into that edge's rule set.
    pub(super) rule: u32,
    /// Where the hypotheses in its gaps start in `Arena::children`.
    pub(super) first_child: u32,
    /// What the step adds to its children's scores.
    pub score: f32,
    /// The previous step of the same hypothesis, or `NONE`.
    pub(super) previous: u32,
}

/// The arrays that hold a forest. Each hypothesis comes after its children.
#[derive(Default)]
pub(super) struct Arena {
    pub hypotheses: Vec<Hypothesis>,
    pub steps: Vec<Step>,
    pub children: Vec<HypothesisId>,
}

pub struct Forest<'a> {
    pub(super) scorer: SentenceScorer<'a>,
    pub(super) graph: Hypergraph,
    pub(super) arena: Arena,
}

impl Forest<'_> {
    pub fn hypotheses(&self) -> &[Hypothesis] {
        &self.arena.hypotheses
    }

    /// The hypothesis of the whole sentence.
    pub fn goal(&self) -> HypothesisId {
        self.arena.hypotheses.len() as HypothesisId - 1
    }

    pub fn steps(&self, hypothesis: HypothesisId) -> impl Iterator<Item = &Step> {
        let Arena { hypotheses, steps, .. } = &self.arena;
        let last = steps.get(hypotheses[hypothesis as usize].last_step as usize);
        std::iter::successors(last, |step| steps.get(step.previous as usize))
    }

    /// The hypotheses in a step's gaps, in source order.
    pub fn children(&self, step: &Step) -> &[HypothesisId] {
        &self.arena.children[step.first_child as usize..][..self.graph.tails(self.edge(step)).len()]
    }

    pub fn rule(&self, step: &Step) -> Rule<'_> {
        self.graph.rules(self.edge(step)).rule(step.rule)
    }

    pub fn span(&self, step: &Step) -> Range<usize> {
        self.graph.nodes[self.edge(step).head as usize].span.clone()
    }

    fn edge(&self, step: &Step) -> &Edge {
        &self.graph.edges[step.edge as usize]
    }
}
