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

use super::{Collection, Shards, Table};
use crate::bytes::{Piece, Unpacker};
use crate::counts::{Records, Weight, weight};
use crate::extract::rule::{self, END};

const NO_TOTAL: &str = "the table has a rule with no target total; extract again with --rebuild";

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
