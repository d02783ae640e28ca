//! The hypotheses that a search kept.

use std::ops::Range;

use super::context::{Marks, Surroundings};
use super::hypergraph::{Edge, Hypergraph};
use super::rule::Rule;

pub type HypothesisId = u32;

pub(super) const NONE: u32 = u32::MAX;

/// The derivations of one node that no later score can tell apart.
pub struct Hypothesis {
    /// That of the best.
    pub score: f32,
    pub(super) marks: Marks,
    pub(super) last_step: u32,
}

/// One way to make a hypothesis: a rule of an edge, with a hypothesis in each gap.
#[derive(Clone, Copy)]
pub struct Step {
    pub(super) edge: u32,
    pub(super) rule: u32,
    /// Where they start in `Kept::children`.
    pub(super) children: u32,
    /// What the step adds to its children's scores.
    pub score: f32,
    pub(super) previous: u32,
}

/// Each hypothesis comes after its children.
#[derive(Default)]
pub(super) struct Kept {
    pub hypotheses: Vec<Hypothesis>,
    pub steps: Vec<Step>,
    pub children: Vec<HypothesisId>,
}

pub struct Forest<'a> {
    pub(super) surroundings: Surroundings<'a>,
    pub(super) graph: Hypergraph,
    pub(super) kept: Kept,
}

impl Forest<'_> {
    pub fn hypotheses(&self) -> &[Hypothesis] {
        &self.kept.hypotheses
    }

    /// The hypothesis of the whole sentence.
    pub fn goal(&self) -> HypothesisId {
        self.kept.hypotheses.len() as HypothesisId - 1
    }

    pub fn steps(&self, hypothesis: HypothesisId) -> impl Iterator<Item = &Step> {
        let Kept { hypotheses, steps, .. } = &self.kept;
        let last = steps.get(hypotheses[hypothesis as usize].last_step as usize);
        std::iter::successors(last, |step| steps.get(step.previous as usize))
    }

    /// In source order.
    pub fn children(&self, step: &Step) -> &[HypothesisId] {
        &self.kept.children[step.children as usize..][..self.graph.tails(self.edge(step)).len()]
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
