//! What must be known of all the n-grams before any table can be built.

use serde::{Deserialize, Serialize};

use super::Plan;
use super::codebook::Histogram;
use crate::corpus::WordId;
use crate::lm::randomised::{BACKOFF_CODES, Coding, Level, PROBABILITY_CODES};
use crate::lm::store::{self, Header};
use crate::lm::{Follower, Unigrams};

/// Of the n-grams that one worker has routed, or all have.
#[derive(Serialize, Deserialize)]
pub struct Survey {
    pub(super) plan: Plan,
    /// A bit for each word, which is set if a bigram ends with it.
    extends_left: Vec<u64>,
    /// The words that extend right.
    backoffs: Vec<(u32, f32)>,
    /// The number of n-grams in each table of an exact store.
    pub(super) sizes: Vec<usize>,
    /// For each level of a randomised store: its probabilities, and its backoffs.
    pub(super) histograms: Vec<[Histogram; 2]>,
}

/// What every builder of tables is told.
#[derive(Serialize, Deserialize)]
pub struct Blueprint {
    pub plan: Plan,
    /// The size of the vocabulary.
    pub(super) words: usize,
    /// By table of an exact store.
    pub(super) sizes: Vec<usize>,
    /// By level of a randomised store.
    pub(super) codings: Vec<Coding>,
}

impl Survey {
    pub(super) fn new(plan: Plan, words: usize) -> Self {
        let sizes = vec![0; if plan.fingerprint_bits.is_none() { plan.tables[0] } else { 0 }];
        let (extends_left, (backoffs, histograms)) =
            (vec![0; words.div_ceil(64)], Default::default());
        Self { plan, extends_left, backoffs, sizes, histograms }
    }

    pub(super) fn note_bigrams(&mut self, first: WordId, backoff: f32, followers: &[Follower]) {
        self.backoffs.push((first.0, backoff));
        for Follower { word, .. } in followers {
            self.extends_left[word.index() / 64] |= 1 << (word.0 % 64);
        }
    }

    pub fn plus(mut self, other: Self) -> Self {
        self.extends_left.iter_mut().zip(other.extends_left).for_each(|(ours, it)| *ours |= it);
        self.backoffs.extend(other.backoffs);
        self.sizes.iter_mut().zip(other.sizes).for_each(|(ours, it)| *ours += it);
        let theirs = other.histograms.into_iter().flatten();
        self.histograms.iter_mut().flatten().zip(theirs).for_each(|(ours, it)| ours.absorb(it));
        self
    }

    /// Also returns the sections of the store that hold its words, and a header that lacks only the places
    /// of its tables.
    pub fn conclude(self, unigrams: &Unigrams) -> (Blueprint, Header, Vec<u8>) {
        let mut entries = unigrams.entries.clone();
        for (word, entry) in entries.iter_mut().enumerate() {
            entry.extends_left = self.extends_left[word / 64] >> (word % 64) & 1 == 1;
            entry.extends_right = entry.backoff != 0.0;
        }
        for &(word, backoff) in &self.backoffs {
            let entry = &mut entries[word as usize];
            (entry.backoff, entry.extends_right) = (backoff, true);
        }
        let (mut header, sections) = store::pack_words(&unigrams.words.names, &entries);
        let codings = self.plan.fingerprint_bits.map(|bits| self.codings(bits));
        header.levels =
            codings.clone().map(|codings| codings.into_iter().map(Level::new).collect());
        let (Self { plan, sizes, .. }, codings) = (self, codings.unwrap_or_default());
        (Blueprint { plan, words: entries.len(), sizes, codings }, header, sections)
    }

    fn codings(&self, fingerprint_bits: u32) -> Vec<Coding> {
        let coding = |(level, [probabilities, backoffs]): (usize, &[Histogram; 2])| {
            let is_highest = level + 1 == self.histograms.len();
            let backoffs = (!is_highest).then(|| backoffs.codebook(BACKOFF_CODES));
            Coding::new(probabilities.codebook(PROBABILITY_CODES), backoffs, fingerprint_bits)
        };
        self.histograms.iter().enumerate().map(coding).collect()
    }
}
