//! Recombination: candidates of one node with the same states become one hypothesis.
//!
//! No later score can tell such candidates apart, so larger cubes need only the best of them.

use std::hash::BuildHasher;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};

use super::frontier::Frontier;
use super::point::Point;
use crate::decode::forest::{Hypothesis, HypothesisId, NONE};
use crate::decode::functions::FeatureState;

struct Known {
    hash: u64,
    id: HypothesisId,
}

/// The hypotheses of the current node, found by their states.
#[derive(Default)]
pub struct Recombiner {
    hasher: DefaultHashBuilder,
    known: HashTable<Known>,
    /// The number of hypotheses that earlier nodes have, and so the id of this node's first.
    pub first: usize,
    /// For each hypothesis, the candidate that made it, which holds its language-model states.
    founders: Vec<usize>,
    /// Nothing is scored after the goal node, so all its candidates recombine.
    is_goal: bool,
}

impl Recombiner {
    pub fn start_node(&mut self, first: usize, is_goal: bool) {
        self.known.clear();
        self.founders.clear();
        (self.first, self.is_goal) = (first, is_goal);
    }

    /// The index of the candidate that made one of the node's hypotheses.
    pub fn founder(&self, id: HypothesisId) -> usize {
        self.founders[id as usize - self.first]
    }

    /// The hypothesis that a candidate belongs to, which is added if it is new. `state` is the
    /// candidate's, and `lms` is the number of language models.
    pub fn find_or_add<P: Point>(
        &mut self,
        hypotheses: &mut Vec<Hypothesis>,
        frontier: &Frontier<P>,
        candidate: usize,
        state: FeatureState,
        lms: usize,
    ) -> HypothesisId {
        let lm_states = |candidate| frontier.lm_states_of(candidate, lms);
        let hash = match self.is_goal {
            true => 0,
            false if P::LMS == Some(1) => {
                // Labels only flip bits of the hash, so for equal labels it still has no collisions.
                let labels = if P::IS_SIMPLE { 0 } else { self.hasher.hash_one(state.labels) };
                lm_states(candidate)[0].perfect_hash() ^ labels
            }
            false => self.hasher.hash_one((state, lm_states(candidate))),
        };
        let hash_decides = (P::IS_SIMPLE && P::LMS == Some(1)) || self.is_goal;
        let has_same_states = |id: usize| match P::LMS {
            Some(1) => hypotheses[id].state.labels == state.labels,
            _ => {
                hypotheses[id].state == state
                    && lm_states(self.founders[id - self.first]) == lm_states(candidate)
            }
        };
        let is_same = |known: &Known| {
            known.hash == hash && (hash_decides || has_same_states(known.id as usize))
        };
        match self.known.entry(hash, is_same, |known| known.hash) {
            Entry::Occupied(known) => known.get().id,
            Entry::Vacant(vacant) => {
                let id = hypotheses.len() as HypothesisId;
                hypotheses.push(Hypothesis { score: f32::NEG_INFINITY, state, last_step: NONE });
                self.founders.push(candidate);
                vacant.insert(Known { hash, id });
                id
            }
        }
    }
}
