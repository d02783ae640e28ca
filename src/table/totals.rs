//! The total count of each target side, stored as hash tables that are searched in place.
//!
//! Rules are stored by source side, so scoring them looks these up at random, once for each rule.
//! That is why they are not compressed. A part is its entries in order of hash, then the offset of
//! each bucket and of the end, then the number of buckets.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use memmap2::MmapMut;
use xxhash_rust::xxh3::xxh3_64;

use super::{Collection, Part, SegmentWriter, Shards, Table};
use crate::bytes::{Piece, Strings, Unpacker, put_varint};
use crate::counts::{Count, Records, Sorted, Weight, weight, zeroed_memory};
use crate::extract::rule::{self, END};
use crate::parallel::in_order;

const ENTRIES_PER_BUCKET: usize = 4;

/// The bytes of hash that lead a record's key, so that sorting the keys fills the buckets in order.
const HASH: usize = 4;

/// Appends the name of a target side's total: the side without its gap numbers.
#[inline(always)]
pub fn put_name(out: &mut Vec<u8>, target: Piece) {
    rule::put_without_gap_numbers(out, target);
}

/// The hash that picks a name's shard, and the one that picks its bucket.
#[inline(always)]
fn hashes(name: &[u8]) -> (u32, u32) {
    let hash = xxh3_64(name);
    (hash as u32, (hash >> 32) as u32)
}

pub fn shard(name: &[u8], shards: usize) -> usize {
    Shards::pick(hashes(name).0, shards)
}

/// Makes the record that adds `weight` to a named total, and returns its shard.
#[inline(always)]
pub fn push_record(records: &mut Records, name: Piece, weight: Weight, shards: usize) -> usize {
    let (route, bucket) = hashes(&name);
    let key = |key: &mut Vec<u8>| {
        key.extend_from_slice(&bucket.to_be_bytes());
        name.put::<16>(key);
        key.push(END);
    };
    records.push_with(key, |details| details.push_with(weight, |_| {}));
    Shards::pick(route, shards)
}

/// Builds one part after another from sorted records.
#[derive(Default)]
pub struct PartWriter {
    bytes: Vec<u8>,
    /// Each entry's bucket hash and offset.
    entries: Vec<(u32, u32)>,
    offsets: Vec<u32>,
}

impl PartWriter {
    /// Writes the sums of records made by [`push_record`] as one shard.
    pub fn write(&mut self, sums: Sorted, segment: &mut SegmentWriter, shard: usize) -> Result<()> {
        sums.for_each(|count| {
            self.push(count);
            Ok(())
        })?;
        self.finish(segment, shard)
    }

    #[inline]
    fn push(&mut self, Count { key, weight, .. }: Count) {
        let hash = u32::from_be_bytes(*key.first_chunk().expect("the key starts with a hash"));
        self.entries.push((hash, self.bytes.len() as u32));
        let name = key.slice(HASH, key.len() - 1);
        put_varint(&mut self.bytes, name.len() as u64);
        name.put::<16>(&mut self.bytes);
        weight::put(&mut self.bytes, weight);
    }

    fn finish(&mut self, segment: &mut SegmentWriter, shard: usize) -> Result<()> {
        if self.entries.is_empty() {
            return Ok(());
        }
        let end = u32::try_from(self.bytes.len())
            .context("the table has outgrown its number of shards; extract again with --rebuild")?;
        let buckets = self.entries.len().div_ceil(ENTRIES_PER_BUCKET);
        self.offsets.clear();
        self.offsets.resize(buckets + 1, end);
        for &(hash, offset) in self.entries.iter().rev() {
            self.offsets[Shards::pick(hash, buckets)] = offset;
        }
        // An empty bucket starts where the next one does.
        (0..buckets).rev().for_each(|i| self.offsets[i] = self.offsets[i].min(self.offsets[i + 1]));
        self.offsets.push(buckets as u32);
        self.bytes.extend(self.offsets.iter().flat_map(|offset| offset.to_le_bytes()));
        segment.add_part(Collection::Totals, shard, &self.bytes)?;
        self.bytes.clear();
        self.entries.clear();
        Ok(())
    }
}

/// Where a part lies in a buffer.
#[derive(Clone, Copy)]
struct Layout {
    start: usize,
    offsets: usize,
    buckets: usize,
}

#[inline(always)]
fn number_at(bytes: &[u8], at: usize) -> usize {
    u32::from_le_bytes(Unpacker(&bytes[at..]).array()) as usize
}

impl Layout {
    fn of(part: &[u8], start: usize) -> Self {
        let buckets = number_at(part, part.len() - 4);
        Self { start, offsets: start + part.len() - 4 * (buckets + 2), buckets }
    }

    #[inline(always)]
    fn bucket(self, bytes: &[u8], hash: u32) -> Range<usize> {
        let at = self.offsets + 4 * Shards::pick(hash, self.buckets);
        self.start + number_at(bytes, at)..self.start + number_at(bytes, at + 4)
    }
}

/// Visits the name and total of each entry of a part.
pub fn for_each_entry(part: &[u8], mut visit: impl FnMut(Piece, Weight)) {
    let mut from = Unpacker(&part[..Layout::of(part, 0).offsets]);
    while !from.is_empty() {
        visit(from.piece(), weight::take(&mut from));
    }
}

/// The size of one shard's totals.
pub fn shard_bytes(table: &Table, shard: usize) -> usize {
    table.parts(Collection::Totals, shard).iter().map(|part| part.extent.len as usize).sum()
}

/// The totals of some shards, in memory.
pub struct Totals {
    bytes: MmapMut,
    /// For each shard of the table, its parts if it was loaded.
    layouts: Vec<Vec<Layout>>,
}

/// The buckets that a batch of look-ups has to search: the name's position, and the bucket.
#[derive(Default)]
pub struct Probes(Vec<(usize, Range<usize>)>);

impl Totals {
    pub fn load(table: &Table, shards: Range<usize>, threads: usize) -> Result<Self> {
        let size: usize = shards.clone().map(|shard| shard_bytes(table, shard)).sum();
        // One spare byte lets `look_up` touch the end of any bucket.
        let mut bytes = zeroed_memory(size + 1)?;
        let (mut rest, mut start) = (&mut bytes[..], 0);
        let parts = shards.flat_map(|shard| {
            table.parts(Collection::Totals, shard).iter().map(move |part| (shard, part))
        });
        let tasks = parts.map(|(shard, part)| {
            let room = rest.split_off_mut(..part.extent.len as usize).expect("sized above");
            start += room.len();
            (shard, part, start - room.len(), room)
        });
        let reader = || {
            |(shard, part, start, room): (usize, &Part, usize, &mut [u8]),
             emit: &mut dyn FnMut(_) -> _| {
                part.store.read_into(part.extent, room)?;
                emit((shard, Layout::of(room, start)))
            }
        };
        let mut layouts = vec![Vec::new(); table.shards(Collection::Totals)];
        in_order(tasks, threads, 1, reader, |(shard, layout): (usize, Layout)| {
            layouts[shard].push(layout);
            Ok(())
        })?;
        Ok(Self { bytes, layouts })
    }

    /// Fills `totals` with the total of each name.
    ///
    /// Each look-up misses the cache twice. Doing one step for the whole batch at a time, with no
    /// branch on what was loaded, lets the processor overlap those misses.
    pub fn look_up(
        &self,
        names: &Strings,
        probes: &mut Probes,
        totals: &mut Vec<Weight>,
    ) -> Result<()> {
        let bytes = &self.bytes[..];
        probes.0.clear();
        for (index, name) in names.iter().enumerate() {
            let (route, hash) = hashes(name);
            for layout in &self.layouts[Shards::pick(route, self.layouts.len())] {
                probes.0.push((index, layout.bucket(bytes, hash)));
            }
        }
        let touch = |sum, (_, bucket): &(usize, Range<usize>)| {
            sum ^ bytes[bucket.start] ^ bytes[bucket.end]
        };
        std::hint::black_box(probes.0.iter().fold(0, touch));
        totals.clear();
        totals.resize(names.len(), 0);
        for (index, bucket) in &probes.0 {
            totals[*index] += find(bytes, bucket, names.get(*index));
        }
        ensure!(
            totals.iter().all(|&total| total > 0),
            "the table has a rule with no target total; extract again with --rebuild"
        );
        Ok(())
    }
}

#[inline(always)]
fn find(bytes: &[u8], bucket: &Range<usize>, name: &[u8]) -> Weight {
    let mut from = Unpacker(&bytes[bucket.start..]);
    while bytes.len() - from.0.len() < bucket.end {
        let (candidate, total) = (from.sized(), weight::take(&mut from));
        if candidate == name {
            return total;
        }
    }
    0
}
