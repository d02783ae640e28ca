//! Cube pruning: splits each node of a hypergraph by what later scores depend on.
//!
//! That is each language model's state and, with the syntax features, the root labels. An edge's
//! rules and its tails' hypotheses are each sorted, so its combinations form a grid whose best corner
//! is known. The search pops the best combination of all a node's edges, and pushes its neighbours.

use std::collections::BinaryHeap;
use std::f32::consts::LN_10;
use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::Range;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};

use super::hypergraph::{Edge, Hypergraph};
use super::rule::{Labels, Piece, Rule, RuleMaker};
use super::{DecoderSettings, Weights};
use crate::lm::State;

pub type HypothesisId = u32;

const NONE: u32 = u32::MAX;

/// The derivations of one node that no later score can tell apart.
pub struct Hypothesis {
    /// That of the best.
    pub score: f32,
    labels: Labels,
    last_step: u32,
}

/// One way to make a hypothesis: a rule of an edge, with a hypothesis in each gap.
#[derive(Clone, Copy)]
pub struct Step {
    edge: u32,
    rule: u32,
    /// Where they start in `Forest::children`.
    children: u32,
    /// What the step adds to its children's scores.
    pub score: f32,
    previous: u32,
}

/// The hypotheses that the search kept. Each comes after its children.
pub struct Forest<'a> {
    pub(super) maker: &'a RuleMaker,
    graph: Hypergraph,
    pub hypotheses: Vec<Hypothesis>,
    steps: Vec<Step>,
    children: Vec<HypothesisId>,
}

impl<'a> Forest<'a> {
    pub(super) fn grow(
        graph: Hypergraph,
        maker: &'a RuleMaker,
        weights: &Weights,
        settings: &DecoderSettings,
    ) -> Self {
        let mut search = Search::new(&graph, maker, weights, settings);
        (0..graph.nodes.len()).for_each(|node| search.fill(node));
        let Search { hypotheses, steps, children, .. } = search;
        Self { maker, graph, hypotheses, steps, children }
    }

    /// The hypothesis of the whole sentence.
    pub fn goal(&self) -> HypothesisId {
        self.hypotheses.len() as HypothesisId - 1
    }

    pub fn steps(&self, hypothesis: HypothesisId) -> impl Iterator<Item = &Step> {
        let last = self.steps.get(self.hypotheses[hypothesis as usize].last_step as usize);
        std::iter::successors(last, |step| self.steps.get(step.previous as usize))
    }

    /// In source order.
    pub fn children(&self, step: &Step) -> &[HypothesisId] {
        &self.children[step.children as usize..][..self.graph.tails(self.edge(step)).len()]
    }

    pub fn rule(&self, step: &Step) -> &Rule {
        &self.graph.rule_sets[self.edge(step).rules as usize][step.rule as usize]
    }

    pub fn span(&self, step: &Step) -> Range<usize> {
        self.graph.nodes[self.edge(step).head as usize].span.clone()
    }

    fn edge(&self, step: &Step) -> &Edge {
        &self.graph.edges[step.edge as usize]
    }
}

/// A point of an edge's grid that has been scored.
#[derive(Clone, Copy)]
struct Candidate {
    edge: u32,
    /// Where its rule's rank, and then each child's, start in `Search::ranks`.
    ranks: u32,
    score: f32,
    step_score: f32,
}

struct Search<'a> {
    graph: &'a Hypergraph,
    maker: &'a RuleMaker,
    weights: &'a Weights,
    lm_weights: Vec<f32>,
    pop_limit: usize,
    beam: f32,
    /// For each rule set, its rules' scores and positions, best first.
    sorted_rules: Vec<Vec<(f32, u32)>>,
    /// For each finished node, its hypotheses' scores and numbers, best first.
    sorted_hypotheses: Vec<Vec<(f32, HypothesisId)>>,
    hypotheses: Vec<Hypothesis>,
    /// One for each hypothesis and language model.
    states: Vec<State>,
    steps: Vec<Step>,
    children: Vec<HypothesisId>,

    // The rest is for the current node.
    candidates: Vec<Candidate>,
    candidate_states: Vec<State>,
    ranks: Vec<u32>,
    queue: BinaryHeap<u64>,
    best: f32,
    distinct: HashTable<(u64, HypothesisId)>,
    hasher: DefaultHashBuilder,
}

/// Orders by score, and then puts the earlier candidate first.
#[inline(always)]
fn priority(score: f32, candidate: usize) -> u64 {
    let bits = score.to_bits();
    u64::from(bits ^ ((bits as i32 >> 31) as u32 | 1 << 31)) << 32 | u64::from(!(candidate as u32))
}

fn best_first<T>(mut scored: Vec<(f32, T)>) -> Vec<(f32, T)> {
    scored.sort_by(|a, b| b.0.total_cmp(&a.0));
    scored
}

impl<'a> Search<'a> {
    fn new(
        graph: &'a Hypergraph,
        maker: &'a RuleMaker,
        weights: &'a Weights,
        settings: &DecoderSettings,
    ) -> Self {
        let lm_weights = maker.lm_weights(weights);
        let score = |rule: &Rule| {
            weights.dot(&rule.features)
                + rule.lm_scores.iter().zip(&lm_weights).map(|(s, w)| s * w).sum::<f32>()
        };
        let sorted_rules = graph
            .rule_sets
            .iter()
            .map(|rules| best_first(rules.iter().map(score).zip(0..).collect()))
            .collect();
        let nat: f32 = lm_weights.iter().map(|weight| weight.abs() / LN_10).sum();
        let beam = if nat > 0.0 { settings.beam as f32 * nat } else { f32::INFINITY };
        let (sorted_hypotheses, hypotheses, states, steps, children) = Default::default();
        let (candidates, candidate_states, ranks, queue, distinct, hasher) = Default::default();
        Self {
            graph,
            maker,
            weights,
            lm_weights,
            pop_limit: settings.pop_limit.get(),
            beam,
            sorted_rules,
            sorted_hypotheses,
            hypotheses,
            states,
            steps,
            children,
            candidates,
            candidate_states,
            ranks,
            queue,
            best: 0.0,
            distinct,
            hasher,
        }
    }

    fn fill(&mut self, node: usize) {
        self.candidates.clear();
        self.candidate_states.clear();
        self.ranks.clear();
        self.queue.clear();
        self.distinct.clear();
        self.best = f32::NEG_INFINITY;
        for edge in self.graph.nodes[node].edges.clone() {
            let start = self.ranks.len();
            self.ranks.resize(start + 1 + self.graph.tails(&self.graph.edges[edge]).len(), 0);
            self.push(edge as u32, start);
        }
        let (first, is_goal) = (self.hypotheses.len(), node + 1 == self.graph.nodes.len());
        for _ in 0..self.pop_limit {
            let Some(index) = self.queue.pop().map(|priority| !(priority as u32) as usize) else {
                break;
            };
            if self.candidates[index].score < self.best - self.beam {
                break;
            }
            self.accept(index, is_goal);
            self.push_neighbours(self.candidates[index]);
        }
        let scored = self.hypotheses[first..]
            .iter()
            .map(|hypothesis| hypothesis.score)
            .zip(first as HypothesisId..);
        self.sorted_hypotheses.push(best_first(scored.collect()));
    }

    /// Each point is pushed by one neighbour only: the one before it along its last axis in use.
    fn push_neighbours(&mut self, Candidate { edge, ranks, .. }: Candidate) {
        let (tails, ranks) = (self.graph.tails(&self.graph.edges[edge as usize]), ranks as usize);
        for axis in (0..=tails.len()).rev() {
            let length = match axis.checked_sub(1) {
                Some(gap) => self.sorted_hypotheses[tails[gap] as usize].len(),
                None => self.sorted_rules[self.graph.edges[edge as usize].rules as usize].len(),
            };
            let rank = self.ranks[ranks + axis];
            if rank as usize + 1 < length {
                let start = self.ranks.len();
                (0..=tails.len())
                    .for_each(|i| self.ranks.push(self.ranks[ranks + i] + u32::from(i == axis)));
                self.push(edge, start);
            }
            if rank > 0 {
                break;
            }
        }
    }

    /// Scores the point whose ranks start at `ranks`, and queues it unless it is beyond the beam.
    fn push(&mut self, edge_id: u32, ranks: usize) {
        let edge = &self.graph.edges[edge_id as usize];
        let tails = self.graph.tails(edge);
        let (mut step_score, rule) =
            self.sorted_rules[edge.rules as usize][self.ranks[ranks] as usize];
        let rule = &self.graph.rule_sets[edge.rules as usize][rule as usize];
        let child = |gap: usize| {
            self.sorted_hypotheses[tails[gap] as usize][self.ranks[ranks + 1 + gap] as usize]
        };
        let lms = &self.maker.lms;
        for (index, (lm, weight)) in lms.iter().zip(&self.lm_weights).enumerate() {
            let mut pieces = rule.pieces.iter().map(|piece| match *piece {
                Piece::Words(start) => &rule.states[start as usize + index],
                Piece::Gap(gap) => &self.states[child(gap as usize).1 as usize * lms.len() + index],
            });
            let state = self.candidate_states.push_mut(pieces.next().copied().unwrap_or_default());
            step_score += weight * pieces.map(|next| lm.join(state, next)).sum::<f32>();
        }
        if let Some(syntax) = &self.maker.syntax {
            for (gap, &labels) in rule.labels.iter().skip(1).enumerate() {
                let features =
                    syntax.features(labels, self.hypotheses[child(gap).1 as usize].labels);
                step_score += features
                    .as_flattened()
                    .iter()
                    .map(|&feature| self.weights.of(feature))
                    .sum::<f32>();
            }
        }
        let score = step_score + (0..tails.len()).map(|gap| child(gap).0).sum::<f32>();
        if score < self.best - self.beam {
            return self.candidate_states.truncate(self.candidates.len() * lms.len());
        }
        self.best = self.best.max(score);
        self.queue.push(priority(score, self.candidates.len()));
        self.candidates.push(Candidate { edge: edge_id, ranks: ranks as u32, score, step_score });
    }

    /// Makes a candidate a step of its hypothesis.
    fn accept(&mut self, index: usize, is_goal: bool) {
        let Candidate { edge: edge_id, ranks, score, step_score } = self.candidates[index];
        let (edge, ranks) = (&self.graph.edges[edge_id as usize], &self.ranks[ranks as usize..]);
        let rule = self.sorted_rules[edge.rules as usize][ranks[0] as usize].1;
        let children = self.children.len() as u32;
        for (&tail, &rank) in self.graph.tails(edge).iter().zip(&ranks[1..]) {
            self.children.push(self.sorted_hypotheses[tail as usize][rank as usize].1);
        }
        let root = self
            .maker
            .syntax
            .as_ref()
            .and(self.graph.rule_sets[edge.rules as usize][rule as usize].labels.first());
        let id = self.recombine(index, root.copied().unwrap_or([self.maker.x; 2]), is_goal);
        let hypothesis = &mut self.hypotheses[id as usize];
        hypothesis.score = hypothesis.score.max(score);
        let previous = std::mem::replace(&mut hypothesis.last_step, self.steps.len() as u32);
        self.steps.push(Step { edge: edge_id, rule, children, score: step_score, previous });
    }

    /// The hypothesis with a candidate's states and these labels. Nothing follows the goal, so it
    /// has only one.
    fn recombine(&mut self, candidate: usize, labels: Labels, is_goal: bool) -> HypothesisId {
        let lms = self.lm_weights.len();
        let states = &self.candidate_states[candidate * lms..][..lms];
        let identities = || states.iter().filter(|_| !is_goal).map(State::identity);
        let mut hasher = self.hasher.build_hasher();
        labels.hash(&mut hasher);
        identities().for_each(|identity| identity.hash(&mut hasher));
        let hash = hasher.finish();
        let is_same = |&(other_hash, id): &(u64, HypothesisId)| {
            let others = self.states[id as usize * lms..].iter().map(State::identity);
            other_hash == hash
                && self.hypotheses[id as usize].labels == labels
                && identities().zip(others).all(|(a, b)| a == b)
        };
        match self.distinct.entry(hash, is_same, |entry| entry.0) {
            Entry::Occupied(known) => known.get().1,
            Entry::Vacant(new) => {
                self.states.extend_from_slice(states);
                self.hypotheses.push(Hypothesis {
                    score: f32::NEG_INFINITY,
                    labels,
                    last_step: NONE,
                });
                new.insert((hash, self.hypotheses.len() as HypothesisId - 1)).get().1
            }
        }
    }
}
