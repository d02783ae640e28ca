//! Turns adjusted counts into probabilities and backoffs.
//!
//! p(w | c) = (count(c w) − discount) / total(c) + backoff(c) × p(w | c less its first word), where
//! backoff(c) is the part of the total that was discounted. Below unigrams every word is as likely.

use anyhow::Result;

use super::adjust::Totals;
use super::discounts::Discounts;
use super::{BEGIN, key};
use crate::corpus::WordId;
use crate::counts::{Records, Weight, Workspace};
use crate::dataflow::{Crew, Slot};
use crate::support::bytes::Sink;
use crate::support::progress::{Meter, Stage};

/// The first byte of a result's detail. The number follows as an `f32`.
pub const PROBABILITY: u8 = 0;
pub const BACKOFF: u8 = 1;

/// Sends each n-gram's probability, and each context's backoff, to their result slots.
pub fn run(crew: &mut Crew, totals: &Totals, meter: &Meter) -> Result<()> {
    let mut walk = Walk {
        discounts: totals.orders.iter().map(|order| order.discounts()).collect(),
        context: Vec::new(),
        followers: (0..).map(WordId).zip(totals.unigrams.iter().copied()).collect(),
        probabilities: vec![Vec::new(); totals.orders.len()],
        records: Records::default(),
    };
    walk.finish_context(crew)?;
    let mut workspace = Workspace::default();
    for shard in crew.own_shards(key::SHARDS) {
        crew.take(Slot::numbered(key::ADJUSTED, shard), &mut workspace)?.for_each(|count| {
            if count.opens_key {
                walk.finish_context(crew)?;
                walk.context.clear();
                walk.context.extend(key::words(&count.key));
            }
            walk.followers.push((key::word_of(&count.detail), count.weight));
            Ok(())
        })?;
        meter.add(Stage::Estimate, 1);
    }
    walk.finish_context(crew)?;
    crew.barrier().map(drop)
}

/// Goes through the contexts, each after its shorter form.
struct Walk {
    /// By the length of the context.
    discounts: Vec<Discounts>,
    /// The current context, nearest word first, and the counts of the words after it.
    context: Vec<WordId>,
    followers: Vec<(WordId, Weight)>,
    /// For each shorter form of the context, the words after it in order, with their probabilities.
    probabilities: Vec<Vec<(WordId, f64)>>,
    records: Records,
}

impl Walk {
    fn finish_context(&mut self, crew: &mut Crew) -> Result<()> {
        if self.followers.is_empty() {
            return Ok(());
        }
        let backoff = self.interpolate();
        self.followers.clear();
        // Every worker works out the unigrams, and one sends them.
        if !self.context.is_empty() {
            self.push(None, BACKOFF, backoff);
            self.send(crew, self.context.len())?;
        } else if !crew.is_first() {
            return Ok(());
        }
        for index in 0..self.probabilities[self.context.len()].len() {
            let (word, probability) = self.probabilities[self.context.len()][index];
            self.push(Some(word), PROBABILITY, if word == BEGIN { 0.0 } else { probability });
        }
        self.send(crew, self.context.len() + 1)
    }

    /// Works out the probabilities after the current context, and returns its backoff.
    fn interpolate(&mut self) -> f64 {
        let discounts = self.discounts[self.context.len()];
        let total = self.followers.iter().map(|follower| follower.1).sum::<Weight>() as f64;
        let backoff =
            self.followers.iter().map(|follower| discounts.of(follower.1)).sum::<f64>() / total;
        let (shorter, rest) = self.probabilities.split_at_mut(self.context.len());
        let lower = |word: WordId| match shorter.last() {
            // The start of a sentence is the one word that is never predicted.
            None => 1.0 / (self.followers.len() - 1) as f64,
            Some(unigrams) if shorter.len() == 1 => unigrams[word.index()].1,
            Some(words) => words[words.partition_point(|other| other.0 < word)].1,
        };
        let probability = |&(word, count): &(WordId, Weight)| {
            (word, (count as f64 - discounts.of(count)) / total + backoff * lower(word))
        };
        rest[0].clear();
        rest[0].extend(self.followers.iter().map(probability));
        backoff
    }

    /// Adds a number for the context followed by `word`, as its logarithm.
    fn push(&mut self, word: Option<WordId>, kind: u8, value: f64) {
        const NEVER: f32 = -99.0;
        let [a, b, c, d] = (value as f32).log10().clamp(NEVER, 0.0).to_le_bytes();
        self.records.push_with(
            |out| key::put(out, self.context.iter().rev().copied().chain(word)),
            |details| details.push_with(1, |out| out.put_all(&[kind, a, b, c, d])),
        );
    }

    fn send(&mut self, crew: &mut Crew, order: usize) -> Result<()> {
        crew.send(&self.records, |key| key::result_slot(order, key))?;
        self.records.clear();
        Ok(())
    }
}
