//! Finds the count of two words, which the aligner does for every two words of every sentence pair.
//!
//! Each source word has a small hash table of its own, so a sentence's lookups for a rare word share one
//! line of the cache. A bucket is searched by one vector comparison, and is seldom full, so a lookup has
//! no branch that is hard to predict.

use super::PairCount;
use super::counts::CERTAIN;

const SLOTS: usize = 8;

/// The mean number of slots in use, at most.
const LOAD: usize = 4;

const EMPTY: u32 = u32::MAX;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Bucket {
    /// They are filled from the first.
    targets: [u32; SLOTS],
    /// The bits of floats, which are never zero.
    counts: [u32; SLOTS],
}

pub struct PairTable {
    /// Where each source word's buckets start, and then where the last ones end.
    bounds: Vec<usize>,
    buckets: Vec<Bucket>,
}

#[inline(always)]
fn home(target: u32, buckets: usize) -> usize {
    const GOLDEN_RATIO: u32 = 0x9e37_79b1;
    ((u64::from(target.wrapping_mul(GOLDEN_RATIO)) * buckets as u64) >> u32::BITS) as usize
}

impl PairTable {
    /// The memory that a pair takes, beside one bucket for each source word.
    pub const PAIR_BYTES: usize = size_of::<Bucket>() / LOAD;

    /// The pairs must be distinct, and their source words below `sources`.
    pub fn new(pairs: &[PairCount], sources: usize) -> Self {
        let mut bounds = vec![0; sources + 1];
        pairs.iter().for_each(|pair| bounds[pair.ids[0] as usize + 1] += 1);
        for source in 0..sources {
            bounds[source + 1] = bounds[source] + 1 + bounds[source + 1] / LOAD;
        }
        let empty = Bucket { targets: [EMPTY; SLOTS], counts: [0; SLOTS] };
        let mut table = Self { buckets: vec![empty; bounds[sources]], bounds };
        pairs.iter().for_each(|pair| table.insert(pair));
        table
    }

    fn insert(&mut self, &PairCount { ids: [source, target], count }: &PairCount) {
        let own = self.bounds[source as usize]..self.bounds[source as usize + 1];
        let buckets = &mut self.buckets[own];
        let (before, from_home) = buckets.split_at_mut(home(target, buckets.len()));
        let mut open = from_home.iter_mut().chain(before).filter(|it| it.targets.contains(&EMPTY));
        let bucket = open.next().expect("half of the slots are spare");
        let slot = bucket.targets.partition_point(|&target| target != EMPTY);
        (bucket.targets[slot], bucket.counts[slot]) = (target, (count as f32 / CERTAIN).to_bits());
    }

    /// Gives the links that are expected between a source word and each of some target words.
    #[inline(always)]
    pub fn find(&self, source: u32, targets: &[u32], counts: &mut [f32]) {
        let buckets = &self.buckets[self.bounds[source as usize]..self.bounds[source as usize + 1]];
        for (&target, count) in targets.iter().zip(counts) {
            let mut at = home(target, buckets.len());
            *count = loop {
                let (bucket, mut bits) = (&buckets[at], 0);
                for slot in 0..SLOTS {
                    bits |= bucket.counts[slot] * u32::from(bucket.targets[slot] == target);
                }
                if bucket.targets[SLOTS - 1] == EMPTY || bits != 0 {
                    break f32::from_bits(bits);
                }
                at = (at + 1) % buckets.len();
            };
        }
    }
}
