//! Splits each node of a hypergraph by what later scores depend on, and keeps the best hypotheses.
//!
//! `cubes` matches an edge's rules to its tails' hypotheses, `seams` applies the language models, and
//! `prune` does the cube pruning, over a `frontier`.

mod cubes;
mod frontier;
mod prune;
mod seams;

use std::f32::consts::LN_10;

use super::context::Surroundings;
use super::forest::{Forest, HypothesisId, NONE};
use super::hypergraph::Hypergraph;
use super::rule::Labels;
use super::{DecoderSettings, Weights};
use cubes::Cubes;
use frontier::{General, Plain};
use prune::Search;
use seams::Seams;

/// The hypotheses of the finished nodes, best first.
struct Lists {
    /// Each one's score and number.
    entries: Vec<(f32, HypothesisId)>,
    /// For each node, all of its hypotheses, and its range of `by_label`.
    nodes: Vec<(List, List)>,
    by_label: Vec<(Labels, List)>,
}

/// The entry that stands for a gap that a rule does not have. It adds nothing to a score.
const NO_GAP: u32 = 0;

impl Lists {
    fn new() -> Self {
        Self { entries: vec![(0.0, NONE)], nodes: Vec::new(), by_label: Vec::new() }
    }
}

/// A range that can be copied.
#[derive(Clone, Copy, Default)]
struct List {
    start: u32,
    len: u32,
}

impl List {
    fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, len: (end - start) as u32 }
    }

    #[inline(always)]
    fn of<T>(self, all: &[T]) -> &[T] {
        &all[self.start as usize..][..self.len as usize]
    }
}

/// How much a search of one node may do.
#[derive(Clone, Copy, Default)]
struct Effort {
    pops: usize,
    beam: f32,
}

/// `weights`, if given, replace those that the rules were made with.
pub fn search<'a>(
    graph: Hypergraph,
    surroundings: Surroundings<'a>,
    weights: Option<&Weights>,
    settings: &DecoderSettings,
) -> Forest<'a> {
    let maker = surroundings.maker;
    let (cubes, weights) =
        (Cubes::new(&graph, &surroundings, weights), weights.unwrap_or(&maker.weights));
    let lm_weights = maker.lm_weights(weights);
    let nat: f32 = lm_weights.iter().map(|weight| weight.abs() / LN_10).sum();
    let seams = Seams::new(&maker.lms, lm_weights);
    let beam = if nat > 0.0 { settings.beam as f32 * nat } else { f32::INFINITY };
    let effort = Effort { pops: settings.pop_limit.get(), beam };
    let has_few_gaps = graph.edges.iter().all(|edge| graph.tails(edge).len() <= 2);
    let kept = if has_few_gaps && seams.models() == 1 && !surroundings.has_marks() {
        Search::<Plain>::new(&graph, &surroundings, cubes, seams, weights).run(effort)
    } else {
        Search::<General>::new(&graph, &surroundings, cubes, seams, weights).run(effort)
    };
    Forest { surroundings, graph, kept }
}
