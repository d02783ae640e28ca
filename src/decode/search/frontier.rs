//! The priority queue of cube pruning: the points of one node that have been scored.

use std::collections::BinaryHeap;

use crate::decode::priority::Priority;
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
