//! Tells how much of a corpus has changed, from a few of its pairs' hashes.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// This estimates a share to within about two points.
const SIZE: usize = 1024;

/// The smallest hashes of a corpus' pairs. They are a random sample of it, and two corpora that share a
/// pair agree on whether to sample it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PairSample(BTreeSet<u64>);

impl PairSample {
    pub fn add(&mut self, hash: u64) {
        if hash <= self.limit() && self.0.insert(hash) && self.0.len() > SIZE {
            self.0.pop_last();
        }
    }

    pub fn absorb(&mut self, other: Self) {
        other.0.into_iter().for_each(|hash| self.add(hash));
    }

    /// Every hash of the corpus up to this one is in the sample.
    fn limit(&self) -> u64 {
        self.0.last().copied().filter(|_| self.0.len() >= SIZE).unwrap_or(u64::MAX)
    }

    /// The share of the larger corpus that the other lacks, from 0 to 1.
    pub fn difference(&self, other: &Self) -> f64 {
        let limit = self.limit().min(other.limit());
        let [ours, theirs] = [self, other].map(|sample| sample.0.range(..=limit).count());
        let common = self.0.intersection(&other.0).count();
        (ours.max(theirs) - common) as f64 / ours.max(theirs).max(1) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(pairs: std::ops::Range<u64>) -> PairSample {
        let mut halves = [PairSample::default(), PairSample::default()];
        for pair in pairs {
            halves[pair as usize % 2].add(xxhash_rust::xxh3::xxh3_64(&pair.to_le_bytes()));
        }
        let [mut whole, other] = halves;
        whole.absorb(other);
        whole
    }

    #[test]
    fn the_difference_is_exact_for_a_small_corpus_and_close_for_a_large_one() {
        assert_eq!(sample(0..100).difference(&sample(25..100)), 0.25);
        for (pairs, share) in
            [(0..20_000, 0.0), (200..20_200, 0.01), (0..40_000, 0.5), (0..2_000, 0.9)]
        {
            let found = sample(0..20_000).difference(&sample(pairs));
            assert!((found - share).abs() < 0.04, "{found} for {share}");
        }
    }
}
