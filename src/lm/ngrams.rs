//! An ARPA file read into memory, for a command that is given one in place of a store.
//!
//! It becomes an exact store of one table. `compile` does the same out of core.

use std::path::Path;

use anyhow::{Result, ensure};
use hashbrown::HashMap;

use super::arpa::{Line, Reader, warn_of_gaps};
use super::entry::Entry;
use super::state::NgramId;
use super::unigrams::{Unigrams, listed_twice};
use super::{exact, store};
use crate::corpus::{TextOptions, WordId};

#[derive(Clone, Copy)]
struct Ngram {
    first: WordId,
    /// The index of the n-gram without its first word, which is always an earlier one.
    rest: u32,
    length: usize,
    entry: Entry,
    /// If not, the file only implies it.
    is_listed: bool,
}

/// A model in which every run of words within an n-gram is an n-gram too.
struct Ngrams {
    order: usize,
    unigrams: Unigrams,
    /// The unigrams come first, at their words' numbers.
    all: Vec<Ngram>,
    /// The index of each longer n-gram, by its `rest` and its `first` word.
    longer: HashMap<(u32, WordId), u32>,
    /// How many n-grams the file has without their contexts.
    orphans: u64,
}

/// The body of a store.
pub fn compile_in_memory(arpa: &Path, options: TextOptions) -> Result<Vec<u8>> {
    let Ngrams { unigrams, all, .. } = Ngrams::read(arpa, options)?;
    let words = unigrams.entries.len();
    let mut table = vec![exact::EMPTY_BYTE; exact::bytes_for(all.len() - words)];
    let mut ids: Vec<NgramId> = (0..words as NgramId).collect();
    for &Ngram { first, rest, entry, .. } in &all[words..] {
        ids.push((words + exact::insert(&mut table, ids[rest as usize], first, entry)) as NgramId);
    }
    let entries = Vec::from_iter(all[..words].iter().map(|ngram| ngram.entry));
    let (mut header, sections) = store::pack_words(&unigrams.words.names, &entries);
    header.ngrams.end += table.len();
    header.tables = vec![0, table.len() / exact::SLOT_BYTES];
    Ok([header.pack()?, sections, table].concat())
}

impl Ngrams {
    fn read(path: &Path, options: TextOptions) -> Result<Self> {
        let mut reader = Reader::open(path, options)?;
        let (order, unigrams) = (reader.counts.len(), Unigrams::read(&mut reader)?);
        let unigram = |(word, &entry)| Ngram {
            first: WordId(word),
            rest: 0,
            length: 1,
            entry,
            is_listed: true,
        };
        let all = (0..).zip(&unigrams.entries).map(unigram).collect();
        let mut ngrams = Self { order, unigrams, all, longer: HashMap::new(), orphans: 0 };
        let mut numbers = Vec::new();
        for _ in 1..order {
            reader.read_section(|line| ngrams.add(line, &mut numbers))?;
        }
        warn_of_gaps(path, reader.has_unknown(), ngrams.orphans);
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

    fn add(&mut self, line: Line, numbers: &mut Vec<WordId>) -> Result<()> {
        self.unigrams.number(line.words, numbers)?;
        ensure!(
            self.all.len() < 1 << 31,
            "the model has more than 2^31 n-grams; make a store of it with `lm compile`"
        );
        let (index, context) =
            (self.find_or_add(numbers), self.find_or_add(&numbers[..numbers.len() - 1]));
        self.orphans += u64::from(!self.all[context].is_listed);
        let Ngram { entry, is_listed, .. } = &mut self.all[index];
        ensure!(!std::mem::replace(is_listed, true), listed_twice(&line.words.join(" ")));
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
        self.all.push(Ngram {
            first: *first,
            rest: rest as u32,
            length: words.len(),
            entry,
            is_listed: false,
        });
        self.all.len() - 1
    }
}
