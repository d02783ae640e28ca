//! An ARPA file read into memory, with the flags that keep states short, ready to be stored.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use hashbrown::HashMap;

use super::arpa::{Line, Reader};
use super::{MARKERS, new_vocabulary};
use crate::corpus::{Interner, TextOptions, WordId, excerpt};
use crate::support::progress;

/// The log probability of an unknown word in a model with no `<unk>`, as in KenLM.
pub const UNKNOWN_PROBABILITY: f32 = -100.0;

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
    /// Which of the [`MARKERS`] the file has listed. They are in `all` from the start.
    has_marker: [bool; 3],
    /// How many n-grams the file has without their contexts.
    orphans: u64,
}

impl Ngrams {
    pub fn read(path: &Path, options: TextOptions) -> Result<Self> {
        let mut reader = Reader::open(path, options)?;
        let (all, longer, has_marker, orphans) = Default::default();
        let (order, vocabulary) = (reader.counts.len(), new_vocabulary());
        let mut ngrams = Self { order, vocabulary, all, longer, has_marker, orphans };
        ngrams.add_unigrams();
        let mut numbers = Vec::new();
        for _ in 0..order {
            reader.read_section(|line| ngrams.add(line, &mut numbers))?;
        }
        if !reader.has_unknown() {
            progress::warn(format_args!(
                "{} has no <unk>, so an unknown word has the log probability {UNKNOWN_PROBABILITY}",
                path.display()
            ));
        }
        if ngrams.orphans > 0 {
            progress::warn(format_args!(
                "{} lacks the contexts of {} n-gram(s), so KenLM would refuse it; they are given the probabilities of backing off",
                path.display(),
                ngrams.orphans
            ));
        }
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
        let before = self.all.len();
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
        ensure!(self.all.len() < 1 << 31, "the model has more than 2^31 n-grams");
        let index = self.find_or_add(numbers);
        let is_new = match index < MARKERS.len() {
            true => !std::mem::replace(&mut self.has_marker[index], true),
            false => index >= before,
        };
        ensure!(is_new, "\"{}\" is listed twice; remove one", excerpt(&line.words.join(" ")));
        if index > before && self.find_or_add(&numbers[..numbers.len() - 1]) >= before {
            self.orphans += 1;
        }
        let entry = &mut self.all[index].entry;
        (entry.probability, entry.backoff) = (line.probability, line.backoff);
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
