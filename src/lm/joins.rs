//! Joins pieces by number, and remembers each join.
//!
//! A search meets the same seam again and again, between other words and over other spans. A join
//! depends only on the end of the first piece and the start of the second, so those are numbered
//! apart, and nearly every join is one look-up in a table that fits in the cache.

use hashbrown::HashMap;

use super::state::Node;
use super::{Model, State};

/// Room for those of one kind in most sentences.
const USUAL_BORDERS: usize = 2048;

/// A [`State`] as the numbers of its two borders. Each is odd if the piece is sealed. The default is
/// the empty piece.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Borders {
    start: u32,
    end: u32,
}

impl Borders {
    /// A hash that no other borders have.
    #[inline(always)]
    pub fn scrambled(self) -> u64 {
        let mixed =
            (u64::from(self.end) << 32 | u64::from(self.start)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        mixed ^ mixed >> 32
    }
}

/// Numbers one kind of border, and keeps a state that has each.
struct Numbering<K> {
    numbers: HashMap<K, u32>,
    states: Vec<State>,
}

impl<K: std::hash::Hash + Eq> Numbering<K> {
    fn new() -> Self {
        Self {
            numbers: HashMap::with_capacity(USUAL_BORDERS / 2),
            states: Vec::with_capacity(USUAL_BORDERS),
        }
    }

    fn number(&mut self, border: K, state: &State) -> u32 {
        *self.numbers.entry(border).or_insert_with(|| {
            self.states.push(*state);
            2 * (self.states.len() as u32 - 1) + u32::from(state.is_sealed())
        })
    }

    fn state(&self, number: u32) -> &State {
        &self.states[number as usize / 2]
    }
}

/// A join that has been worked out.
#[derive(Clone, Copy)]
struct Join {
    /// The end of the first piece, and the start of the second.
    seam: Borders,
    correction: f32,
    /// The borders that it changes.
    changed: Borders,
}

const NO_SEAM: Borders = Borders { start: u32::MAX, end: u32::MAX };

/// A probing table. Each join of a rule waits for the one before, and this reads one cache line where
/// a general map reads two in turn.
struct Known {
    /// A power of two, at most half of them in use.
    slots: Vec<Join>,
    len: usize,
}

impl Known {
    fn new(slots: usize) -> Self {
        Self {
            slots: vec![Join { seam: NO_SEAM, correction: 0.0, changed: NO_SEAM }; slots],
            len: 0,
        }
    }

    /// The slot that has the seam, or else the empty one where it would go.
    #[inline(always)]
    fn probe(&self, seam: Borders) -> usize {
        let mut at = (seam.scrambled() >> 32) as usize;
        loop {
            at &= self.slots.len() - 1;
            if self.slots[at].seam == seam || self.slots[at].seam == NO_SEAM {
                return at;
            }
            at += 1;
        }
    }

    fn insert(&mut self, join: Join) {
        if 2 * self.len >= self.slots.len() {
            let old = std::mem::replace(self, Self::new(4 * self.slots.len()));
            old.slots
                .into_iter()
                .filter(|old| old.seam != NO_SEAM)
                .for_each(|old| self.insert(old));
        }
        let at = self.probe(join.seam);
        (self.slots[at], self.len) = (join, self.len + 1);
    }
}

pub struct Joins<'a> {
    model: &'a Model,
    starts: Numbering<(Node, u16)>,
    ends: Numbering<(u64, u64, u64)>,
    known: Known,
}

impl<'a> Joins<'a> {
    pub fn new(model: &'a Model) -> Self {
        let known = Known::new(8 * USUAL_BORDERS);
        let mut joins = Self { model, starts: Numbering::new(), ends: Numbering::new(), known };
        joins.borders(&State::default());
        joins
    }

    pub fn borders(&mut self, state: &State) -> Borders {
        Borders {
            start: self.starts.number(state.start(), state),
            end: self.ends.number(state.end(), state),
        }
    }

    /// As [`Model::join`].
    #[inline(always)]
    pub fn join(&mut self, first: &mut Borders, next: Borders) -> f32 {
        let seam = Borders { start: next.start, end: first.end };
        let known = self.known.slots[self.known.probe(seam)];
        let Join { correction, changed, .. } =
            if known.seam == seam { known } else { self.learn(seam) };
        // A sealed piece keeps its far border. An open one is named whole by its near border.
        let keep = |far: u32, changed: u32| if far % 2 == 1 { far } else { changed };
        *first =
            Borders { start: keep(first.start, changed.start), end: keep(next.end, changed.end) };
        correction
    }

    #[inline(never)]
    fn learn(&mut self, seam: Borders) -> Join {
        let (mut state, next) = (*self.ends.state(seam.end), self.starts.state(seam.start));
        let (keeps_start, keeps_end) = (state.is_sealed(), next.is_sealed());
        let correction = self.model.join(&mut state, next);
        let start = if keeps_start { 0 } else { self.starts.number(state.start(), &state) };
        let end = if keeps_end { 0 } else { self.ends.number(state.end(), &state) };
        let join = Join { seam, correction, changed: Borders { start, end } };
        self.known.insert(join);
        join
    }
}
