//! Turns adjusted counts into probabilities and backoffs.
//!
//! p(w | c) = (count(c w) − discount) / total(c) + backoff(c) × p(w | c less its first word), where
//! backoff(c) is the part of the total that was discounted or pruned. Below unigrams every word is as
//! likely.

use anyhow::Result;

use super::adjust::Adjusted;
use super::discounts::Discounts;
use super::{BEGIN, Distribution, Follower, Totals, key};
use crate::corpus::WordId;
use crate::counts::{Count, Weight};

/// Goes through the contexts, each after its shorter form, and gives each one's distribution.
pub struct Interpolator {
    /// By the length of the context.
    discounts: Vec<Discounts>,
    /// The counts after the current context: of each word that is kept, and of all the others.
    kept: Vec<Adjusted>,
    pruned: Weight,
    current: Distribution,
    /// By word.
    unigrams: Vec<f64>,
    /// For each shorter form of the context, from one word up, the words after it in order, with their
    /// probabilities.
    longer: Vec<Vec<(WordId, f64)>>,
}

fn logarithm(value: f64) -> f32 {
    const NEVER: f32 = -99.0;
    (value as f32).log10().clamp(NEVER, 0.0)
}

impl Interpolator {
    /// Works out the unigrams, which every shard needs, and returns their distribution too.
    pub fn new(totals: &Totals) -> (Self, Distribution) {
        let mut interpolator = Self {
            discounts: totals.orders().iter().map(|order| order.discounts()).collect(),
            kept: Vec::new(),
            pruned: 0,
            current: Distribution::default(),
            unigrams: vec![0.0; totals.unigrams.len()],
            longer: vec![Vec::new(); totals.longer.len() - 1],
        };
        for (word, &count) in (0..).map(WordId).zip(&totals.unigrams) {
            match totals.keeps(word) {
                true => interpolator.kept.push(Adjusted { word, count, extends_left: false }),
                false => interpolator.pruned += count,
            }
        }
        interpolator.interpolate();
        interpolator.kept = Vec::new();
        let mut unigrams = std::mem::take(&mut interpolator.current);
        unigrams.followers[BEGIN.index()].probability = logarithm(0.0);
        (interpolator, unigrams)
    }

    /// Takes in the next adjusted count.
    #[inline]
    pub fn add(
        &mut self,
        count: Count,
        give: impl FnOnce(&Distribution) -> Result<()>,
    ) -> Result<()> {
        if count.opens_key {
            self.end_context(give)?;
            self.current.context.clear();
            self.current.context.extend(key::words(&count.key));
        }
        match Adjusted::unpack(count) {
            Some(adjusted) => self.kept.push(adjusted),
            None => self.pruned = count.weight,
        }
        Ok(())
    }

    /// Gives the current context, if there is one. Call it after the last count.
    pub fn end_context(&mut self, give: impl FnOnce(&Distribution) -> Result<()>) -> Result<()> {
        if self.kept.is_empty() {
            return Ok(());
        }
        self.interpolate();
        give(&self.current)
    }

    /// Turns the counts after the current context into its distribution.
    fn interpolate(&mut self) {
        let Self { kept, current, unigrams, longer, .. } = self;
        let (length, pruned) = (current.context.len(), std::mem::take(&mut self.pruned));
        let discounts = self.discounts[length];
        let total = (kept.iter().map(|it| it.count).sum::<Weight>() + pruned) as f64;
        let backoff =
            (kept.iter().map(|it| discounts.of(it.count)).sum::<f64>() + pruned as f64) / total;
        // The start of a sentence is the one word that is never predicted.
        let uniform = 1.0 / (kept.len() - 1) as f64;
        current.backoff = logarithm(backoff);
        current.followers.clear();
        if length > 0 {
            longer[length - 1].clear();
        }
        for Adjusted { word, count, extends_left } in kept.drain(..) {
            let lower = match length {
                0 => uniform,
                1 => unigrams[word.index()],
                _ => {
                    let words = &longer[length - 2];
                    words[words.partition_point(|other| other.0 < word)].1
                }
            };
            let probability = (count as f64 - discounts.of(count)) / total + backoff * lower;
            match length {
                0 => unigrams[word.index()] = probability,
                _ => longer[length - 1].push((word, probability)),
            }
            let probability = logarithm(probability);
            current.followers.push(Follower { word, probability, extends_left });
        }
    }
}
