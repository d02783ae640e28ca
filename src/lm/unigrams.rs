//! A store's words, which are held in memory while it is made.
//!
//! They are numbered from the likeliest down, after the markers. So the keys that are sorted are short,
//! and a store does not depend on the order of an ARPA file's lines, or on there being one.

use anyhow::{Context, Result, ensure};

use super::arpa::Reader;
use super::entry::{Entry, UNKNOWN_PROBABILITY};
use super::{MARKERS, new_vocabulary};
use crate::corpus::{Interner, WordId, excerpt};
use crate::support::bytes::Strings;

pub struct Unigrams {
    pub words: Interner,
    pub(super) entries: Vec<Entry>,
}

/// Puts the words into a store's order. The markers must come first already.
pub(super) fn rank(unigrams: &mut [(WordId, Entry)], words: &Strings) {
    unigrams[MARKERS.len()..].sort_unstable_by(|a, b| {
        let by_text = || words.get(a.0.index()).cmp(words.get(b.0.index()));
        b.1.probability.total_cmp(&a.1.probability).then_with(by_text)
    });
}

pub(super) fn listed_twice(ngram: &str) -> String {
    format!("\"{}\" is listed twice; remove one", excerpt(ngram))
}

impl Unigrams {
    /// `ranked` is in a store's order, and has the numbers of `names`.
    pub(super) fn new(ranked: &[(WordId, Entry)], names: &Strings) -> Self {
        let mut words = Interner::default();
        ranked.iter().for_each(|(word, _)| _ = words.intern(names.get(word.index())));
        Self { words, entries: ranked.iter().map(|unigram| unigram.1).collect() }
    }

    /// Reads the first section of an ARPA file.
    pub fn read(reader: &mut Reader) -> Result<Self> {
        let (mut words, mut entries) = (new_vocabulary(), vec![None; MARKERS.len()]);
        reader.read_section(|line| {
            let number = words.intern(line.words[0].as_bytes()) as usize;
            entries.resize(words.names.len(), None);
            let entry =
                Entry { probability: line.probability, backoff: line.backoff, ..Entry::default() };
            ensure!(entries[number].replace(entry).is_none(), listed_twice(line.words[0]));
            Ok(())
        })?;
        let unlisted = Entry { probability: UNKNOWN_PROBABILITY, ..Entry::default() };
        let entries = entries.into_iter().map(|entry| entry.unwrap_or(unlisted));
        let mut ranked = Vec::from_iter((0..).map(WordId).zip(entries));
        rank(&mut ranked, &words.names);
        Ok(Self::new(&ranked, &words.names))
    }

    /// Replaces `numbers` with those of an n-gram's words.
    pub(super) fn number(&self, ngram: &[&str], numbers: &mut Vec<WordId>) -> Result<()> {
        numbers.clear();
        for word in ngram {
            let number = self.words.find(word.as_bytes()).map(WordId);
            numbers.push(number.with_context(|| {
                format!("the word \"{}\" is not among the 1-grams", excerpt(word))
            })?);
        }
        Ok(())
    }
}
