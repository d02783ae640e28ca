//! Joins pieces by number, and remembers each join.
//!
//! A search meets the same seam again and again, between other words and over other spans. A join
//! depends only on the end of the first piece and the start of the second, so those are numbered
//! apart, and nearly every join is one look-up in a table that fits in the cache.

use hashbrown::HashMap;

use super::state::Node;
use super::{Model, State};

/// A [`State`] as the numbers of its two borders. Each is odd if the piece is sealed. The default is
/// the empty piece.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Borders {
    start: u32,
    end: u32,
}

/// Numbers one kind of border, and keeps a state that has each.
struct Numbering<K> {
    numbers: HashMap<K, u32>,
    states: Vec<State>,
}

impl<K: std::hash::Hash + Eq> Numbering<K> {
    fn new() -> Self {
        Self { numbers: HashMap::new(), states: Vec::new() }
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

pub struct Joins<'a> {
    model: &'a Model,
    starts: Numbering<(Node, u16)>,
    ends: Numbering<(u64, u64, u64)>,
    /// An end and a start, to the correction and to the borders that their join changes.
    known: HashMap<u64, (f32, Borders)>,
}

impl<'a> Joins<'a> {
    pub fn new(model: &'a Model) -> Self {
        let mut joins =
            Self { model, starts: Numbering::new(), ends: Numbering::new(), known: HashMap::new() };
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
        let seam = u64::from(first.end) << 32 | u64::from(next.start);
        let (correction, changed) = match self.known.get(&seam) {
            Some(&known) => known,
            None => self.learn(seam),
        };
        // A sealed piece keeps its far border. An open one is named whole by its near border.
        let keep = |far: u32, changed: u32| if far % 2 == 1 { far } else { changed };
        *first =
            Borders { start: keep(first.start, changed.start), end: keep(next.end, changed.end) };
        correction
    }

    #[inline(never)]
    fn learn(&mut self, seam: u64) -> (f32, Borders) {
        let (mut state, next) =
            (*self.ends.state((seam >> 32) as u32), self.starts.state(seam as u32));
        let (keeps_start, keeps_end) = (state.is_sealed(), next.is_sealed());
        let correction = self.model.join(&mut state, next);
        let start = if keeps_start { 0 } else { self.starts.number(state.start(), &state) };
        let end = if keeps_end { 0 } else { self.ends.number(state.end(), &state) };
        self.known.insert(seam, (correction, Borders { start, end }));
        (correction, Borders { start, end })
    }
}
