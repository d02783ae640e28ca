//! Builds the cubes of a node.
//!
//! If labels need not match, each edge is one cube. If they must, an edge has a cube for each
//! labelling of its gaps that some of its rules ask for and its tails can supply. Those can be very
//! many, so only the most promising are kept: about as many as could be popped.

use std::collections::BinaryHeap;
use std::ops::Range;

use hashbrown::HashMap;

use super::beams::Beams;
use super::index_range::IndexRange;
use crate::classify::Context;
use crate::decode::feature::Weights;
use crate::decode::hypergraph::{Edge, Hypergraph, NodeId};
use crate::decode::label_trie::Branch;
use crate::decode::priority::Priority;
use crate::decode::rule::RankedRule;
use crate::decode::sentence_scorer::SentenceScorer;
use crate::decode::settings::MustMatch;

/// The limits on the search of one node.
#[derive(Clone, Copy)]
pub struct Pruning {
    pub pop_limit: usize,
    /// How far below the best a score may be.
    pub beam: f32,
    /// Whether a first search may move pops from the nodes that matter little to the others.
    pub focuses: bool,
}

impl Pruning {
    pub const NONE: Self = Self { pop_limit: usize::MAX, beam: f32::INFINITY, focuses: false };
}

#[derive(Clone, Copy)]
pub struct Cube {
    /// An index into the hypergraph's edges.
    pub edge: u32,
    /// A range of [`Cubes::rules`]. While the node's cubes are being built, it is still a range of
    /// the rule set's own `ranked`.
    pub rules: IndexRange,
    /// A range of [`Cubes::gap_axes`], with one axis for each gap.
    pub gap_axes: IndexRange,
    /// What the lattice's arcs under the edge add to each point.
    pub arc_score: f32,
    /// That, plus the scores of the best rule and of the best filler of each gap.
    estimate: f32,
}

/// All that the order of a cube's rules depends on.
#[derive(PartialEq, Eq, Hash)]
struct RankingKey {
    rule_set: u32,
    /// The start of the rules in the set's `ranked`.
    first_rule: u32,
    selection_context: [u32; 4],
}

/// What stays the same during a walk down one edge's label trie.
struct Walk<'a> {
    edge: u32,
    arc_score: f32,
    trie: &'a [Branch],
    tails: &'a [NodeId],
    beams: &'a Beams,
}

pub struct Cubes<'a> {
    graph: &'a Hypergraph,
    scorer: &'a SentenceScorer<'a>,
    /// The search's weights, if they are not those that the rule sets were ranked with.
    new_weights: Option<&'a Weights>,
    /// The rule axes of all the sentence's cubes so far, each best first.
    pub rules: Vec<RankedRule>,
    /// Where each ranking is in `rules`, since the same rules apply to many spans.
    rankings: HashMap<RankingKey, IndexRange>,
    scratch: Vec<f32>,

    // For the current node.
    pruning: Pruning,
    pub all: Vec<Cube>,
    /// Ranges of `Beams::entries`.
    pub gap_axes: Vec<IndexRange>,
    /// A cube with a lower estimate is dropped.
    threshold: f32,
    /// The worst cubes are dropped when there are this many.
    crowd: usize,
    /// The edges whose label tries are yet to be walked, by their estimates.
    unwalked: BinaryHeap<Priority>,

    // For the current edge.
    /// The beams that the walk down the label trie has chosen so far, one for each gap.
    path: Vec<IndexRange>,
    /// For each gap, the most that its filler and those of the later gaps can add to a score.
    best_from: Vec<f32>,
}

impl<'a> Cubes<'a> {
    pub fn new(
        graph: &'a Hypergraph,
        scorer: &'a SentenceScorer,
        new_weights: Option<&'a Weights>,
    ) -> Self {
        Self {
            graph,
            scorer,
            new_weights,
            pruning: Pruning::NONE,
            rules: Vec::new(),
            rankings: HashMap::new(),
            scratch: Vec::new(),
            all: Vec::new(),
            gap_axes: Vec::new(),
            threshold: f32::NEG_INFINITY,
            crowd: 0,
            unwalked: BinaryHeap::new(),
            path: Vec::new(),
            best_from: Vec::new(),
        }
    }

    /// The edge of the cube at an index.
    pub fn edge(&self, cube: u32) -> &'a Edge {
        &self.graph.edges[self.all[cube as usize].edge as usize]
    }

    /// Replaces the cubes with those of a node.
    pub fn build(&mut self, node: usize, beams: &Beams, pruning: Pruning) {
        let node = &self.graph.nodes[node];
        self.pruning = pruning;
        self.all.clear();
        self.gap_axes.clear();
        self.threshold = f32::NEG_INFINITY;
        if pruning.pop_limit == 0 {
            return;
        }
        self.crowd = pruning.pop_limit.saturating_add(1);
        match self.graph.matched_sides {
            MustMatch::None => node.edges.clone().for_each(|it| self.add_edge(it as u32, beams)),
            _ => self.add_best_first(node.edges.clone(), beams),
        }
        self.drop_worst();
        if !self.all.is_empty() {
            // A glue grammar's rule for `<s>` covers no word.
            let span = Some(node.span.clone()).filter(|span| !span.is_empty());
            let context = span.and_then(|span| self.scorer.selection_context(span));
            for cube in 0..self.all.len() {
                self.all[cube].rules = self.rank_rules(self.all[cube], context.as_ref());
            }
        }
    }

    /// The best edges raise the threshold, which spares the walks of most others.
    fn add_best_first(&mut self, edges: Range<usize>, beams: &Beams) {
        let mut unwalked = std::mem::take(&mut self.unwalked).into_vec();
        unwalked.clear();
        unwalked.extend(edges.map(|edge| Priority::new(self.estimate(edge as u32, beams).0, edge)));
        self.unwalked = unwalked.into();
        while let Some(best) = self.unwalked.pop()
            && best >= Priority::new(self.threshold, usize::MAX)
        {
            self.add_edge(best.index() as u32, beams);
        }
    }

    /// The most that a cube of an edge can be estimated at, and what its arcs add to that.
    #[inline(always)]
    fn estimate(&self, edge: u32, beams: &Beams) -> (f32, f32) {
        let (graph, edge) = (self.graph, &self.graph.edges[edge as usize]);
        let arcs = graph.arcs_of(edge).iter().map(|&arc| &graph.arcs[arc as usize]);
        let arc_score = arcs.fold(0.0, |sum, arc| sum + self.scorer.weights.dot(&arc.features));
        let fillers = graph.tails(edge).iter().rev().fold(0.0, |sum, &tail| sum + beams.best(tail));
        (graph.best_scores[edge.rules as usize] + fillers + arc_score, arc_score)
    }

    fn add_edge(&mut self, index: u32, beams: &Beams) {
        let (estimate, arc_score) = self.estimate(index, beams);
        if estimate == f32::NEG_INFINITY || estimate < self.threshold {
            return;
        }
        let (graph, edge) = (self.graph, &self.graph.edges[index as usize]);
        let (set, tails) = (graph.rules(edge), graph.tails(edge));
        if let Some(root) = set.label_trie.first() {
            self.find_best_fillers(tails, beams);
            let walk = Walk { edge: index, arc_score, trie: &set.label_trie, tails, beams };
            return self.descend(&walk, root, arc_score);
        }
        let rules = edge.only_rule.map_or(IndexRange::new(0, set.ranked.len()), IndexRange::only);
        let gap_axes = IndexRange::new(self.gap_axes.len(), self.gap_axes.len() + tails.len());
        self.gap_axes.extend(tails.iter().map(|&tail| beams.all(tail)));
        self.add(Cube { edge: index, rules, gap_axes, arc_score, estimate });
    }

    /// Fills `best_from`.
    fn find_best_fillers(&mut self, tails: &[NodeId], beams: &Beams) {
        self.best_from.clear();
        self.best_from.resize(tails.len() + 1, 0.0);
        for (gap, &tail) in tails.iter().enumerate().rev() {
            self.best_from[gap] = self.best_from[gap + 1] + beams.best(tail);
        }
    }

    /// Adds the cubes below a branch of the label trie, skipping any that cannot reach the
    /// threshold. `path_score` is the sum of the arcs' score and the best scores of the beams in `path`.
    fn descend(&mut self, walk: &Walk, branch: &Branch, path_score: f32) {
        let gap = self.path.len();
        let below = IndexRange::new(branch.below.start as usize, branch.below.end as usize);
        let Some(&tail) = walk.tails.get(gap) else {
            return self.add_path(walk, below, path_score + branch.best);
        };
        let beam_for = walk.beams.by_label(tail);
        let (best_here, best_later) = (self.best_from[gap], self.best_from[gap + 1]);
        for next in below.of(walk.trie) {
            if path_score + next.best + best_here < self.threshold {
                break;
            }
            let Some(beam) = beam_for(next.labels) else { continue };
            let path_score = path_score + beam.best;
            if path_score + next.best + best_later >= self.threshold {
                self.path.push(beam.entries);
                self.descend(walk, next, path_score);
                self.path.pop();
            }
        }
    }

    /// Adds the cube whose gap axes are in `path`.
    fn add_path(&mut self, &Walk { edge, arc_score, .. }: &Walk, rules: IndexRange, estimate: f32) {
        let rules = match self.graph.edges[edge as usize].only_rule {
            None => rules,
            Some(only) if (rules.start..=rules.last()).contains(&only) => IndexRange::only(only),
            Some(_) => return,
        };
        let gap_axes = IndexRange::new(self.gap_axes.len(), self.gap_axes.len() + self.path.len());
        self.path.iter().for_each(|&axis| self.gap_axes.push(axis));
        self.threshold = self.threshold.max(estimate - self.pruning.beam);
        self.add(Cube { edge, rules, gap_axes, arc_score, estimate });
    }

    fn add(&mut self, cube: Cube) {
        self.all.push(cube);
        // Dropping cubes now and then raises the threshold, which spares most of the later ones.
        if self.all.len() >= self.crowd {
            self.drop_worst();
            self.crowd = self.all.len() + self.pruning.pop_limit.div_ceil(2);
        }
    }

    /// Drops the cubes that are below the threshold, or beyond the pop limit.
    fn drop_worst(&mut self) {
        let limit = self.pruning.pop_limit;
        if self.all.len() > limit {
            self.scratch.clear();
            self.scratch.extend(self.all.iter().map(|cube| cube.estimate));
            let (_, last_kept, _) =
                self.scratch.select_nth_unstable_by(limit - 1, |a, b| b.total_cmp(a));
            self.threshold = self.threshold.max(*last_kept);
        } else if self.threshold == f32::NEG_INFINITY {
            return;
        }
        self.all.retain(|cube| cube.estimate >= self.threshold);
    }

    /// Returns the range of `rules` that has a cube's rules, scored and sorted for this search.
    fn rank_rules(&mut self, cube: Cube, context: Option<&Context>) -> IndexRange {
        let edge = &self.graph.edges[cube.edge as usize];
        let (set, model) = (self.graph.rules(edge), self.scorer.model);
        let context = context.filter(|_| set.has_selection());
        let key = RankingKey {
            rule_set: edge.rules,
            first_rule: cube.rules.start,
            selection_context: context.map_or([0; 4], Context::identity),
        };
        *self.rankings.entry(key).or_insert_with(|| {
            let start = self.rules.len();
            set.prefetch();
            self.rules.extend(cube.rules.of(&set.ranked));
            let ranked = &mut self.rules[start..];
            if let Some(weights) = self.new_weights {
                let lm_weights = model.lm_weights(weights);
                for rule in ranked.iter_mut() {
                    rule.score = set.rule(rule.index).score(weights, &lm_weights);
                }
            }
            if let Some(context) = context {
                let weight = self.scorer.weights.of(model.built_in.selection);
                let mut selection = self.scorer.selection_scores(set, context, &mut self.scratch);
                ranked.iter_mut().for_each(|rule| rule.score += weight * selection(rule.index));
            }
            if self.new_weights.is_some() || context.is_some() {
                ranked.sort_by(|a, b| b.score.total_cmp(&a.score));
            }
            IndexRange::new(start, self.rules.len())
        })
    }
}
