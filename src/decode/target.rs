//! The translation that forced decoding must give, and where in it each word occurs.

use std::cell::RefCell;

use hashbrown::HashMap;

use super::name::Name;
use super::rule::Token;
use crate::prepare::folded;

/// A set of positions in a target, each before or after a word.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Positions([u64; 5]);

impl Positions {
    pub const ALL: Self = Self([u64::MAX; 5]);

    pub fn only(position: usize) -> Self {
        let mut set = Self::default();
        set.0[position / 64] = 1 << (position % 64);
        set
    }

    pub fn is_empty(self) -> bool {
        self == Self::default()
    }

    pub fn has(self, position: usize) -> bool {
        !self.and(Self::only(position)).is_empty()
    }

    pub fn and(self, other: Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] & other.0[at]))
    }

    pub fn or(self, other: Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] | other.0[at]))
    }

    /// Each position plus one.
    pub fn advanced(self) -> Self {
        let carry = |at: usize| at.checked_sub(1).map_or(0, |lower| self.0[lower] >> 63);
        Self(std::array::from_fn(|at| self.0[at] << 1 | carry(at)))
    }

    pub fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let (at, bits) = self.0.iter_mut().enumerate().find(|(_, bits)| **bits != 0)?;
            let lowest = bits.trailing_zeros() as usize;
            *bits ^= 1 << lowest;
            Some(64 * at + lowest)
        })
    }
}

impl FromIterator<usize> for Positions {
    fn from_iter<I: IntoIterator<Item = usize>>(positions: I) -> Self {
        positions.into_iter().map(Self::only).fold(Self::default(), Self::or)
    }
}

pub struct Target {
    words: Vec<String>,
    /// A system that gives raw text restores case and spacing afterwards, so those cannot be asked of its rules.
    is_folded: bool,
    known: RefCell<HashMap<Name, Positions>>,
}

impl Target {
    pub const MAX_WORDS: usize = 300;

    /// It must have at most [`Self::MAX_WORDS`].
    pub fn new(tokens: &str, is_folded: bool) -> Self {
        let spell = |word: &str| if is_folded { folded(word) } else { word.into() };
        let words = crate::corpus::words(tokens).map(spell).collect();
        Self { words, is_folded, known: RefCell::default() }
    }

    pub fn len(&self) -> usize {
        self.words.len()
    }

    /// The position before each occurrence of a word.
    pub fn before(&self, word: Name) -> Positions {
        *self.known.borrow_mut().entry(word).or_insert_with(|| {
            let text = if self.is_folded { folded(&word.text()) } else { word.text() };
            (0..self.len()).filter(|&at| self.words[at] == text).collect()
        })
    }

    /// Whether each run of words in a rule's target side occurs somewhere.
    pub fn may_fit(&self, mut tokens: impl Iterator<Item = Token>) -> bool {
        let mut reached = Positions::ALL;
        tokens.all(|token| {
            reached =
                token.word().map_or(Positions::ALL, |it| reached.and(self.before(it)).advanced());
            !reached.is_empty()
        })
    }
}
