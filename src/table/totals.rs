//! The total count of each target side, stored as hash tables that are searched in place.
//!
//! Rules are stored by source side, so scoring them looks these up at random, once for each rule.
//! That is why they are not compressed. A part is its entries in order of hash, then the offset of
//! each bucket and of the end, then the number of buckets. After that comes a checksum for each
//! page of it, so that a decoder can check the little that it reads.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result, ensure};
use memmap2::{Mmap, MmapMut};
use xxhash_rust::xxh3::xxh3_64;

use super::{Collection, Part, SegmentWriter, Shards, Table};
use crate::bytes::{Piece, Strings, Unpacker, put_varint};
use crate::counts::{Count, Records, Sorted, Weight, map_file, weight, zeroed_memory};
use crate::extract::rule::{self, END};
use crate::parallel::in_order;

const NO_TOTAL: &str = "the table has a rule with no target total; extract again with --rebuild";

const ENTRIES_PER_BUCKET: usize = 4;

const PAGE: usize = 1024;

fn page_checksum(page: &[u8]) -> [u8; 4] {
    (xxh3_64(page) as u32).to_le_bytes()
}

/// The length of a part without its pages' checksums.
fn body_len(part: &[u8]) -> usize {
    part.len() - 4 * part.len().div_ceil(PAGE + 4)
}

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
        let checksums: Vec<_> = self.bytes.chunks(PAGE).flat_map(page_checksum).collect();
        self.bytes.extend(checksums);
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
        let part = &part[..body_len(part)];
        let buckets = number_at(part, part.len() - 4);
        Self { start, offsets: start + part.len() - 4 * (buckets + 2), buckets }
    }

    /// Where the offsets of a bucket's start and end are.
    #[inline(always)]
    fn offset_of(self, hash: u32) -> usize {
        self.offsets + 4 * Shards::pick(hash, self.buckets)
    }

    #[inline(always)]
    fn bucket(self, bytes: &[u8], hash: u32) -> Range<usize> {
        let at = self.offset_of(hash);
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
        ensure!(totals.iter().all(|&total| total > 0), NO_TOTAL);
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

/// All the totals, mapped, for a reader that wants only a few.
pub struct MappedTotals {
    shards: Vec<Vec<MappedPart>>,
}

struct MappedPart {
    part: Part,
    segment: Arc<Mmap>,
    layout: OnceLock<Layout>,
    /// A bit for each page that has passed its checksum.
    checked: OnceLock<Vec<AtomicU64>>,
}

impl MappedTotals {
    pub fn new(table: &Table) -> Result<Self> {
        let mut segments = hashbrown::HashMap::new();
        for store in &table.stores {
            segments.insert(&store.path, Arc::new(map_file(&store.file, &store.path)?));
        }
        let map = |part: &Part| MappedPart {
            part: part.clone(),
            segment: segments[&part.store.path].clone(),
            layout: OnceLock::new(),
            checked: OnceLock::new(),
        };
        let shard = |shard| table.parts(Collection::Totals, shard).iter().map(map).collect();
        Ok(Self { shards: (0..table.shards(Collection::Totals)).map(shard).collect() })
    }

    /// The total of a rule's target side. `name` is room to work in.
    pub fn of(&self, target: Piece, name: &mut Vec<u8>) -> Result<Weight> {
        name.clear();
        put_name(name, target);
        let (route, hash) = hashes(name);
        let parts = &self.shards[Shards::pick(route, self.shards.len())];
        let total = parts.iter().map(|part| part.find(name, hash)).sum::<Result<Weight>>()?;
        ensure!(total > 0, NO_TOTAL);
        Ok(total)
    }
}

impl MappedPart {
    fn find(&self, name: &[u8], hash: u32) -> Result<Weight> {
        let bytes =
            &self.segment[self.part.extent.offset as usize..][..self.part.extent.len as usize];
        if self.layout.get().is_none() {
            self.check(bytes, body_len(bytes) - 4..body_len(bytes))?;
        }
        let layout = *self.layout.get_or_init(|| Layout::of(bytes, 0));
        self.check(bytes, layout.offset_of(hash)..layout.offset_of(hash) + 8)?;
        let bucket = layout.bucket(bytes, hash);
        self.check(bytes, bucket.clone())?;
        Ok(find(bytes, &bucket, name))
    }

    fn check(&self, bytes: &[u8], range: Range<usize>) -> Result<()> {
        let checked = self
            .checked
            .get_or_init(|| (0..=bytes.len() / PAGE / 64).map(|_| AtomicU64::new(0)).collect());
        for page in range.start / PAGE..range.end.div_ceil(PAGE) {
            let (bits, bit) = (&checked[page / 64], 1 << (page % 64));
            if bits.load(Relaxed) & bit == 0 {
                let (body, checksums) = bytes.split_at(body_len(bytes));
                let is_whole = body.chunks(PAGE).nth(page).map(page_checksum)
                    == checksums.as_chunks().0.get(page).copied();
                ensure!(is_whole, self.part.store.damaged("its target totals fail their checksum"));
                bits.fetch_or(bit, Relaxed);
            }
        }
        Ok(())
    }
}
