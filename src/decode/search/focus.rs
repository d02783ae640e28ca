//! Tells from a narrow first search how much each node matters, so that the second can spend its pops there.
//!
//! A node's *regret* is how much of the best score a translation must give up in order to use it. Most spans
//! cut through good phrases, and have a large one. This pays for `exact` and `ghkm`. Hiero can derive one
//! translation with so many bracketings that too few of its nodes are spared.

use super::cubes::Pruning;
use crate::decode::forest::Arena;
use crate::decode::hypergraph::Hypergraph;

/// The first search has a twentieth of the pops, but at least this many.
const LEAST_SCOUTING: usize = 10;

/// A node's pops are halved this many times as its regret grows from nothing to the whole beam.
const HALVINGS: f32 = 12.0;

impl Pruning {
    /// The limits of the first search, if one is worth making.
    pub fn scouting(self) -> Option<Self> {
        let pop_limit = (self.pop_limit / 20).max(LEAST_SCOUTING);
        let pays = self.focuses && self.beam.is_finite() && self.pop_limit >= 4 * pop_limit;
        pays.then_some(Self { pop_limit, ..self })
    }

    /// The limits on a node with this regret. The nodes that matter most get twice the pops, or four times
    /// if they must share them among labels.
    pub fn focused(self, regret: f32, labels_must_match: bool) -> Self {
        let most = if labels_must_match { 4.0 } else { 2.0 };
        let share = (2.0 - HALVINGS * regret / self.beam).exp2().min(most);
        Self {
            pop_limit: (self.pop_limit as f32 * share) as usize,
            beam: self.beam - regret,
            ..self
        }
    }
}

/// The regret of each node, by the forest of the first search. An edge that the forest lacks is judged by
/// its best rule and its tails' best hypotheses.
pub fn regrets(graph: &Hypergraph, arena: &Arena) -> Vec<f32> {
    let (mut regrets, best) = (regrets_in_forest(graph, arena), best_scores(graph, arena));
    let mut estimates = Vec::new();
    for (index, node) in graph.nodes.iter().enumerate().rev() {
        let (edges, own) = (&graph.edges[node.edges.clone()], regrets[index]);
        if node.is_layer {
            regrets[index - 1] = regrets[index - 1].min(own);
        }
        estimates.clear();
        estimates.extend(edges.iter().map(|it| graph.estimate(it, |tail| best[tail as usize])));
        let top = estimates.iter().copied().fold(f32::MIN, f32::max);
        for (edge, estimate) in edges.iter().zip(&estimates) {
            for &tail in graph.tails(edge) {
                regrets[tail as usize] = regrets[tail as usize].min(own + (top - estimate));
            }
        }
    }
    regrets
}

/// The score of each node's best hypothesis, or minus infinity if it has none.
fn best_scores(graph: &Hypergraph, arena: &Arena) -> Vec<f32> {
    let mut best = vec![f32::NEG_INFINITY; graph.nodes.len()];
    for step in &arena.steps {
        let head = graph.edges[step.edge as usize].head as usize;
        best[head] = best[head].max(step.best);
    }
    for node in (1..best.len()).filter(|&node| graph.nodes[node].is_layer) {
        best[node] = best[node].max(best[node - 1]);
    }
    best
}

/// Each node's regret among the first search's own derivations. It is infinite if none of them uses the node.
fn regrets_in_forest(graph: &Hypergraph, arena: &Arena) -> Vec<f32> {
    let [mut of_nodes, mut of_hypotheses] = [graph.nodes.len(), arena.hypotheses.len()]
        .map(|all| Vec::from_iter(std::iter::repeat_n(f32::INFINITY, all - 1).chain([0.0])));
    for (id, hypothesis) in arena.hypotheses.iter().enumerate().rev() {
        for step in arena.steps_of(id as u32) {
            let regret = of_hypotheses[id] + hypothesis.score - step.best;
            let tails = graph.tails(&graph.edges[step.edge as usize]);
            for (&tail, &child) in tails.iter().zip(&arena.children[step.first_child as usize..]) {
                of_nodes[tail as usize] = of_nodes[tail as usize].min(regret);
                of_hypotheses[child as usize] = of_hypotheses[child as usize].min(regret);
            }
        }
    }
    of_nodes
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::decode::forest::{Hypothesis, NONE, Step};
    use crate::decode::functions::FeatureState;
    use crate::decode::name::Name;
    use crate::decode::rule::RuleSet;
    use crate::decode::settings::MustMatch;

    /// Whole scores, so that sums are exact.
    fn random_graph(rng: &mut Rng) -> Hypergraph {
        let mut graph = Hypergraph::new(Vec::new(), Vec::new(), MustMatch::None);
        for node in 0..5 {
            for _ in 0..rng.usize(1..3) {
                let set = RuleSet { best: rng.i8(-9..0).into(), ..RuleSet::default() };
                let tails = Vec::from_iter((0..rng.u32(..=node.min(2))).map(|_| rng.u32(..node)));
                let rules = graph.add_rules(set.into());
                graph.add_edge(rules, &tails, &[]);
            }
            graph.end_node(0..1);
        }
        graph
    }

    /// The forest of a search with one pop for each node.
    fn narrowest_forest(graph: &Hypergraph) -> Arena {
        let mut arena = Arena::default();
        for (last_step, node) in (0..).zip(&graph.nodes) {
            let below = |tail| graph.nodes[tail as usize].estimate;
            let is_best = |&at: &usize| graph.estimate(&graph.edges[at], below) == node.estimate;
            let (edge, best) = (node.edges.clone().find(is_best).unwrap(), node.estimate);
            let first_child = arena.children.len() as u32;
            arena.children.extend(graph.tails(&graph.edges[edge]));
            let edge = edge as u32;
            arena.steps.push(Step { edge, rule: 0, first_child, score: 0.0, best, previous: NONE });
            let state = FeatureState { labels: [Name::of("X"); 2], numbers: Default::default() };
            arena.hypotheses.push(Hypothesis { score: best, state, last_step });
        }
        arena
    }

    /// The score of each derivation of a node, and a bit for each node that it uses.
    fn derivations(graph: &Hypergraph, node: u32) -> Vec<(f32, u32)> {
        let of_edge = |edge| {
            let start = vec![(graph.rules(edge).best, 1 << node)];
            graph.tails(edge).iter().fold(start, |so_far, &tail| {
                let join = |b: (f32, u32)| so_far.iter().map(move |a| (a.0 + b.0, a.1 | b.1));
                derivations(graph, tail).into_iter().flat_map(join).collect()
            })
        };
        graph.edges_within(node).iter().flat_map(of_edge).collect()
    }

    #[test]
    fn a_regret_is_what_the_best_derivation_with_the_node_loses() {
        for graph in (0..200).map(|seed| random_graph(&mut Rng::with_seed(seed))) {
            let all = derivations(&graph, 4);
            let best_with = |node: u32| {
                let using = all.iter().filter(|it| it.1 & 1 << node != 0);
                using.map(|it| it.0).fold(f32::NEG_INFINITY, f32::max)
            };
            let expected = Vec::from_iter((0..5).map(|node| best_with(4) - best_with(node)));
            assert_eq!(regrets(&graph, &narrowest_forest(&graph)), expected);
        }
    }
}
