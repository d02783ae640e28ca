//! Scores a string from its pieces, in any order, keeping only what can still matter.
//!
//! A piece is scored as if nothing came before it. Its state remembers the n-grams at its start that
//! some context would change, and the words at its end that some continuation would need. Joining
//! two pieces corrects the first with the second. Pieces with equal states are interchangeable.

use super::ngrams::Entry;
use crate::corpus::WordId;

/// The most words of context, so one less than the highest order that can be queried.
pub const MAX_CONTEXT: usize = 5;

/// Names an n-gram in a store. A unigram's is its word's number.
pub type Node = u64;

pub trait Lookup {
    /// The n-gram of `length` words that is `first` and then `rest`.
    fn extend(&self, rest: Node, first: WordId, length: usize) -> Option<(Node, Entry)>;

    /// Starts to fetch what [`Self::extend`] will read.
    fn ask(&self, _rest: Node, _first: WordId) {}
}

#[derive(Clone, Copy, Default)]
pub struct State {
    /// The first word, the first two, and so on, with the probabilities that they were given.
    starts: [Node; MAX_CONTEXT],
    probabilities: [f32; MAX_CONTEXT],
    start_len: u8,
    /// If false, both edges hold the whole piece, and a context can reach through it.
    is_sealed: bool,
    end: End,
}

/// The last words, last first, and the backoff of the n-gram that starts at each.
#[derive(Clone, Copy, Default)]
struct End {
    words: [u32; MAX_CONTEXT],
    backoffs: [f32; MAX_CONTEXT],
    len: u8,
}

impl State {
    pub(super) fn of_word(word: WordId, entry: Entry) -> Self {
        let mut state =
            Self { is_sealed: !(entry.extends_left && entry.extends_right), ..Self::default() };
        (state.starts[0], state.probabilities[0], state.start_len) =
            (word.0.into(), entry.probability, entry.extends_left.into());
        (state.end.words[0], state.end.backoffs[0], state.end.len) =
            (word.0, entry.backoff, entry.extends_right.into());
        state
    }

    /// The same piece where nothing can come before it.
    pub(super) fn sealed(self) -> Self {
        Self { start_len: 0, is_sealed: true, ..self }
    }

    pub(super) fn is_sealed(&self) -> bool {
        self.is_sealed
    }

    /// Equal for pieces that any context changes alike. The longest n-gram stands for the others.
    pub(super) fn start(&self) -> (Node, u16) {
        let longest =
            self.start_len.checked_sub(1).map_or(0, |last| self.starts[usize::from(last)]);
        (longest, u16::from_le_bytes([self.start_len, self.is_sealed.into()]))
    }

    /// Equal for pieces that change any continuation alike.
    pub(super) fn end(&self) -> (u64, u64, u64) {
        let word = |i: u8| u64::from(self.end.words[usize::from(i)]) * u64::from(i < self.end.len);
        let shape = u16::from_le_bytes([self.end.len, self.is_sealed.into()]);
        (word(0) << 32 | word(1), word(2) << 32 | word(3), word(4) << 32 | u64::from(shape))
    }

    /// Appends `next`, and returns the correction to the two pieces' log probabilities.
    #[inline(always)]
    pub(super) fn join(&mut self, next: &Self, store: &impl Lookup) -> f32 {
        // Only an empty piece, which a rule with no target side gives, is open and has no start.
        if !self.is_sealed && self.start_len == 0 {
            *self = *next;
            return 0.0;
        }
        next.starts[..next.start_len.into()]
            .iter()
            .skip(1)
            .for_each(|&start| store.ask(start, WordId(self.end.words[0])));
        // `self.end` is kept as the context of the next word, less the words of `next` so far.
        let mut correction = 0.0;
        for index in 0..usize::from(next.start_len) {
            if self.end.len == 0 {
                break;
            }
            correction +=
                self.rescore(next.starts[index], next.probabilities[index], index + 1, store);
        }
        let kept = usize::from(self.end.len);
        if next.is_sealed || kept == 0 {
            correction += self.end.backoffs[..kept].iter().sum::<f32>();
            (self.is_sealed, self.end) = (true, next.end);
            return correction;
        }
        let (older, len) = (std::mem::replace(&mut self.end, next.end), usize::from(next.end.len));
        for (to, from) in (len..MAX_CONTEXT).zip(0..kept) {
            (self.end.words[to], self.end.backoffs[to]) = (older.words[from], older.backoffs[from]);
            self.end.len += 1;
        }
        correction
    }

    /// Extends an n-gram of `length` words into the context, and returns what that changes.
    #[inline(always)]
    fn rescore(&mut self, mut node: Node, old: f32, length: usize, store: &impl Lookup) -> f32 {
        let available = usize::from(self.end.len);
        let (mut probability, mut used, mut needed, mut extends_left) = (old, 0, 0, true);
        while used < available && extends_left {
            let Some((longer, entry)) =
                store.extend(node, WordId(self.end.words[used]), length + used + 1)
            else {
                break;
            };
            (node, probability, extends_left) = (longer, entry.probability, entry.extends_left);
            self.end.backoffs[used] = entry.backoff;
            used += 1;
            needed = if entry.extends_right { used } else { needed };
        }
        let at = usize::from(self.start_len);
        let is_open = !self.is_sealed && used == available && extends_left && at < MAX_CONTEXT;
        if is_open {
            (self.starts[at], self.probabilities[at]) = (node, probability);
            self.start_len += 1;
        }
        self.is_sealed = !is_open || needed < available;
        self.end.len = needed as u8;
        probability - old + self.end.backoffs[used..available].iter().sum::<f32>()
    }
}
