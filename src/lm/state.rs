//! The state that lets a sentence be scored from its phrases, joined in any order.
//!
//! A *phrase* is any run of words, and is scored as if nothing came before it. Its *left state* has
//! the n-grams at its start whose probability earlier words could still change. Its *right state*
//! has the words at its end that could be the context of later ones. Joining two phrases rescores
//! the second's left state in the context of the first's right state.
//!
//! Both halves are as short as the model allows, so that as many phrases as possible have equal
//! states, and can be recombined.

use super::entry::Entry;
use crate::corpus::WordId;

/// The most words of context, so one less than the highest order that can be queried.
pub const MAX_CONTEXT: usize = 5;

/// Identifies an n-gram within a store. A unigram's id is its word's number.
pub type NgramId = u64;

/// A store of n-grams, each of which is found from the n-gram without its first word.
pub trait Lookup {
    /// The n-gram of `length` words that is `first` and then `rest`.
    fn extend(&self, rest: NgramId, first: WordId, length: usize) -> Option<(NgramId, Entry)>;

    /// Starts to load into the processor's cache what [`Self::extend`] will read.
    fn prefetch(&self, _rest: NgramId, _first: WordId) {}
}

#[derive(Clone, Copy, Default)]
pub struct State {
    /// The left state: the first word, the first two, and so on.
    left_ngrams: [NgramId; MAX_CONTEXT],
    /// The probability that each of those has been given so far.
    left_probabilities: [f32; MAX_CONTEXT],
    left_len: u8,
    /// A phrase is *sealed* if words before it cannot affect the scores of words after it. If it is
    /// not, each half of the state holds the whole phrase.
    is_sealed: bool,
    right: RightState,
}

/// The last words, last first, and the backoff of the n-gram from each of them to the end.
#[derive(Clone, Copy, Default)]
struct RightState {
    words: [u32; MAX_CONTEXT],
    backoffs: [f32; MAX_CONTEXT],
    len: u8,
}

/// Equal for phrases whose scores any earlier words would change alike.
#[derive(PartialEq, Eq, Hash)]
pub struct LeftKey {
    /// The longest n-gram of the left state, which implies the others.
    longest: NgramId,
    len_and_sealed: u16,
}

/// Equal for phrases that give any later words the same scores. It holds the right state's words,
/// its length and whether it is sealed, two to a number so that it hashes in three steps.
#[derive(PartialEq, Eq, Hash)]
pub struct RightKey(u64, u64, u64);

impl State {
    pub(super) fn of_word(word: WordId, entry: Entry) -> Self {
        let is_sealed = !(entry.extends_left && entry.extends_right);
        let mut state = Self { is_sealed, ..Self::default() };
        state.left_ngrams[0] = word.0.into();
        state.left_probabilities[0] = entry.probability;
        state.left_len = entry.extends_left.into();
        state.right.words[0] = word.0;
        state.right.backoffs[0] = entry.backoff;
        state.right.len = entry.extends_right.into();
        state
    }

    /// The state of the same phrase where nothing can come before it.
    pub(super) fn at_sentence_start(self) -> Self {
        Self { left_len: 0, is_sealed: true, ..self }
    }

    pub(super) fn is_sealed(&self) -> bool {
        self.is_sealed
    }

    pub(super) fn left_key(&self) -> LeftKey {
        let last = usize::from(self.left_len).checked_sub(1);
        LeftKey {
            longest: last.map_or(0, |last| self.left_ngrams[last]),
            len_and_sealed: u16::from_le_bytes([self.left_len, self.is_sealed.into()]),
        }
    }

    pub(super) fn right_key(&self) -> RightKey {
        let RightState { words, len, .. } = self.right;
        // The array may have stale words beyond `len`, which must count as zero.
        let word = |index: u8| words[usize::from(index)] * u32::from(index < len);
        let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
        let len_and_sealed = u16::from_le_bytes([len, self.is_sealed.into()]).into();
        RightKey(pair(word(0), word(1)), pair(word(2), word(3)), pair(word(4), len_and_sealed))
    }

    /// Appends `next`, and returns the correction to the sum of the two phrases' log probabilities.
    pub(super) fn join(&mut self, next: &Self, store: &impl Lookup) -> f32 {
        // A rule with no target side gives an empty phrase.
        let is_empty = !self.is_sealed && self.left_len == 0;
        if is_empty {
            *self = *next;
            return 0.0;
        }
        for &ngram in next.left_ngrams[..next.left_len.into()].iter().skip(1) {
            store.prefetch(ngram, WordId(self.right.words[0]));
        }
        // In this loop, `self.right` shrinks to those of its words that can still be the context of
        // the next word of `next`.
        let mut correction = 0.0;
        for index in 0..usize::from(next.left_len) {
            if self.right.len == 0 {
                break;
            }
            let (ngram, old) = (next.left_ngrams[index], next.left_probabilities[index]);
            correction += self.rescore(ngram, old, index + 1, store);
        }
        let kept = usize::from(self.right.len);
        if next.is_sealed || kept == 0 {
            correction += self.right.backoffs[..kept].iter().sum::<f32>();
            (self.is_sealed, self.right) = (true, next.right);
            return correction;
        }
        // `next` is short enough that the words before it stay in the right state, behind its own.
        let older = std::mem::replace(&mut self.right, next.right);
        for (to, from) in (usize::from(next.right.len)..MAX_CONTEXT).zip(0..kept) {
            self.right.words[to] = older.words[from];
            self.right.backoffs[to] = older.backoffs[from];
            self.right.len += 1;
        }
        correction
    }

    /// Extends an n-gram of `length` words leftwards into the right state, as far as the model has
    /// it. Returns the change from its `old` log probability.
    fn rescore(&mut self, mut ngram: NgramId, old: f32, length: usize, store: &impl Lookup) -> f32 {
        let available = usize::from(self.right.len);
        let (mut probability, mut extends_left) = (old, true);
        // How many words of context have matched, and how many of those the next word can use.
        let (mut used, mut needed) = (0, 0);
        while used < available && extends_left {
            let Some((longer, entry)) =
                store.extend(ngram, WordId(self.right.words[used]), length + used + 1)
            else {
                break;
            };
            (ngram, probability, extends_left) = (longer, entry.probability, entry.extends_left);
            self.right.backoffs[used] = entry.backoff;
            used += 1;
            needed = if entry.extends_right { used } else { needed };
        }
        // An n-gram that reaches the start of the phrase, and could go on, joins the left state.
        let at = usize::from(self.left_len);
        let joins_left = !self.is_sealed && used == available && extends_left && at < MAX_CONTEXT;
        if joins_left {
            (self.left_ngrams[at], self.left_probabilities[at]) = (ngram, probability);
            self.left_len += 1;
        }
        self.is_sealed = !joins_left || needed < available;
        self.right.len = needed as u8;
        probability - old + self.right.backoffs[used..available].iter().sum::<f32>()
    }
}
