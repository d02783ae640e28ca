//! Adds up a worker's counts of word pairs before they are exchanged, in a fixed amount of memory.
//!
//! Each pair has one slot, and sends on whichever other pair it finds there. Common pairs stay in theirs for
//! long, so most counts never leave the worker alone.

use anyhow::Result;

use crate::align::{Level, PairCount};
use crate::counts::{Count, Weight};
use crate::engine::{Outbox, Round};
use crate::support::bytes::prefetch;

pub const SHARDS: usize = 256;

/// More would not fit in the processor's cache, and would save few counts.
const MAX_SLOTS: usize = 1 << 21;

/// A level in the top bit, then a source number in 31 bits, and then a target number.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct PairKey(u64);

impl PairKey {
    pub fn new(level: Level, [source, target]: [u32; 2]) -> Self {
        Self((level as u64) << 63 | u64::from(source) << 32 | u64::from(target))
    }

    fn hash(self) -> u64 {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        (self.0 ^ self.0 >> 29).wrapping_mul(GOLDEN_RATIO)
    }

    /// The record's key starts with a hash, which spreads the keys over the sorter's buckets.
    fn send(self, count: Weight, outbox: &Outbox) -> Result<()> {
        let ([shard, first, second, ..], mut key) = (self.hash().to_be_bytes(), [0; 10]);
        key[..2].copy_from_slice(&[first, second]);
        key[2..].copy_from_slice(&self.0.to_be_bytes());
        outbox.send(shard.into(), &key, &[], count)
    }

    /// The level and the pair of a sum of such records.
    pub fn read(sum: &Count) -> (usize, PairCount) {
        let key = u64::from_be_bytes(*sum.key.last_chunk().expect("it was sent whole"));
        let ids = [(key << 1 >> 33) as u32, key as u32];
        ((key >> 63) as usize, PairCount { ids, count: sum.weight as u64 })
    }
}

pub struct Combiner {
    /// A slot is empty if its count is zero.
    slots: Vec<(PairKey, Weight)>,
    outbox: Outbox,
}

impl Combiner {
    /// It is for a text of so many `words`, and takes at most so many `bytes`.
    pub fn new(outbox: Outbox, words: usize, bytes: usize) -> Self {
        let slots = (bytes / size_of::<(PairKey, Weight)>()).min(2 * words).clamp(1, MAX_SLOTS);
        Self { slots: vec![Default::default(); slots], outbox }
    }

    fn slot_of(&self, key: PairKey) -> usize {
        (((key.hash() >> 32) * self.slots.len() as u64) >> 32) as usize
    }

    pub fn add_all(&mut self, counts: &[(PairKey, u8)]) -> Result<()> {
        counts.iter().for_each(|&(key, _)| prefetch(&self.slots, self.slot_of(key)));
        for &(key, count) in counts {
            let at = self.slot_of(key);
            let slot = &mut self.slots[at];
            if slot.0 != key {
                send_any(std::mem::replace(slot, (key, 0)), &self.outbox)?;
            }
            slot.1 += Weight::from(count);
        }
        Ok(())
    }

    /// Sends a round of what it holds, after which nothing may be added. Returns whether that was the last.
    pub fn drain(&mut self, round: &Round) -> Result<bool> {
        const BETWEEN_CHECKS: usize = 1024;
        while !self.slots.is_empty() && !round.is_full() {
            let some = self.slots.len().saturating_sub(BETWEEN_CHECKS)..;
            self.slots.drain(some).try_for_each(|slot| send_any(slot, &self.outbox))?;
        }
        Ok(self.slots.is_empty())
    }
}

fn send_any((key, count): (PairKey, Weight), outbox: &Outbox) -> Result<()> {
    if count > 0 { key.send(count, outbox) } else { Ok(()) }
}
