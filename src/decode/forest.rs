//! The result of a search: the hypotheses that it kept, and every way that it found to make them.

use std::ops::Range;

use super::functions::{FeatureState, FeatureValues};
use super::hypergraph::{Edge, Hypergraph};
use super::name::Labels;
use super::rule::Rule;
use super::sentence_scorer::SentenceScorer;

pub type HypothesisId = u32;

/// An index that points at nothing.
pub(super) const NONE: u32 = u32::MAX;

/// The derivations of one node that no later score can tell apart, but for that of their roots' labels.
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
    /// The score of its best derivation.
    pub(super) best: f32,
    /// The previous step of the same hypothesis, or `NONE`.
    pub(super) previous: u32,
}

impl Step {
    pub(super) fn rule<'a>(&self, graph: &'a Hypergraph) -> Rule<'a> {
        graph.rules(&graph.edges[self.edge as usize]).rule(self.rule)
    }
}

/// A hypothesis in a gap. Which of its derivations is best depends on the gap's labels.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Child {
    pub hypothesis: HypothesisId,
    /// The gap's labels, if it has any and features read them.
    gap: Option<Labels>,
}

/// The arrays that hold a forest. Each hypothesis comes after its children.
#[derive(Default)]
pub(super) struct Arena {
    pub hypotheses: Vec<Hypothesis>,
    pub steps: Vec<Step>,
    pub children: Vec<HypothesisId>,
}

impl Arena {
    /// Makes room for so many pops, since growing would copy all that it has.
    pub fn reserve(&mut self, pops: usize) {
        self.hypotheses.reserve(pops / 2);
        self.steps.reserve(pops);
        self.children.reserve(2 * pops);
    }

    pub fn steps_of(&self, hypothesis: HypothesisId) -> impl Iterator<Item = &Step> {
        let last = self.steps.get(self.hypotheses[hypothesis as usize].last_step as usize);
        std::iter::successors(last, |step| self.steps.get(step.previous as usize))
    }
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
    pub fn goal(&self) -> Child {
        Child { hypothesis: self.arena.hypotheses.len() as HypothesisId - 1, gap: None }
    }

    pub fn steps(&self, hypothesis: HypothesisId) -> impl Iterator<Item = &Step> {
        self.arena.steps_of(hypothesis)
    }

    /// The hypotheses in a step's gaps, in source order.
    pub fn children(&self, step: &Step) -> impl ExactSizeIterator<Item = Child> {
        (0..self.graph.tails(self.edge(step)).len()).map(|gap| self.child(step, gap))
    }

    pub fn child(&self, step: &Step, gap: usize) -> Child {
        let labels = || self.rule(step).gap_labels().get(gap).copied();
        Child {
            hypothesis: self.arena.children[step.first_child as usize + gap],
            gap: self.scorer.reads_labels.then(labels).flatten(),
        }
    }

    /// What the gap adds to the score of a derivation of its child that ends with this step.
    pub fn substitution(&self, child: Child, step: &Step) -> f32 {
        child.gap.map_or(0.0, |gap| self.scorer.substitution(gap, self.root_labels(step)))
    }

    /// The features behind [`Self::substitution`].
    pub fn substitution_features(&self, child: Child, step: &Step) -> FeatureValues {
        let mut features = Vec::new();
        child
            .gap
            .iter()
            .for_each(|&gap| self.scorer.score_labels(gap, self.root_labels(step), &mut features));
        features
    }

    /// The labels of a step's root, or `X` if no feature reads them.
    pub fn root_labels(&self, step: &Step) -> Labels {
        match self.scorer.reads_labels {
            true => self.scorer.root_labels(self.rule(step)),
            false => [self.scorer.model.x; 2],
        }
    }

    pub fn rule(&self, step: &Step) -> Rule<'_> {
        step.rule(&self.graph)
    }

    pub fn span(&self, step: &Step) -> Range<usize> {
        self.graph.nodes[self.edge(step).head as usize].span.clone()
    }

    /// In a lattice, the index of the arc under each source word of a step's rule.
    pub fn arcs(&self, step: &Step) -> &[u32] {
        self.graph.arcs_of(self.edge(step))
    }

    fn edge(&self, step: &Step) -> &Edge {
        &self.graph.edges[step.edge as usize]
    }
}
