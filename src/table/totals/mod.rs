//! The total count of each target side, stored as hash tables that are searched in place.
//!
//! Rules are stored by source side, so scoring them looks these up at random, once for each rule.
//! That is why they are not compressed. A part is its entries in order of hash, then the offset of
//! each bucket and of the end, then the number of buckets. After that comes a checksum for each
//! page of it, so that a decoder can check the little that it reads.

mod loaded;
mod mapped;
mod write;

pub use loaded::{Probes, Totals};
pub use mapped::MappedTotals;
pub use write::PartWriter;

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;

use super::soundness::Malformed;
use super::{Collection, Shards, Table};
use crate::counts::{Weight, put_record, weight};
use crate::extract::rule::{self, END};
use crate::support::bytes::{Buffer, ByteWriter, Framing, Piece, Sink, Unpacker};

const NO_TOTAL: &str = "the table has a rule with no target total; extract again with --rebuild";

const MALFORMED: Malformed = Malformed("target total");

const PAGE: usize = 1024;

fn page_checksum(page: &[u8]) -> [u8; 4] {
    (xxh3_64(page) as u32).to_le_bytes()
}

/// The length of a part without its pages' checksums.
fn body_len(part: &[u8]) -> usize {
    part.len().saturating_sub(4 * part.len().div_ceil(PAGE + 4))
}

/// The bytes of hash that lead a record's key, so that sorting the keys fills the buckets in order.
const HASH: usize = 4;

/// Appends the name of a target side's total: the side without its gap numbers.
// Always inlined; see `find`.
#[inline(always)]
pub fn put_name(out: &mut Vec<u8>, target: Piece) {
    match target.padded::<16>() {
        Some(bytes) => out.put(&bytes.map(rule::without_gap_number), target.len()),
        None => out.extend(target.iter().copied().map(rule::without_gap_number)),
    }
}

/// The hash that picks a name's shard, and the one that picks its bucket.
#[inline]
fn hashes(name: &[u8]) -> (u32, u32) {
    let hash = xxh3_64(name);
    (hash as u32, (hash >> 32) as u32)
}

pub fn shard(name: &[u8], shards: usize) -> usize {
    Shards::pick(hashes(name).0, shards)
}

/// The name of a target side's total, with padding after it in `room`.
#[inline]
pub fn name<'a>(target: Piece, room: &'a mut Buffer<u8>) -> Piece<'a> {
    room.refill(target.len() + 16, |room| {
        match (target.padded::<16>(), room.first_chunk_mut()) {
            (Some(target), Some(room)) => *room = target.map(rule::without_gap_number),
            _ => room
                .iter_mut()
                .zip(&*target)
                .for_each(|(to, &from)| *to = rule::without_gap_number(from)),
        }
        target.len()
    });
    room.piece()
}

/// An amount to be added to a named total.
pub struct Addend<'a> {
    name: Piece<'a>,
    weight: Weight,
    hashes: (u32, u32),
}

impl<'a> Addend<'a> {
    #[inline]
    pub fn new(name: Piece<'a>, weight: Weight) -> Self {
        Self { name, weight, hashes: hashes(&name) }
    }

    #[inline]
    pub fn shard(&self, shards: usize) -> usize {
        Shards::pick(self.hashes.0, shards)
    }

    /// Packs it as a record.
    // This and the next are always inlined, so that the writer stays in registers.
    #[inline(always)]
    pub fn put(&self, writer: &mut ByteWriter) {
        match self.name.padded::<16>() {
            Some(name) => writer
                .put_short::<128>(|room| self.put_with(room, |key| key.put(name, self.name.len()))),
            None => self.put_with(writer, |key| key.extend_from_slice(&self.name)),
        }
    }

    #[inline(always)]
    fn put_with<S: Framing>(&self, out: &mut S, put_name: impl FnOnce(&mut S)) {
        put_record(
            out,
            |key| {
                key.put_all(&self.hashes.1.to_be_bytes());
                put_name(key);
                key.push(END);
            },
            |details| details.push_with(self.weight, |_| {}),
        );
    }
}

/// Where a part lies in a buffer.
#[derive(Clone, Copy)]
struct Layout {
    start: usize,
    offsets: usize,
    buckets: usize,
}

impl Layout {
    /// `None` unless the part has room for the offsets of its buckets.
    fn of(part: &[u8], start: usize) -> Option<Self> {
        let body = &part[..body_len(part)];
        let buckets = u32::from_le_bytes(*body.last_chunk()?) as usize;
        let offsets = start + body.len().checked_sub(4 * (buckets + 2))?;
        (buckets > 0).then_some(Self { start, offsets, buckets })
    }

    /// Where the offsets of a bucket's start and end are.
    #[inline]
    fn offset_of(self, hash: u32) -> usize {
        self.offsets + 4 * Shards::pick(hash, self.buckets)
    }

    #[inline]
    fn bucket(self, bytes: &[u8], hash: u32) -> Range<usize> {
        bucket_at(bytes, self.start, self.offset_of(hash))
    }
}

/// The bucket whose offsets from `start` are stored `at` a place.
#[inline]
fn bucket_at(bytes: &[u8], start: usize, at: usize) -> Range<usize> {
    let offsets = u64::from_le_bytes(Unpacker(&bytes[at..]).array());
    start + offsets as u32 as usize..start + (offsets >> 32) as usize
}

/// Visits the name and total of each entry of a part.
pub fn for_each_entry(
    part: &[u8],
    mut visit: impl FnMut(Piece, Weight) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let mut from = Unpacker(&part[..Layout::of(part, 0).ok_or(MALFORMED)?.offsets]);
    while !from.is_empty() {
        let (name, total) = from.try_piece().zip(weight::try_take(&mut from)).ok_or(MALFORMED)?;
        visit(name, total)?;
    }
    Ok(())
}

/// The size of one shard's totals.
pub fn shard_bytes(table: &Table, shard: usize) -> usize {
    table.parts(Collection::Totals, shard).iter().map(|part| part.extent.len as usize).sum()
}

/// A name's total in one bucket, which may be 0. `None` if the bucket is malformed.
// Always inlined, as `put_name` is, which together saves an export 1% of its instructions.
#[inline(always)]
fn find(bytes: &[u8], bucket: &Range<usize>, name: Piece) -> Option<Weight> {
    let (mut from, after) =
        (Unpacker(bytes.get(bucket.start..)?), bytes.len().checked_sub(bucket.end)?);
    while from.0.len() > after {
        if from.try_piece()?.equals(name) {
            return weight::try_take(&mut from);
        }
        weight::skip(&mut from)?;
    }
    Some(0)
}

/// Gives a part that has been edited the checksums of its new pages.
#[cfg(any(test, fuzzing))]
pub(super) fn reseal(part: &mut [u8]) {
    let (body, checksums) = part.split_at_mut(body_len(part));
    let pages = body.chunks(PAGE).zip(checksums.as_chunks_mut().0);
    pages.for_each(|(page, checksum)| *checksum = page_checksum(page));
}
