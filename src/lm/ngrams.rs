//! An ARPA file read into memory, with the flags that keep states short, ready to be stored.

use std::path::Path;

use anyhow::{Context, Result};
use hashbrown::HashMap;

use super::arpa::{self, Line};
use super::new_vocabulary;
use crate::corpus::{Interner, WordId, excerpt};

/// The log probability of an unknown word in a model with no `<unk>`, as in KenLM.
const UNKNOWN_PROBABILITY: f32 = -100.0;

/// An n-gram's base-10 logarithms, and whether it must be kept in a left or a right state.
#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub probability: f32,
    pub backoff: f32,
    /// Whether some longer n-gram ends with it.
    pub extends_left: bool,
    /// Whether it, or an n-gram that ends with it, has a continuation or a backoff.
    pub extends_right: bool,
}

#[derive(Clone, Copy)]
pub struct Ngram {
    pub first: WordId,
    /// The index of the n-gram without its first word, which is always an earlier one.
    pub rest: u32,
    pub length: usize,
    pub entry: Entry,
}

/// A model in which every run of words within an n-gram is an n-gram too.
pub struct Ngrams {
    pub order: usize,
    pub vocabulary: Interner,
    /// The unigrams come first, at their words' numbers.
    pub all: Vec<Ngram>,
    /// The index of each longer n-gram, by its `rest` and its `first` word.
    longer: HashMap<(u32, WordId), u32>,
}

impl Ngrams {
    pub fn read(path: &Path) -> Result<Self> {
        let mut ngrams = Self {
            order: 0,
            vocabulary: new_vocabulary(),
            all: Vec::new(),
            longer: HashMap::new(),
        };
        ngrams.add_unigrams();
        let mut numbers = Vec::new();
        ngrams.order = arpa::read(path, |line| ngrams.add(line, &mut numbers))?;
        ngrams.mark_right_extensions();
        Ok(ngrams)
    }

    /// Sets `extends_right` on each n-gram that has a backoff, and passes the flag on to suffixes.
    fn mark_right_extensions(&mut self) {
        for index in (0..self.all.len()).rev() {
            let Ngram { rest, length, entry, .. } = &mut self.all[index];
            entry.extends_right |= entry.backoff != 0.0 && *length < self.order;
            if *length > 1 && entry.extends_right {
                let rest = *rest as usize;
                self.all[rest].entry.extends_right = true;
            }
        }
    }

    /// Adds a unigram for each word of the vocabulary that has none yet.
    fn add_unigrams(&mut self) {
        let entry = Entry { probability: UNKNOWN_PROBABILITY, ..Entry::default() };
        let unigram = |word| Ngram { first: WordId(word as u32), rest: 0, length: 1, entry };
        self.all.extend((self.all.len()..self.vocabulary.names.len()).map(unigram));
    }

    fn add(&mut self, line: Line, numbers: &mut Vec<WordId>) -> Result<()> {
        if let [word] = line.words {
            self.vocabulary.intern(word.as_bytes());
            self.add_unigrams();
        }
        numbers.clear();
        for word in line.words {
            let number = self.vocabulary.find(word.as_bytes()).map(WordId);
            numbers.push(number.with_context(|| {
                format!("the word \"{}\" is not among the 1-grams", excerpt(word))
            })?);
        }
        anyhow::ensure!(self.all.len() < 1 << 31, "the model has more than 2^31 n-grams");
        let index = self.find_or_add(numbers);
        let entry = &mut self.all[index].entry;
        (entry.probability, entry.backoff) = (line.probability.min(0.0), line.backoff);
        Ok(())
    }

    /// A new n-gram starts with the probability that backing off would give it. It keeps that if
    /// the file has only longer forms of it, as a pruned model may.
    fn find_or_add(&mut self, words: &[WordId]) -> usize {
        let [first, rest @ ..] = words else { unreachable!("an n-gram has a word") };
        if rest.is_empty() {
            return first.index();
        }
        let rest = self.find_or_add(rest);
        if let Some(&known) = self.longer.get(&(rest as u32, *first)) {
            return known as usize;
        }
        let context = self.find_or_add(&words[..words.len() - 1]);
        self.all[rest].entry.extends_left = true;
        self.all[context].entry.extends_right = true;
        let probability =
            (self.all[rest].entry.probability + self.all[context].entry.backoff).min(0.0);
        let entry = Entry { probability, ..Entry::default() };
        self.longer.insert((rest as u32, *first), self.all.len() as u32);
        self.all.push(Ngram { first: *first, rest: rest as u32, length: words.len(), entry });
        self.all.len() - 1
    }
}

impl Entry {
    /// Packs the probability and then the backoff, with the flags hidden in their signs.
    ///
    /// A log probability is never positive, so a positive one means `extends_left`. A backoff of -0
    /// means not `extends_right`; adding 0 turns a real -0 into +0.
    pub fn pack(self) -> [u8; 8] {
        let probability =
            self.probability.abs().copysign(if self.extends_left { 1.0 } else { -1.0 });
        let backoff = if self.extends_right { self.backoff + 0.0 } else { -0.0 };
        (u64::from(probability.to_bits()) | u64::from(backoff.to_bits()) << 32).to_le_bytes()
    }

    pub fn unpack(bytes: [u8; 8]) -> Self {
        const SIGN: u32 = 1 << 31;
        let both = u64::from_le_bytes(bytes);
        let (probability, backoff) = (both as u32, (both >> 32) as u32);
        Self {
            probability: f32::from_bits(probability | SIGN),
            backoff: f32::from_bits(backoff),
            extends_left: probability & SIGN == 0,
            extends_right: backoff != SIGN,
        }
    }
}
