//! The priority queue of cube pruning: the points of one node that have been scored.

use std::collections::BinaryHeap;

use crate::lm::StateId;

/// A point with its score.
#[derive(Clone)]
pub struct Candidate<P> {
    /// An index into `Cubes::all`.
    pub cube: u32,
    pub point: P,
    pub score: f32,
    /// The score without those of the hypotheses in its gaps.
    pub step_score: f32,
}

/// A score and an index, packed so that one comparison of integers orders them. The higher score is
/// the greater and, of equal scores, the lower index.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Priority(u64);

impl Priority {
    /// The high half holds the score, and the low half the index with its bits inverted.
    pub fn new(score: f32, index: usize) -> Self {
        Self(u64::from(sortable_bits(score)) << 32 | u64::from(!(index as u32)))
    }

    fn index(self) -> usize {
        !(self.0 as u32) as usize
    }
}

/// An integer that sorts as the float does: a negative float has all its bits flipped, and any
/// other only its sign bit.
fn sortable_bits(score: f32) -> u32 {
    const SIGN: u32 = 1 << 31;
    let ones_if_negative = (score.to_bits() as i32 >> 31) as u32;
    score.to_bits() ^ (ones_if_negative | SIGN)
}

pub struct Frontier<P> {
    /// Every candidate that has been queued, popped or not.
    pub candidates: Vec<Candidate<P>>,
    /// For each candidate, its state under each language model.
    pub lm_states: Vec<StateId>,
    queue: BinaryHeap<Priority>,
    /// A popped candidate stays on top of the heap until the next push overwrites it. That push is
    /// a neighbour with much the same score, so it seldom sinks far, and a removal is saved.
    is_top_popped: bool,
    /// The best score so far, minus the beam. Candidates below it are dropped.
    threshold: f32,
    beam: f32,
}

impl<P> Frontier<P> {
    pub fn new() -> Self {
        let (candidates, lm_states, queue, is_top_popped, threshold, beam) = Default::default();
        Self { candidates, lm_states, queue, is_top_popped, threshold, beam }
    }

    pub fn clear(&mut self, beam: f32) {
        self.candidates.clear();
        self.lm_states.clear();
        self.queue.clear();
        self.is_top_popped = false;
        self.threshold = f32::NEG_INFINITY;
        self.beam = beam;
    }

    /// A candidate's states, where there are `lms` language models.
    pub fn lm_states_of(&self, candidate: usize, lms: usize) -> &[StateId] {
        &self.lm_states[candidate * lms..][..lms]
    }

    /// Queues a candidate, whose states the caller has just appended to `lm_states`. One outside
    /// the beam is dropped, along with its states.
    pub fn push(&mut self, candidate: Candidate<P>, lms: usize) {
        if candidate.score < self.threshold {
            return self.lm_states.truncate(self.candidates.len() * lms);
        }
        self.threshold = self.threshold.max(candidate.score - self.beam);
        let priority = Priority::new(candidate.score, self.candidates.len());
        if std::mem::take(&mut self.is_top_popped) {
            *self.queue.peek_mut().expect("it has a top") = priority;
        } else {
            self.queue.push(priority);
        }
        self.candidates.push(candidate);
    }

    /// The index of the best candidate that is left, if that is within the beam.
    pub fn pop(&mut self) -> Option<usize> {
        if self.is_top_popped {
            self.queue.pop();
        }
        self.is_top_popped = !self.queue.is_empty();
        let index = self.queue.peek()?.index();
        (self.candidates[index].score >= self.threshold).then_some(index)
    }
}
