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
        let both = u64::from(self.right.0) << 32 | u64::from(self.left.0);
        let mixed = both.wrapping_mul(ODD_MULTIPLIER);
        mixed ^ mixed >> 32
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

/// A hash table with linear probing. Each join of a rule needs the result of the one before, so
/// latency matters, and a look-up here reads one cache line where a `HashMap` reads two in turn.
struct JoinTable {
    /// Their number is a power of two, and at most half are in use.
    slots: Vec<Join>,
    len: usize,
}

impl JoinTable {
    fn new(slots: usize) -> Self {
        Self { slots: vec![Join { key: EMPTY, correction: 0.0, joined: EMPTY }; slots], len: 0 }
    }

    /// The slot that has the key, or else the empty one where it would go.
    fn probe(&self, key: StateId) -> usize {
        let mut at = (key.perfect_hash() >> 32) as usize;
        loop {
            at &= self.slots.len() - 1;
            if self.slots[at].key == key || self.slots[at].key == EMPTY {
                return at;
            }
            at += 1;
        }
    }

    fn insert(&mut self, join: Join) {
        if 2 * self.len >= self.slots.len() {
            let old = std::mem::replace(self, Self::new(4 * self.slots.len()));
            old.slots.into_iter().filter(|old| old.key != EMPTY).for_each(|old| self.insert(old));
        }
        let at = self.probe(join.key);
        self.slots[at] = join;
        self.len += 1;
    }
}

pub struct JoinCache<'a> {
    model: &'a Model,
    lefts: Numbering<LeftKey>,
    rights: Numbering<RightKey>,
    table: JoinTable,
}

impl<'a> JoinCache<'a> {
    pub fn new(model: &'a Model) -> Self {
        Self::with_capacity(model, USUAL_STATES)
    }

    /// Has room for so many left states, and as many right states.
    pub fn with_capacity(model: &'a Model, states: usize) -> Self {
        let table = JoinTable::new(8 * states.next_power_of_two());
        let mut cache =
            Self { model, lefts: Numbering::new(states), rights: Numbering::new(states), table };
        // The empty phrase is numbered first, which makes it the default id.
        cache.id_of(&State::default());
        cache
    }

    pub fn id_of(&mut self, state: &State) -> StateId {
        StateId {
            left: self.lefts.id(state.left_key(), state),
            right: self.rights.id(state.right_key(), state),
        }
    }

    /// As [`Model::join`], but on ids.
    pub fn join(&mut self, first: &mut StateId, next: StateId) -> f32 {
        let key = StateId { left: next.left, right: first.right };
        let slot = self.table.slots[self.table.probe(key)];
        let Join { correction, joined, .. } =
            if slot.key == key { slot } else { self.compute(key) };
        // A sealed phrase keeps its outer half. One that is not sealed is wholly known from its
        // inner half, so its new outer half could be cached under that.
        let outer = |old: HalfId, new: HalfId| if old.is_sealed() { old } else { new };
        *first = StateId {
            left: outer(first.left, joined.left),
            right: outer(next.right, joined.right),
        };
        correction
    }

    /// Asks the model for a join that is not in the table yet, and adds it.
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
        let join = Join { key, correction, joined };
        self.table.insert(join);
        join
    }
}
