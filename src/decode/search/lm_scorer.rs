//! Scores the n-grams that cross from a rule's words into its fillers, or from one filler to the
//! next.
//!
//! The words of the rule and of each filler were scored with no context. Joining them from left to
//! right gives a correction to those scores, and the state of the whole.

use std::hint::select_unpredictable;

use super::beams::NO_GAP;
use super::index_range::IndexRange;
use crate::decode::model::LmWeights;
use crate::decode::rule::{Rule, Token};
use crate::lm::{self, JoinCache, StateId};

/// One of [`Rule::parts`]. It is not an enum, so that it can be read without a
/// branch: whether words or a gap come next is too irregular for the processor to predict.
#[derive(Clone, Copy)]
struct PreparedPart {
    /// For a gap, its axis in the cube. For words 0, which is the axis of the rules.
    axis: u32,
    /// For words, their state.
    words: StateId,
}

struct WeightedLm<'a> {
    cache: JoinCache<'a>,
    weight: f32,
}

/// The language models, for one sentence.
pub struct LmScorer<'a> {
    lms: Vec<WeightedLm<'a>>,
    /// For each of `Cubes::rules` that has been scored, its range of `parts` under the first model.
    /// Its parts under each other model follow those.
    prepared: Vec<Option<IndexRange>>,
    parts: Vec<PreparedPart>,
    /// For each of `Beams::entries`, its state under each model.
    entry_states: Vec<StateId>,
}

impl<'a> LmScorer<'a> {
    pub fn new(models: &'a [lm::Model], weights: LmWeights) -> Self {
        let weighted = |(model, weight)| WeightedLm { cache: JoinCache::new(model), weight };
        let states_of_no_gap = vec![StateId::default(); models.len()];
        Self {
            lms: models.iter().zip(weights).map(weighted).collect(),
            prepared: Vec::new(),
            parts: Vec::new(),
            entry_states: states_of_no_gap,
        }
    }

    /// The number of language models.
    pub fn len(&self) -> usize {
        self.lms.len()
    }

    /// Must be called whenever `Cubes::rules` has grown, with its new length.
    pub fn grow_rules(&mut self, len: usize) {
        self.prepared.resize(len, None);
    }

    /// Forgets the beams, but not the rules or the joins, which another search of the sentence can use.
    pub fn clear_entries(&mut self) {
        self.entry_states.truncate(self.lms.len());
    }

    /// Records the states of the next of `Beams::entries`.
    pub fn push_entry(&mut self, states: &[StateId]) {
        // There are too few for a call to `memcpy` to pay.
        states.iter().for_each(|&state| self.entry_states.push(state));
    }

    /// Records that the next of `Beams::entries` has the states of an earlier one.
    pub fn repeat_entry(&mut self, earlier: u32) {
        let start = earlier as usize * self.lms.len();
        self.entry_states.extend_from_within(start..start + self.lms.len());
    }

    /// Joins a point's rule with its fillers. Adds each model's weighted correction to `score`, and
    /// appends the state of the whole under each to `states`.
    ///
    /// `rule` is called only the first time that the rule is met. `lms` is [`Self::len`], passed in
    /// so that it can be a constant.
    pub fn score<'r>(
        &mut self,
        point: &[u32],
        rule: impl FnOnce() -> Rule<'r>,
        lms: usize,
        score: &mut f32,
        states: &mut Vec<StateId>,
    ) {
        let ranked = point[0] as usize;
        let mut parts = self.prepared[ranked].unwrap_or_else(|| self.prepare(ranked, rule()));
        for (index, lm) in self.lms[..lms].iter_mut().enumerate() {
            let mut part_states = parts.of(&self.parts).iter().map(|part| {
                let is_gap = part.axis > 0;
                let entry = select_unpredictable(is_gap, point[part.axis as usize], NO_GAP);
                let filler = &self.entry_states[entry as usize * lms + index];
                *select_unpredictable(is_gap, filler, &part.words)
            });
            let (mut whole, mut correction) = (part_states.next().unwrap_or_default(), 0.0);
            for next in part_states {
                correction += lm.cache.join(&mut whole, next);
            }
            *score += lm.weight * correction;
            states.push(whole);
            parts.start += parts.len;
        }
    }

    /// Prepares the parts of the rule at an index of `Cubes::rules`.
    #[inline(never)]
    fn prepare(&mut self, ranked: usize, rule: Rule) -> IndexRange {
        let (start, models) = (self.parts.len(), self.lms.len());
        for (index, WeightedLm { cache, .. }) in self.lms.iter_mut().enumerate() {
            self.parts.extend(rule.parts(index, models).map(|part| PreparedPart {
                axis: part[0].gap().map_or(0, |gap| gap as u32 + 1),
                words: cache.words(part.iter().copied().filter_map(Token::word)),
            }));
        }
        let parts = IndexRange::new(start, start + (self.parts.len() - start) / models.max(1));
        *self.prepared[ranked].insert(parts)
    }
}
