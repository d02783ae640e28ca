//! The points of a node's cubes that have been scored, best first.

use std::collections::BinaryHeap;

use smallvec::SmallVec;

use crate::lm::Borders;

/// A position in [`super::Cubes::rules`], and for each gap one in [`super::Lists::entries`].
///
/// The search is compiled once for each kind of point.
pub trait Point: Clone + AsRef<[u32]> + AsMut<[u32]> {
    /// Whether it serves only a search with one language model and no marks.
    const IS_PLAIN: bool;

    /// An axis that is not given stays on [`super::NO_GAP`].
    fn new(axes: impl Iterator<Item = u32>) -> Self;
}

/// Two gaps, whether or not the rule has as many, which unrolls every loop over them.
pub type Plain = [u32; 3];

pub type General = SmallVec<[u32; 6]>;

impl Point for Plain {
    const IS_PLAIN: bool = true;

    #[inline(always)]
    fn new(mut axes: impl Iterator<Item = u32>) -> Self {
        std::array::from_fn(|_| axes.next().unwrap_or(super::NO_GAP))
    }
}

impl Point for General {
    const IS_PLAIN: bool = false;

    #[inline(always)]
    fn new(axes: impl Iterator<Item = u32>) -> Self {
        axes.collect()
    }
}

#[derive(Clone)]
pub struct Candidate<P> {
    pub cube: u32,
    pub point: P,
    pub score: f32,
    /// What it adds to its children's scores.
    pub step_score: f32,
}

pub struct Frontier<P> {
    pub candidates: Vec<Candidate<P>>,
    /// One for each candidate and language model.
    pub borders: Vec<Borders>,
    queue: BinaryHeap<u64>,
    /// The top stays in the queue once it is popped, for a neighbour to replace. That has much the
    /// same score, and so seldom moves far.
    is_top_spent: bool,
    /// The best score so far, less the beam.
    floor: f32,
    beam: f32,
}

/// Orders by score, and then puts the lower number first.
#[inline(always)]
pub fn priority(score: f32, number: usize) -> u64 {
    let bits = score.to_bits();
    u64::from(bits ^ ((bits as i32 >> 31) as u32 | 1 << 31)) << 32 | u64::from(!(number as u32))
}

impl<P> Frontier<P> {
    pub fn new() -> Self {
        let (candidates, borders, queue, is_top_spent, floor, beam) = Default::default();
        Self { candidates, borders, queue, is_top_spent, floor, beam }
    }

    pub fn clear(&mut self, beam: f32) {
        self.candidates.clear();
        self.borders.clear();
        self.queue.clear();
        (self.floor, self.beam, self.is_top_spent) = (f32::NEG_INFINITY, beam, false);
    }

    /// Queues a candidate whose borders have been added, unless it is beyond the beam.
    #[inline(always)]
    pub fn push(&mut self, candidate: Candidate<P>, models: usize) {
        if candidate.score < self.floor {
            return self.borders.truncate(self.candidates.len() * models);
        }
        self.floor = self.floor.max(candidate.score - self.beam);
        let priority = priority(candidate.score, self.candidates.len());
        if std::mem::take(&mut self.is_top_spent) {
            *self.queue.peek_mut().expect("it has a top") = priority;
        } else {
            self.queue.push(priority);
        }
        self.candidates.push(candidate);
    }

    /// The best candidate that is left, if it is within the beam.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<usize> {
        if self.is_top_spent {
            self.queue.pop();
        }
        self.is_top_spent = !self.queue.is_empty();
        let index = !(*self.queue.peek()? as u32) as usize;
        (self.candidates[index].score >= self.floor).then_some(index)
    }
}
