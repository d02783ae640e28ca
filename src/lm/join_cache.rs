//! Remembers the result of joining two language-model states, for one sentence.
//!
//! Cube pruning joins the same pairs of states again and again. The result depends only on the
//! right state of the first phrase and the left state of the second. So left and right states are
//! numbered separately, and nearly every join is one look-up in a small table, keyed by two
//! numbers.

use std::hash::Hash;

use hashbrown::HashMap;

use super::Model;
use super::state::{LeftKey, RightKey, State};
use crate::corpus::WordId;

/// Most sentences have fewer left states than this, and fewer right states.
const USUAL_STATES: usize = 2048;

/// The number of a left or a right state. The lowest bit says whether its phrase is sealed, and the
/// others are an index into [`Numbering::states`].
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct HalfId(u32);

impl HalfId {
    fn new(index: usize, is_sealed: bool) -> Self {
        Self(2 * index as u32 + u32::from(is_sealed))
    }

    fn index(self) -> usize {
        self.0 as usize / 2
    }

    fn is_sealed(self) -> bool {
        self.0 % 2 == 1
    }
}

/// A [`State`] as two numbers, which hold within one [`JoinCache`]. The default is the empty
/// phrase.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct StateId {
    left: HalfId,
    right: HalfId,
}

impl StateId {
    /// A hash with no collisions: each step of it can be undone.
    pub fn perfect_hash(self) -> u64 {
        const ODD_MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
        let mixed = self.both().wrapping_mul(ODD_MULTIPLIER);
        mixed ^ mixed >> 32
    }

    fn both(self) -> u64 {
        u64::from(self.right.0) << 32 | u64::from(self.left.0)
    }
}

/// Numbers the left states, or the right states.
struct Numbering<K> {
    ids: HashMap<K, HalfId>,
    /// For each number, the first whole state that had that half.
    states: Vec<State>,
}

impl<K: Hash + Eq> Numbering<K> {
    fn new(states: usize) -> Self {
        Self { ids: HashMap::with_capacity(states / 2), states: Vec::with_capacity(states) }
    }

    fn id(&mut self, key: K, state: &State) -> HalfId {
        *self.ids.entry(key).or_insert_with(|| {
            self.states.push(*state);
            HalfId::new(self.states.len() - 1, state.is_sealed())
        })
    }
}

/// A join that has been worked out.
#[derive(Clone, Copy)]
struct Join {
    /// The halves that meet: the right state of the first phrase, and the left state of the second.
    key: StateId,
    correction: f32,
    /// The state of the result. A half of it is valid only if the phrase on that side is not
    /// sealed.
    joined: StateId,
}

/// The key of an empty slot.
const EMPTY: StateId = StateId { left: HalfId(u32::MAX), right: HalfId(u32::MAX) };

pub struct JoinCache<'a> {
    model: &'a Model,
    lefts: Numbering<LeftKey>,
    rights: Numbering<RightKey>,
    words: HashMap<WordId, StateId>,
    /// A power of two of slots. A join has one slot, and replaces what was there. Joins recur soon or never, so
    /// few are lost, and the slots stay in the processor's cache however long the sentence is.
    joins: Box<[Join]>,
}

impl<'a> JoinCache<'a> {
    pub fn new(model: &'a Model) -> Self {
        Self::with_capacity(model, USUAL_STATES)
    }

    /// Has room for so many left states, and as many right states.
    pub fn with_capacity(model: &'a Model, states: usize) -> Self {
        let empty = Join { key: EMPTY, correction: 0.0, joined: EMPTY };
        let joins = vec![empty; 8 * states.next_power_of_two()].into();
        let (mut lefts, mut rights) = (Numbering::new(states), Numbering::new(states));
        // The empty phrase is numbered first, which makes it the default id.
        let nothing = State::default();
        lefts.id(nothing.left_key(), &nothing);
        rights.id(nothing.right_key(), &nothing);
        Self { model, lefts, rights, words: HashMap::with_capacity(states / 4), joins }
    }

    /// The state of [`Model::phrase`].
    pub fn word(&mut self, word: WordId) -> StateId {
        *self.words.entry(word).or_insert_with(|| {
            let state = &self.model.phrase(word).state;
            StateId {
                left: self.lefts.id(state.left_key(), state),
                right: self.rights.id(state.right_key(), state),
            }
        })
    }

    /// The state of some adjacent words.
    pub fn words(&mut self, mut words: impl Iterator<Item = WordId>) -> StateId {
        let mut state = words.next().map(|first| self.word(first)).unwrap_or_default();
        for word in words {
            let next = self.word(word);
            self.join(&mut state, next);
        }
        state
    }

    /// As [`Model::join`], but on ids.
    pub fn join(&mut self, first: &mut StateId, next: StateId) -> f32 {
        let key = StateId { left: next.left, right: first.right };
        let slot = (key.perfect_hash() >> 32) as usize & (self.joins.len() - 1);
        if self.joins[slot].key.both() != key.both() {
            self.joins[slot] = self.compute(key);
        }
        let Join { correction, joined, .. } = self.joins[slot];
        // A sealed phrase keeps its outer half. One that is not sealed is wholly known from its
        // inner half, so its new outer half could be cached under that.
        let outer = |old: HalfId, new: HalfId| if old.is_sealed() { old } else { new };
        *first = StateId {
            left: outer(first.left, joined.left),
            right: outer(next.right, joined.right),
        };
        correction
    }

    /// Asks the model for a join that is not remembered.
    #[inline(never)]
    fn compute(&mut self, key: StateId) -> Join {
        let mut state = self.rights.states[key.right.index()];
        let correction = self.model.join(&mut state, &self.lefts.states[key.left.index()]);
        let mut joined = StateId::default();
        if !key.right.is_sealed() {
            joined.left = self.lefts.id(state.left_key(), &state);
        }
        if !key.left.is_sealed() {
            joined.right = self.rights.id(state.right_key(), &state);
        }

        Join { key, correction, joined }
    }
}
