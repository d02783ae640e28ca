//! Counts n-grams, and gives the shorter ones their Kneser-Ney counts.
//!
//! An n-gram of the full order, or one that starts a sentence, keeps its count. Any other counts
//! the distinct words that have come before it.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{BEGIN, CountOfCounts, END, key};
use crate::corpus::WordId;
use crate::counts::{Count, Records, Weight, consolidate};
use crate::extract::rule::put_word;
use crate::support::bytes::{Sink, Strings};

/// Figures of the whole text, or one worker's share of them.
#[derive(Default, Serialize, Deserialize)]
pub struct Totals {
    /// The adjusted count of each word.
    pub unigrams: Vec<Weight>,
    /// By order, from 1. The first is empty, since it follows from the unigrams once those are whole.
    pub longer: Vec<CountOfCounts>,
}

impl Totals {
    /// By order, from 1.
    pub fn orders(&self) -> Vec<CountOfCounts> {
        let mut orders = self.longer.clone();
        self.unigrams.iter().for_each(|&count| orders[0].add(count));
        orders
    }
}

/// Makes the counts of one sentence after another, keeping its buffers.
#[derive(Default)]
pub struct NgramCounter {
    /// The sentence and its markers, from the end backwards, as numbers and packed. A context, which is
    /// filed nearest word first, is then a stretch of the packed words that is copied in one move.
    words: Vec<WordId>,
    packed: Strings,
}

impl NgramCounter {
    /// Adds a count for each word of a sentence, and for its end, under the longest context that it has.
    pub fn push(
        &mut self,
        sentence: impl Iterator<Item = WordId>,
        order: usize,
        records: &mut Records,
    ) {
        let Self { words, packed } = self;
        words.clear();
        words.extend([BEGIN].into_iter().chain(sentence).chain([END]));
        words.reverse();
        packed.clear();
        words.iter().for_each(|&word| packed.push_with(|out| put_word(out, word)));
        packed.pad();
        for (position, &word) in words[..words.len() - 1].iter().enumerate() {
            records.push_with(
                |out| {
                    packed.copy(position + 1, words.len().min(position + order), out);
                    key::put(out, None);
                },
                |details| details.push_with(1, |out| out.put_all(&key::detail(word))),
            );
        }
    }
}

/// Turns the sums of those counts, in order, into the adjusted counts of bigrams and above.
///
/// The contexts form a tree, in which a context's parent lacks its furthest word. Key order walks that
/// tree, so each context is complete when it is left, and is then passed to its parent.
pub struct Adjuster {
    /// The current context, nearest word first.
    context: Vec<WordId>,
    /// For each length of it from 1, the words that follow it so far.
    followers: Vec<Vec<(WordId, Weight)>>,
    pub totals: Totals,
    records: Records,
}

impl Adjuster {
    /// `totals.unigrams` must be given a place for each word before anything is added.
    pub fn new(order: usize) -> Self {
        let totals = Totals { unigrams: Vec::new(), longer: vec![CountOfCounts::default(); order] };
        Self {
            context: Vec::new(),
            followers: vec![Vec::new(); order - 1],
            totals,
            records: Records::default(),
        }
    }

    /// Takes in the next sum, and now and then gives `keep` the adjusted counts that are complete.
    pub fn add(&mut self, count: Count, keep: impl FnMut(&Records) -> Result<()>) -> Result<()> {
        if count.opens_key {
            let shared =
                key::words(&count.key).zip(&self.context).take_while(|(a, b)| a == *b).count();
            self.close(shared);
            self.context.extend(key::words(&count.key).skip(shared));
        }
        self.credit(key::word_of(&count.detail), count.weight);
        if self.records.is_batch() { self.hand_on(keep) } else { Ok(()) }
    }

    /// Adds to the count of a word after the current context.
    fn credit(&mut self, word: WordId, weight: Weight) {
        let Some(level) = self.context.len().checked_sub(1) else {
            return self.totals.unigrams[word.index()] += weight;
        };
        let followers = &mut self.followers[level];
        // Summing before each growth keeps the list no longer than a few vocabularies.
        if followers.len() == followers.capacity() {
            consolidate(followers);
            followers.reserve(followers.len());
        }
        followers.push((word, weight));
    }

    /// Leaves every context longer than `length`.
    fn close(&mut self, length: usize) {
        while self.context.len() > length {
            let level = self.context.len() - 1;
            let mut followers = std::mem::take(&mut self.followers[level]);
            consolidate(&mut followers);
            self.records.push_with(
                |out| key::put(out, self.context.iter().copied()),
                |details| {
                    followers.iter().for_each(|&(word, n)| {
                        details.push_with(n, |out| out.put_all(&key::detail(word)))
                    })
                },
            );
            self.context.pop();
            for (word, count) in followers.drain(..) {
                self.totals.longer[level + 1].add(count);
                self.credit(word, 1);
            }
            self.followers[level] = followers;
        }
    }

    fn hand_on(&mut self, keep: impl FnOnce(&Records) -> Result<()>) -> Result<()> {
        keep(&self.records)?;
        self.records.clear();
        Ok(())
    }

    /// Completes the contexts that are open, at the end of a shard.
    pub fn end_shard(&mut self, keep: impl FnMut(&Records) -> Result<()>) -> Result<()> {
        self.close(0);
        self.hand_on(keep)
    }
}
