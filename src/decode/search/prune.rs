//! Cube pruning.
//!
//! A cube's rules and hypotheses are each sorted, so its best corner is known. The search pops the best
//! point of all a node's cubes, and pushes its neighbours. Points with the same language-model states
//! and marks are one hypothesis.

use std::hash::BuildHasher;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};

use super::cubes::{Cube, Cubes};
use super::frontier::{Candidate, Frontier, Point, priority};
use super::seams::Seams;
use super::{Effort, List, Lists};
use crate::decode::context::{Marks, Surroundings};
use crate::decode::forest::{Hypothesis, HypothesisId, Kept, NONE, Step};
use crate::decode::functions::{Filler, Fired};
use crate::decode::hypergraph::Hypergraph;
use crate::decode::{MustMatch, Weights};

pub struct Search<'a, P> {
    graph: &'a Hypergraph,
    surroundings: &'a Surroundings<'a>,
    weights: &'a Weights,
    cubes: Cubes<'a>,
    seams: Seams<'a>,
    lists: Lists,
    kept: Kept,
    hasher: DefaultHashBuilder,
    /// Room to work in.
    fillers: Vec<Filler>,
    fired: Fired,

    // The rest is for the current node.
    frontier: Frontier<P>,
    /// Each cube's first point and its last.
    corners: Vec<[P; 2]>,
    /// The hypotheses, each with its hash.
    distinct: HashTable<(u64, HypothesisId)>,
    /// For each of them, the candidate that first made it.
    makers: Vec<usize>,
}

impl<'a, P: Point> Search<'a, P> {
    pub fn new(
        graph: &'a Hypergraph,
        surroundings: &'a Surroundings,
        cubes: Cubes<'a>,
        seams: Seams<'a>,
        weights: &'a Weights,
    ) -> Self {
        let (kept, hasher, fillers, fired, corners, distinct, makers) = Default::default();
        let (lists, frontier) = (Lists::new(), Frontier::new());
        Self {
            graph,
            surroundings,
            weights,
            cubes,
            seams,
            lists,
            kept,
            hasher,
            fillers,
            fired,
            frontier,
            corners,
            distinct,
            makers,
        }
    }

    pub fn run(mut self, effort: Effort) -> Kept {
        (0..self.graph.nodes.len()).for_each(|node| self.fill(node, effort));
        self.kept
    }

    #[inline(always)]
    fn models(&self) -> usize {
        if P::IS_PLAIN { 1 } else { self.seams.models() }
    }

    /// Makes the next node's hypotheses.
    fn fill(&mut self, node: usize, effort: Effort) {
        self.cubes.make(node, &self.lists, effort);
        self.seams.expect_rules(self.cubes.rules.len());
        self.frontier.clear(effort.beam);
        self.corners.clear();
        self.distinct.clear();
        self.makers.clear();
        for cube in 0..self.cubes.all.len() {
            let Cube { rules, axes, .. } = self.cubes.all[cube];
            let axes = || std::iter::once(&rules).chain(axes.of(&self.cubes.axes));
            let first = P::new(axes().map(|axis| axis.start));
            self.corners
                .push([first.clone(), P::new(axes().map(|axis| axis.start + axis.len - 1))]);
            self.push(cube as u32, first);
        }
        let is_goal = node + 1 == self.graph.nodes.len();
        for _ in 0..effort.pops {
            let Some(index) = self.frontier.pop() else { break };
            let candidate = self.frontier.candidates[index].clone();
            self.accept(index, &candidate, is_goal);
            self.push_neighbours(&candidate);
        }
        self.list();
    }

    /// Each point is pushed by one neighbour only: the one before it along its last axis in use.
    #[inline(always)]
    fn push_neighbours(&mut self, Candidate { cube, point, .. }: &Candidate<P>) {
        for (axis, &at) in point.as_ref().iter().enumerate().rev() {
            let [first, last] = self.corners[*cube as usize].each_ref().map(|it| it.as_ref()[axis]);
            if at < last {
                let mut next = point.clone();
                next.as_mut()[axis] += 1;
                self.push(*cube, next);
            }
            if at > first {
                break;
            }
        }
    }

    /// Scores a point, and offers it to the frontier.
    #[inline(always)]
    fn push(&mut self, cube: u32, point: P) {
        let (models, axes) = (self.models(), point.as_ref());
        let Self { graph, cubes, seams, lists, frontier, .. } = self;
        let (mut step_score, rule) = cubes.rules[axes[0] as usize];
        let rule = || graph.rules(&graph.edges[cubes.all[cube as usize].edge as usize]).rule(rule);
        seams.fill(axes, rule, models, &mut step_score, &mut frontier.borders);
        let children: f32 = axes[1..].iter().map(|&entry| lists.entries[entry as usize].0).sum();
        if !P::IS_PLAIN && self.surroundings.scores_gaps() {
            step_score = self.add_gap_features(cube, axes, step_score);
        }
        let score = step_score + children;
        self.frontier.push(Candidate { cube, point, score, step_score }, models);
    }

    #[inline(never)]
    fn add_gap_features(&mut self, cube: u32, point: &[u32], score: f32) -> f32 {
        let Self { graph, cubes, lists, kept, fillers, fired, .. } = self;
        let edge = &graph.edges[cubes.all[cube as usize].edge as usize];
        fillers.clear();
        fillers.extend(point[1..].iter().zip(graph.tails(edge)).map(|(&entry, &tail)| Filler {
            marks: kept.hypotheses[lists.entries[entry as usize].1 as usize].marks,
            span: graph.nodes[tail as usize].span.clone(),
        }));
        fired.clear();
        let rule = graph.rules(edge).rule(cubes.rules[point[0] as usize].1);
        self.surroundings.score_gaps(rule, fillers, fired);
        fired
            .iter()
            .fold(score, |score, &(feature, value)| score + self.weights.of(feature) * value)
    }

    /// Makes a candidate a step of its hypothesis.
    #[inline(always)]
    fn accept(&mut self, index: usize, candidate: &Candidate<P>, is_goal: bool) {
        let (Self { graph, cubes, lists, kept, surroundings, .. }, point) =
            (&mut *self, candidate.point.as_ref());
        let (edge, rule) =
            (cubes.all[candidate.cube as usize].edge, cubes.rules[point[0] as usize].1);
        let children = kept.children.len();
        kept.children.extend(point[1..].iter().map(|&entry| lists.entries[entry as usize].1));
        let marks = if P::IS_PLAIN {
            Marks { labels: [surroundings.maker.x; 2], outer_words: None }
        } else {
            let marks_of =
                |gap: usize| kept.hypotheses[kept.children[children + gap] as usize].marks;
            surroundings.marks(graph.rules(&graph.edges[edge as usize]).rule(rule), marks_of)
        };
        let id = self.recombine(index, marks, is_goal);
        let Kept { hypotheses, steps, .. } = &mut self.kept;
        let hypothesis = &mut hypotheses[id as usize];
        hypothesis.score = hypothesis.score.max(candidate.score);
        let previous = std::mem::replace(&mut hypothesis.last_step, steps.len() as u32);
        steps.push(Step {
            edge,
            rule,
            children: children as u32,
            score: candidate.step_score,
            previous,
        });
    }

    /// The hypothesis with a candidate's borders and these marks. Nothing follows the goal, so it has
    /// only one.
    #[inline(always)]
    fn recombine(&mut self, candidate: usize, marks: Marks, is_goal: bool) -> HypothesisId {
        let (models, hypotheses) = (self.models(), &mut self.kept.hypotheses);
        let borders = |candidate: usize| &self.frontier.borders[candidate * models..][..models];
        let hash = match is_goal {
            true => 0,
            false if P::IS_PLAIN => borders(candidate)[0].scrambled(),
            false => self.hasher.hash_one((marks, borders(candidate))),
        };
        let first = hypotheses.len() - self.makers.len();
        let is_alike = |id: usize| {
            hypotheses[id].marks == marks && borders(self.makers[id - first]) == borders(candidate)
        };
        let is_same = |&(known, id): &(u64, HypothesisId)| {
            known == hash && (P::IS_PLAIN || is_goal || is_alike(id as usize))
        };
        match self.distinct.entry(hash, is_same, |entry| entry.0) {
            Entry::Occupied(known) => known.get().1,
            Entry::Vacant(new) => {
                self.makers.push(candidate);
                hypotheses.push(Hypothesis { score: f32::NEG_INFINITY, marks, last_step: NONE });
                new.insert((hash, hypotheses.len() as HypothesisId - 1)).get().1
            }
        }
    }

    /// Sorts the node's hypotheses: all together, and by label.
    fn list(&mut self) {
        let (models, hypotheses) = (self.models(), &self.kept.hypotheses);
        let (Lists { entries, nodes, by_label }, first) =
            (&mut self.lists, hypotheses.len() - self.makers.len());
        let (start, first_label, maker) = (entries.len(), by_label.len(), self.surroundings.maker);
        entries.extend(hypotheses[first..].iter().map(|it| it.score).zip(first as HypothesisId..));
        entries[start..].sort_unstable_by_key(|&(score, id)| !priority(score, id as usize));
        let all = List::new(start, entries.len());
        if maker.must_match != MustMatch::None {
            let labels = |entry: &(f32, HypothesisId)| {
                maker.constraint(hypotheses[entry.1 as usize].marks.labels)
            };
            let mut rest = entries[start..].to_vec();
            while let Some(wanted) = rest.first().map(labels) {
                let start = entries.len();
                entries.extend(rest.extract_if(.., |entry| labels(entry) == wanted));
                by_label.push((wanted, List::new(start, entries.len())));
            }
        }
        nodes.push((all, List::new(first_label, by_label.len())));
        for &(_, id) in &entries[start..] {
            self.seams.keep(
                &self.frontier.borders[self.makers[id as usize - first] * models..][..models],
            );
        }
    }
}
