//! Cube pruning (Chiang 2007): finds the best hypotheses of each node of a hypergraph, bottom up.
//!
//! An edge offers a list of rules and, for each gap, a list of hypotheses. With each list sorted
//! best first, they are the axes of a *cube*, in which a *point* is one rule with one filler in
//! each gap. The first corner is probably the best point, but only probably, since the language
//! models also score the words where a rule and its fillers meet. So the search starts from the
//! corners, and again and again pops the best point and scores its neighbours.
//!
//! `prune` is that loop. It gets a node's cubes from `cubes`, scores points with `lm_scorer`,
//! queues them in `frontier`, merges the popped ones in `recombine`, and leaves the result in
//! `beams`. If features read labels, `roots` says what a hypothesis is worth in a given gap.

mod beams;
mod cubes;
mod frontier;
mod index_range;
mod lm_scorer;
mod point;
mod prune;
mod recombine;
mod roots;

use std::f32::consts::LN_10;

use super::config::DecoderSettings;
use super::forest::Forest;
use super::hypergraph::Hypergraph;
use super::sentence_scorer::SentenceScorer;
use cubes::{Cubes, Pruning};
use lm_scorer::LmScorer;
use point::{GeneralPoint, SimplePoint};
use prune::CubePruner;

/// `has_new_weights` says that the scorer's weights are not those that the rules were ranked with.
pub fn search<'a>(
    graph: Hypergraph,
    scorer: SentenceScorer<'a>,
    has_new_weights: bool,
    settings: &DecoderSettings,
) -> anyhow::Result<Forest<'a>> {
    let SentenceScorer { model, weights, .. } = scorer;
    let lm_weights = model.lm_weights(weights);
    let pruning =
        Pruning { pop_limit: settings.pop_limit.get(), beam: beam_width(settings, &lm_weights) };
    let cubes = Cubes::new(&graph, &scorer, has_new_weights.then_some(weights), pruning);
    let lms = LmScorer::new(&model.lms, lm_weights);
    let has_few_gaps = graph.edges.iter().all(|edge| graph.tails(edge).len() <= 2);
    let arena = if has_few_gaps && lms.len() == 1 && !scorer.has_state() {
        CubePruner::<SimplePoint>::new(&graph, &scorer, cubes, lms).run(pruning)
    } else {
        CubePruner::<GeneralPoint>::new(&graph, &scorer, cubes, lms).run(pruning)
    };
    Ok(Forest { arena: arena?, scorer, graph })
}

/// The beam in units of model score. It is set in nats of language-model score, so that scaling all
/// the weights does not change what is pruned.
fn beam_width(settings: &DecoderSettings, lm_weights: &[f32]) -> f32 {
    let score_of_one_nat: f32 = lm_weights.iter().map(|weight| weight.abs() / LN_10).sum();
    if score_of_one_nat > 0.0 { settings.beam as f32 * score_of_one_nat } else { f32::INFINITY }
}
