//! Makes a node's *cubes*: for each edge, some rules and for each gap the hypotheses that may fill it.
//!
//! Without hard labels an edge is one cube. With them it is one for each tuple of labels that both its
//! rules and its tails have. No more cubes are kept than could be popped, the most promising first.

use hashbrown::HashMap;

use super::{Effort, List, Lists};
use crate::classify::Context;
use crate::decode::Weights;
use crate::decode::context::Surroundings;
use crate::decode::hypergraph::{Hypergraph, NodeId};
use crate::decode::rule::{Branch, RuleSet};

#[derive(Clone, Copy)]
pub struct Cube {
    pub edge: u32,
    /// Of the set's ranked rules at first, and in the end of [`Cubes::rules`].
    pub rules: List,
    /// Of [`Cubes::axes`]: a list of hypotheses for each gap.
    pub axes: List,
    /// The score of its corner, with no regard to what meets at the seams.
    estimate: f32,
}

pub struct Cubes<'a> {
    graph: &'a Hypergraph,
    surroundings: &'a Surroundings<'a>,
    /// Given if they are not those that the rules were ranked by.
    weights: Option<&'a Weights>,
    pub all: Vec<Cube>,
    pub axes: Vec<List>,
    /// Scores and positions of rules, best first in each cube.
    pub rules: Vec<(f32, u32)>,
    /// Where in `rules` a set's group already is, for a context.
    known: HashMap<(u32, u32, [u32; 4]), List>,
    room: Vec<f32>,

    // The rest is for the current node.
    path: Vec<List>,
    /// For each gap of the current edge, the most that it and those after it can add.
    most: Vec<f32>,
    /// No cube is kept below this estimate.
    floor: f32,
    effort: Effort,
}

impl<'a> Cubes<'a> {
    pub fn new(
        graph: &'a Hypergraph,
        surroundings: &'a Surroundings,
        weights: Option<&'a Weights>,
    ) -> Self {
        let (all, axes, rules, known, room, path, most) = Default::default();
        let (floor, effort) = (0.0, Effort::default());
        Self {
            graph,
            surroundings,
            weights,
            all,
            axes,
            rules,
            known,
            room,
            path,
            most,
            floor,
            effort,
        }
    }

    pub fn make(&mut self, node: usize, lists: &Lists, effort: Effort) {
        let graph = self.graph;
        self.all.clear();
        self.axes.clear();
        (self.floor, self.effort) = (f32::NEG_INFINITY, effort);
        for index in graph.nodes[node].edges.clone() {
            let (set, tails) = (graph.rules(&graph.edges[index]), graph.tails(&graph.edges[index]));
            if !self.bound(tails, lists) {
                continue;
            }
            if let Some(root) = set.branches.first() {
                self.follow(index as u32, set, root, tails, 0.0, lists);
                continue;
            }
            let rules = List::new(0, set.ranked.len());
            let axes = List::new(self.axes.len(), self.axes.len() + tails.len());
            self.all.push(Cube {
                edge: index as u32,
                rules,
                axes,
                estimate: set.best + self.most[0],
            });
            self.axes.extend(tails.iter().map(|&tail| lists.nodes[tail as usize].0));
        }
        self.keep_best();
        if !self.all.is_empty() {
            let context = self.surroundings.context(graph.nodes[node].span.clone());
            (0..self.all.len()).for_each(|cube| {
                self.all[cube].rules = self.rank(self.all[cube], context.as_ref())
            });
        }
    }

    /// Fills `most`, and returns whether every tail has a hypothesis.
    fn bound(&mut self, tails: &[NodeId], lists: &Lists) -> bool {
        self.most.clear();
        self.most.resize(tails.len() + 1, 0.0);
        tails.iter().enumerate().rev().all(|(gap, &tail)| {
            let best = lists.nodes[tail as usize].0.of(&lists.entries).first();
            best.inspect(|best| self.most[gap] = self.most[gap + 1] + best.0).is_some()
        })
    }

    /// Follows the branches below one, for the gaps that `path` has yet to fill.
    fn follow(
        &mut self,
        edge: u32,
        set: &RuleSet,
        branch: &Branch,
        tails: &[NodeId],
        so_far: f32,
        lists: &Lists,
    ) {
        let (gap, below) =
            (self.path.len(), branch.below.start as usize..branch.below.end as usize);
        let Some(&tail) = tails.get(gap) else {
            return self.add(edge, List::new(below.start, below.end), so_far + branch.best);
        };
        let offered = lists.nodes[tail as usize].1.of(&lists.by_label);
        for next in &set.branches[below] {
            if so_far + next.best + self.most[gap] < self.floor {
                break;
            }
            let Some(&(_, list)) = offered.iter().find(|offer| offer.0 == next.labels) else {
                continue;
            };
            let so_far = so_far + lists.entries[list.start as usize].0;
            if so_far + next.best + self.most[gap + 1] >= self.floor {
                self.path.push(list);
                self.follow(edge, set, next, tails, so_far, lists);
                self.path.pop();
            }
        }
    }

    fn add(&mut self, edge: u32, rules: List, estimate: f32) {
        let axes = List::new(self.axes.len(), self.axes.len() + self.path.len());
        self.all.push(Cube { edge, rules, axes, estimate });
        self.axes.extend(&self.path);
        self.floor = self.floor.max(estimate - self.effort.beam);
        if self.all.len().is_multiple_of(self.effort.pops.saturating_mul(2)) {
            self.keep_best();
        }
    }

    /// Drops the cubes that are below the floor, or beyond the pop limit.
    fn keep_best(&mut self) {
        if self.floor == f32::NEG_INFINITY && self.all.len() <= self.effort.pops {
            return;
        }
        self.room.clear();
        self.room.extend(self.all.iter().map(|cube| cube.estimate));
        if self.room.len() > self.effort.pops {
            let (_, least, _) =
                self.room.select_nth_unstable_by(self.effort.pops - 1, |a, b| b.total_cmp(a));
            self.floor = self.floor.max(*least);
        }
        self.all.retain(|cube| cube.estimate >= self.floor);
    }

    /// Scores a cube's rules for this search, and returns where they are in `rules`.
    fn rank(&mut self, cube: Cube, context: Option<&Context>) -> List {
        let edge = &self.graph.edges[cube.edge as usize];
        let (set, maker) = (self.graph.rules(edge), self.surroundings.maker);
        let context = context.filter(|_| !set.places.is_empty());
        let key = (edge.rules, cube.rules.start, context.map_or([0; 4], Context::identity));
        *self.known.entry(key).or_insert_with(|| {
            let start = self.rules.len();
            set.prefetch();
            self.rules.extend(cube.rules.of(&set.ranked));
            let ranked = &mut self.rules[start..];
            if let Some(weights) = self.weights {
                let lm_weights = maker.lm_weights(weights);
                ranked
                    .iter_mut()
                    .for_each(|(score, rule)| *score = set.rule(*rule).score(weights, &lm_weights));
            }
            if let Some(context) = context {
                let weight = self.weights.unwrap_or(&maker.weights).of(maker.own.selection);
                let mut selection = self.surroundings.selection(set, context, &mut self.room);
                ranked.iter_mut().for_each(|(score, rule)| *score += weight * selection(*rule));
            }
            if self.weights.is_some() || context.is_some() {
                ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
            }
            List::new(start, self.rules.len())
        })
    }
}
