//! Which n-grams a model leaves out, as with the `--prune` and `--limit_vocab_file` of KenLM's `lmplz`.
//!
//! An n-gram is *pruned* if it occurs too seldom or has a word that is not allowed. It still counts
//! towards the discounts and the shorter n-grams, and all its count goes to its context's backoff.

use std::path::Path;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::{MARKERS, MAX_ORDER};
use crate::corpus::{Interner, LineReader, TextOptions, WordId, words};
use crate::counts::Weight;
use crate::support::bytes::Strings;

/// For each order from 1, an n-gram is pruned if it occurs no more often than this.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Thresholds([Weight; MAX_ORDER]);

impl Thresholds {
    /// The last that is given holds for the higher orders too.
    pub fn new(given: &[u64], order: usize) -> Result<Self> {
        ensure!(
            given.len() <= order,
            "there are {} pruning thresholds, but the order is {order}; give at most one for each order",
            given.len()
        );
        ensure!(
            given.is_sorted(),
            "the pruning thresholds {given:?} fall, which would keep an n-gram without its parts; make each at least the one before"
        );
        let of = |index| given.get(index).or(given.last()).copied().unwrap_or(0);
        Ok(Self(std::array::from_fn(|index| of(index).try_into().unwrap_or(Weight::MAX))))
    }
}

/// Reads a list of words, separated by spaces or lines.
pub fn read_vocabulary(path: &Path, options: TextOptions) -> Result<Interner> {
    let (mut reader, mut allowed) = (LineReader::open(path, options)?, Interner::default());
    while let Some(line) = reader.next_line()? {
        words(&line).for_each(|word| _ = allowed.intern(word.as_bytes()));
    }
    ensure!(allowed.names.len() > 0, "{} is empty; check the path", path.display());
    Ok(allowed)
}

#[derive(Default)]
pub struct Pruner {
    thresholds: Thresholds,
    /// By word. It is empty if all are allowed.
    is_allowed: Vec<bool>,
}

impl Pruner {
    pub fn new(thresholds: Thresholds, words: &Strings, allowed: Option<&Interner>) -> Self {
        let Some(allowed) = allowed else { return Self { thresholds, is_allowed: Vec::new() } };
        let allows = |(number, word)| number < MARKERS.len() || allowed.find(word).is_some();
        Self { thresholds, is_allowed: words.iter().enumerate().map(allows).collect() }
    }

    pub(super) fn allows(&self, word: WordId) -> bool {
        self.is_allowed.get(word.index()).is_none_or(|&it| it)
    }

    pub(super) fn threshold(&self, order: usize) -> Weight {
        self.thresholds.0[order - 1]
    }

    pub(super) fn may_prune_words(&self) -> bool {
        self.threshold(1) > 0 || !self.is_allowed.is_empty()
    }
}
