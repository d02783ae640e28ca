//! Counts n-grams, and gives the shorter ones their Kneser-Ney counts.
//!
//! An n-gram of the full order, or one that starts a sentence, keeps its count. Any other counts
//! the distinct words that have come before it.

use anyhow::Result;

use super::discounts::CountOfCounts;
use super::key;
use super::text::Text;
use crate::corpus::WordId;
use crate::counts::{Count, Records, Weight, Workspace};
use crate::dataflow::{Crew, Slot, consolidate};
use crate::support::bytes::Sink;
use crate::support::progress::{Meter, Stage};

/// The whole text's figures, which every worker has.
pub struct Totals {
    /// The adjusted count of each word.
    pub unigrams: Vec<Weight>,
    /// By order, from 1.
    pub orders: Vec<CountOfCounts>,
}

/// Leaves the adjusted counts of bigrams and above in this worker's [`key::ADJUSTED`] slots.
pub fn count(crew: &mut Crew, text: &Text, order: usize, meter: &Meter) -> Result<Totals> {
    let mut records = Records::default();
    for index in crew.own_shards(text.chunks.len()) {
        text.for_each_word(text.chunks[index], |history, word| {
            records.push_with(
                |out| key::put(out, history.iter().rev().take(order - 1).copied()),
                |details| details.push_with(1, |out| out.put_all(&key::detail(word))),
            );
        })?;
        crew.send(&records, key::context_slot)?;
        records.clear();
        meter.add(Stage::Count, 1);
    }
    crew.barrier()?;
    let (mut adjuster, mut workspace) =
        (Adjuster::new(text.vocabulary.len(), order), Workspace::default());
    for shard in crew.own_shards(key::SHARDS) {
        let adjusted = Slot::numbered(key::ADJUSTED, shard);
        let sorted = crew.take(Slot::numbered(key::RAW, shard), &mut workspace)?;
        sorted.for_each(|count| adjuster.add(count, |records| crew.keep(records, adjusted)))?;
        adjuster.close(0, |records| crew.keep(records, adjusted))?;
        meter.add(Stage::Count, 1);
    }
    adjuster.share(crew)
}

/// Walks the tree of contexts. Each is summed up, and passed to its parent, when it is left.
struct Adjuster {
    /// The current context, nearest word first.
    context: Vec<WordId>,
    /// For each length of it from 1, the words that follow it so far.
    followers: Vec<Vec<(WordId, Weight)>>,
    totals: Totals,
    records: Records,
}

impl Adjuster {
    fn new(words: usize, order: usize) -> Self {
        let totals =
            Totals { unigrams: vec![0; words], orders: vec![CountOfCounts::default(); order] };
        Self {
            context: Vec::new(),
            followers: vec![Vec::new(); order - 1],
            totals,
            records: Records::default(),
        }
    }

    fn add(&mut self, count: Count, keep: impl FnMut(&Records) -> Result<()>) -> Result<()> {
        if count.opens_key {
            let shared =
                key::words(&count.key).zip(&self.context).take_while(|(a, b)| a == *b).count();
            self.close(shared, keep)?;
            self.context.extend(key::words(&count.key).skip(shared));
        }
        self.credit(key::word_of(&count.detail), count.weight);
        Ok(())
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
    fn close(&mut self, length: usize, mut keep: impl FnMut(&Records) -> Result<()>) -> Result<()> {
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
                self.totals.orders[level + 1].add(count);
                self.credit(word, 1);
            }
            self.followers[level] = followers;
        }
        keep(&self.records)?;
        self.records.clear();
        Ok(())
    }

    /// Adds up every worker's figures.
    fn share(self, crew: &mut Crew) -> Result<Totals> {
        let mut sum = Self::new(self.totals.unigrams.len(), self.totals.orders.len()).totals;
        for (unigrams, orders) in crew.share(&(self.totals.unigrams, self.totals.orders))? {
            sum.unigrams.iter_mut().zip(unigrams).for_each(|(sum, count)| *sum += count);
            sum.orders.iter_mut().zip(&orders).for_each(|(sum, counts)| sum.absorb(counts));
        }
        sum.unigrams.iter().for_each(|&count| sum.orders[0].add(count));
        Ok(sum)
    }
}
