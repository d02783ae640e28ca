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
//! `beams`. If features read labels, `roots` says what a hypothesis is worth in a given gap. The
//! loop may run twice, with `focus` sharing out the second run's pops.

mod beams;
mod cubes;
mod focus;
mod frontier;
mod index_range;
mod lm_scorer;
mod point;
mod prune;
mod recombine;
mod roots;

use super::forest::Forest;
use super::hypergraph::Hypergraph;
use super::sentence_scorer::SentenceScorer;
use cubes::Cubes;
pub use cubes::Pruning;
use lm_scorer::LmScorer;
use point::{FEW_GAPS, GeneralPoint, ShortPoint, SimplePoint};
use prune::CubePruner;

/// `has_new_weights` says that the scorer's weights are not those that the rules were ranked with. It gives
/// `None` if no hypothesis reaches the goal, as can happen where labels must match.
pub fn search<'a>(
    graph: Hypergraph,
    scorer: SentenceScorer<'a>,
    has_new_weights: bool,
    pruning: Pruning,
) -> anyhow::Result<Option<Forest<'a>>> {
    let SentenceScorer { model, weights, .. } = scorer;
    let lm_weights = model.lm_weights(weights);
    let cubes = Cubes::new(&graph, &scorer, has_new_weights.then_some(weights));
    let lms = LmScorer::new(&model.lms, lm_weights);
    let gaps = graph.edges.iter().map(|edge| graph.tails(edge).len()).max().unwrap_or(0);
    let has_state = scorer.scores_gaps() || graph.labels_matter();
    let arena = match (gaps <= 2 && !has_state).then_some(lms.len()) {
        Some(1) => CubePruner::<SimplePoint<1>>::new(&graph, &scorer, cubes, lms).run(pruning),
        Some(2) => CubePruner::<SimplePoint<2>>::new(&graph, &scorer, cubes, lms).run(pruning),
        _ if gaps <= FEW_GAPS && lms.len() == 1 && !scorer.scores_gaps() => {
            CubePruner::<ShortPoint<true>>::new(&graph, &scorer, cubes, lms).run(pruning)
        }
        _ if gaps <= FEW_GAPS => {
            CubePruner::<ShortPoint<false>>::new(&graph, &scorer, cubes, lms).run(pruning)
        }
        _ => CubePruner::<GeneralPoint>::new(&graph, &scorer, cubes, lms).run(pruning),
    };
    Ok(arena?.map(|arena| Forest { arena, scorer, graph }))
}
