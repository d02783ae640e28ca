//! Cube pruning.
//!
//! A cube's rules and hypotheses are each sorted, so its best corner is known. The search pops the best
//! point of all a node's cubes, and pushes its neighbours. Points with the same language-model states
//! and marks are one hypothesis.

use std::collections::BinaryHeap;
use std::hash::{BuildHasher, Hash, Hasher};

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};

use super::cubes::{Cube, Cubes};
use super::seams::Seams;
use super::{Effort, List, Lists};
use crate::decode::context::{Marks, Surroundings};
use crate::decode::forest::{Hypothesis, HypothesisId, Kept, NONE, Step};
use crate::decode::hypergraph::Hypergraph;
use crate::decode::{MustMatch, Weights};
use crate::lm::Borders;

/// A point of a cube that has been scored.
#[derive(Clone, Copy)]
struct Candidate {
    cube: u32,
    /// Where its rule's rank, and then each child's, start in `Frontier::ranks`.
    ranks: u32,
    score: f32,
    step_score: f32,
}

/// The points of the current node.
#[derive(Default)]
struct Frontier {
    candidates: Vec<Candidate>,
    /// One for each candidate and language model.
    borders: Vec<Borders>,
    ranks: Vec<u32>,
    queue: BinaryHeap<u64>,
    /// The best score so far, less the beam.
    floor: f32,
    beam: f32,
    distinct: HashTable<(u64, HypothesisId)>,
}

pub struct Search<'a> {
    graph: &'a Hypergraph,
    surroundings: &'a Surroundings<'a>,
    weights: &'a Weights,
    cubes: Cubes<'a>,
    seams: Seams<'a>,
    lists: Lists,
    pub kept: Kept,
    frontier: Frontier,
    hasher: DefaultHashBuilder,
}

/// Orders by score, and then puts the earlier candidate first.
#[inline(always)]
fn priority(score: f32, candidate: usize) -> u64 {
    let bits = score.to_bits();
    u64::from(bits ^ ((bits as i32 >> 31) as u32 | 1 << 31)) << 32 | u64::from(!(candidate as u32))
}

impl<'a> Search<'a> {
    pub fn new(
        graph: &'a Hypergraph,
        surroundings: &'a Surroundings,
        cubes: Cubes<'a>,
        seams: Seams<'a>,
        weights: &'a Weights,
    ) -> Self {
        let (lists, kept, frontier, hasher) = Default::default();
        Self { graph, surroundings, weights, cubes, seams, lists, kept, frontier, hasher }
    }

    /// Makes the next node's hypotheses.
    pub fn fill(&mut self, node: usize, effort: Effort) {
        self.cubes.make(node, &self.lists, effort);
        self.frontier.clear(effort.beam);
        for index in 0..self.cubes.all.len() {
            let (gaps, start) = (self.cubes.all[index].axes.len, self.frontier.ranks.len());
            self.frontier.ranks.resize(start + 1 + gaps as usize, 0);
            self.push(index as u32, start);
        }
        let (first, is_goal) = (self.kept.hypotheses.len(), node + 1 == self.graph.nodes.len());
        for _ in 0..effort.pops {
            let Some(index) = self.frontier.pop() else { break };
            self.accept(index, is_goal);
            self.push_neighbours(self.frontier.candidates[index]);
        }
        self.list(first);
    }

    /// Each point is pushed by one neighbour only: the one before it along its last axis in use.
    fn push_neighbours(&mut self, Candidate { cube, ranks, .. }: Candidate) {
        let Cube { rules, axes, .. } = self.cubes.all[cube as usize];
        let (gaps, ranks) = (axes.len as usize, ranks as usize);
        for axis in (0..=gaps).rev() {
            let list = axis.checked_sub(1).map_or(rules, |gap| axes.of(&self.cubes.axes)[gap]);
            let (rank, all) = (self.frontier.ranks[ranks + axis], &mut self.frontier.ranks);
            if rank + 1 < list.len {
                let start = all.len();
                (0..=gaps).for_each(|i| all.push(all[ranks + i] + u32::from(i == axis)));
                self.push(cube, start);
            }
            if rank > 0 {
                break;
            }
        }
    }

    /// Scores the point whose ranks start at `ranks`, and queues it unless it is beyond the beam.
    fn push(&mut self, cube: u32, ranks: usize) {
        let Self { graph, cubes, seams, lists, frontier, kept, .. } = self;
        let Cube { edge, rules, axes, .. } = cubes.all[cube as usize];
        let (axes, point) = (axes.of(&cubes.axes), &frontier.ranks[ranks..]);
        let place = (rules.start + point[0]) as usize;
        let ((mut step_score, rule), edge) = (cubes.rules[place], &graph.edges[edge as usize]);
        let rule = || graph.rules(edge).rule(rule);
        let child = |gap: usize| lists.entries[(axes[gap].start + point[1 + gap]) as usize];
        seams.fill(place, rule, |gap| child(gap).1, &mut step_score, &mut frontier.borders);
        if self.surroundings.has_features() {
            let child = |gap: usize| {
                let span = &graph.nodes[graph.tails(edge)[gap] as usize].span;
                (kept.hypotheses[child(gap).1 as usize].marks, span.clone())
            };
            self.surroundings.for_each_feature(rule(), child, |feature, value| {
                step_score += self.weights.of(feature) * value
            });
        }
        let score = step_score + (0..axes.len()).map(|gap| child(gap).0).sum::<f32>();
        if score < frontier.floor {
            frontier.borders.truncate(frontier.candidates.len() * seams.models());
        } else {
            frontier.floor = frontier.floor.max(score - frontier.beam);
            frontier.queue.push(priority(score, frontier.candidates.len()));
            frontier.candidates.push(Candidate { cube, ranks: ranks as u32, score, step_score });
        }
    }

    /// Makes a candidate a step of its hypothesis.
    fn accept(&mut self, index: usize, is_goal: bool) {
        let Candidate { cube, ranks, score, step_score } = self.frontier.candidates[index];
        let Cube { edge: edge_id, rules, axes, .. } = self.cubes.all[cube as usize];
        let (edge, point) =
            (&self.graph.edges[edge_id as usize], &self.frontier.ranks[ranks as usize..]);
        let (rule, children) =
            (self.cubes.rules[(rules.start + point[0]) as usize].1, self.kept.children.len());
        let child =
            |(axis, rank): (&List, &u32)| self.lists.entries[(axis.start + rank) as usize].1;
        self.kept.children.extend(axes.of(&self.cubes.axes).iter().zip(&point[1..]).map(child));
        let marks_of =
            |gap: usize| self.kept.hypotheses[self.kept.children[children + gap] as usize].marks;
        let marks = self.surroundings.marks(self.graph.rules(edge).rule(rule), marks_of);
        let id = self.recombine(index, marks, is_goal);
        let hypothesis = &mut self.kept.hypotheses[id as usize];
        hypothesis.score = hypothesis.score.max(score);
        let previous = std::mem::replace(&mut hypothesis.last_step, self.kept.steps.len() as u32);
        self.kept.steps.push(Step {
            edge: edge_id,
            rule,
            children: children as u32,
            score: step_score,
            previous,
        });
    }

    /// The hypothesis with a candidate's borders and these marks. Nothing follows the goal, so it has
    /// only one.
    fn recombine(&mut self, candidate: usize, marks: Marks, is_goal: bool) -> HypothesisId {
        let (models, hypotheses) = (self.seams.models(), &mut self.kept.hypotheses);
        let borders = &self.frontier.borders[candidate * models..][..models];
        let mut hasher = self.hasher.build_hasher();
        if !is_goal {
            let names = marks.labels.iter().chain(marks.outer_words.iter().flatten());
            names.for_each(|name| name.hash(&mut hasher));
            borders.iter().for_each(|borders| borders.hash(&mut hasher));
        }
        let hash = hasher.finish();
        let is_same = |&(_, id): &(u64, HypothesisId)| {
            is_goal || (self.seams.of(id) == borders && hypotheses[id as usize].marks == marks)
        };
        match self.frontier.distinct.entry(hash, is_same, |entry| entry.0) {
            Entry::Occupied(known) => known.get().1,
            Entry::Vacant(new) => {
                self.seams.keep(borders);
                hypotheses.push(Hypothesis { score: f32::NEG_INFINITY, marks, last_step: NONE });
                new.insert((hash, hypotheses.len() as HypothesisId - 1)).get().1
            }
        }
    }

    /// Sorts the node's hypotheses, which are those from `first` on: all together, and by label.
    fn list(&mut self, first: usize) {
        let (Lists { entries, nodes, by_label }, hypotheses) =
            (&mut self.lists, &self.kept.hypotheses);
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
    }
}

impl Frontier {
    fn clear(&mut self, beam: f32) {
        self.candidates.clear();
        self.borders.clear();
        self.ranks.clear();
        self.queue.clear();
        self.distinct.clear();
        (self.floor, self.beam) = (f32::NEG_INFINITY, beam);
    }

    /// The best candidate that is left, if it is within the beam.
    fn pop(&mut self) -> Option<usize> {
        let index = !(self.queue.pop()? as u32) as usize;
        (self.candidates[index].score >= self.floor).then_some(index)
    }
}
