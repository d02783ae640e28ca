//! Turns adjusted counts into probabilities and backoffs.
//!
//! p(w | c) = (count(c w) − discount) / total(c) + backoff(c) × p(w | c less its first word), where
//! backoff(c) is the part of the total that was discounted. Below unigrams every word is as likely.

use anyhow::Result;

use super::discounts::Discounts;
use super::{BEGIN, Totals, key};
use crate::corpus::WordId;
use crate::counts::{Count, Records, Weight};
use crate::extract::rule::put_word;
use crate::support::bytes::{Sink, Strings};

/// The first byte of a result's detail. The number follows as an `f32`.
pub const PROBABILITY: u8 = 0;
pub const BACKOFF: u8 = 1;

/// Goes through the contexts, each after its shorter form. It gives each n-gram's probability, and each
/// context's backoff, to a function that takes the order of the n-grams and their records.
pub struct Interpolator {
    /// By the length of the context.
    discounts: Vec<Discounts>,
    /// The current context, nearest word first, and the counts of the words after it.
    context: Vec<WordId>,
    followers: Vec<(WordId, Weight)>,
    /// One string: the context packed in reading order, which starts the key of each of its n-grams.
    packed_context: Strings,
    /// For each shorter form of the context, the words after it in order, with their probabilities.
    probabilities: Vec<Vec<(WordId, f64)>>,
    /// What has yet to be given, by order from 1.
    records: Vec<Records>,
}

impl Interpolator {
    /// Works out the unigrams, which every shard needs.
    pub fn new(totals: &Totals) -> Self {
        let mut interpolator = Self {
            discounts: totals.orders().iter().map(|order| order.discounts()).collect(),
            context: Vec::new(),
            packed_context: Strings::default(),
            followers: (0..).map(WordId).zip(totals.unigrams.iter().copied()).collect(),
            probabilities: vec![Vec::new(); totals.longer.len()],
            records: totals.longer.iter().map(|_| Records::default()).collect(),
        };
        interpolator.interpolate();
        interpolator.followers.clear();
        interpolator.pack_context();
        interpolator
    }

    /// Has the unigrams' probabilities given too. Call it on one worker only, before anything is added.
    pub fn include_unigrams(&mut self) {
        self.push_probabilities();
    }

    /// Takes in the next adjusted count.
    pub fn add(
        &mut self,
        count: Count,
        mut give: impl FnMut(usize, &Records) -> Result<()>,
    ) -> Result<()> {
        if count.opens_key {
            self.end_context();
            for (order, records) in (1..).zip(&mut self.records).filter(|it| it.1.is_batch()) {
                give(order, records)?;
                records.clear();
            }
            self.context.clear();
            self.context.extend(key::words(&count.key));
        }
        self.followers.push((key::word_of(&count.detail), count.weight));
        Ok(())
    }

    /// Gives all that is left, after the last count.
    pub fn finish(mut self, mut give: impl FnMut(usize, &Records) -> Result<()>) -> Result<()> {
        self.end_context();
        (1..).zip(&self.records).try_for_each(|(order, records)| give(order, records))
    }

    fn end_context(&mut self) {
        if !self.followers.is_empty() {
            let backoff = self.interpolate();
            self.followers.clear();
            self.pack_context();
            self.push(None, BACKOFF, backoff);
            self.push_probabilities();
        }
    }

    fn pack_context(&mut self) {
        self.packed_context.clear();
        self.packed_context
            .push_with(|out| self.context.iter().rev().for_each(|&word| put_word(out, word)));
        self.packed_context.pad();
    }

    fn push_probabilities(&mut self) {
        for index in 0..self.probabilities[self.context.len()].len() {
            let (word, probability) = self.probabilities[self.context.len()][index];
            self.push(Some(word), PROBABILITY, if word == BEGIN { 0.0 } else { probability });
        }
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
        let order = self.context.len() + usize::from(word.is_some());
        self.records[order - 1].push_with(
            |out| {
                self.packed_context.copy(0, 1, out);
                key::put(out, word);
            },
            |details| details.push_with(1, |out| out.put_all(&[kind, a, b, c, d])),
        );
    }
}
