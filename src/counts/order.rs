//! Sorts and sums the records of one of the sorter's slots, which is small enough to stay in cache.
//!
//! The records are never moved. Each is stood for by an integer, its [`Entry`], which holds its offset
//! and a *window* of twelve bytes of its key. There are three steps:
//!
//! 1. A counting sort puts the entries in buckets by their first bits, and then each bucket is sorted.
//!    Keys that start with a hash spread evenly, which leaves the second part little to do.
//! 2. Entries with equal windows are sorted again by the next twelve bytes, until the keys are equal.
//! 3. The details under each key are sorted in the same way, and the weights of equal ones added up.

use std::hint::select_unpredictable;

use anyhow::Result;

use super::{Count, Weight, weight};
use crate::support::bytes::{Piece, Unpacker, prefetch};

/// How many bytes of a string an [`Entry`] holds.
const WINDOW: usize = 12;

/// Reading a window takes 16 bytes, so the buffer ends with that many spare.
const PADDING: [u8; 16] = [0; 16];

const MAX_BUCKET_BITS: u32 = 14;

/// Records to be sorted, with working buffers that are kept between uses.
#[derive(Default)]
pub struct Order {
    pub records: Vec<u8>,
    keys: Vec<Entry>,
    /// The details of one key. Before that, the keys on their way to their buckets.
    details: Vec<Entry>,
    /// For each bucket, the end of the keys that it has so far.
    bucket_ends: Vec<u32>,
}

/// Stands for a key or a detail. The high 96 bits hold a window on the string, and the low 32 the offset
/// of its length in the records. So entries sort as their windows do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry(u128);

impl Entry {
    /// The entry for the sized string at `offset`, with a window that starts at byte `depth`.
    fn new(bytes: &[u8], offset: usize, depth: usize) -> Self {
        let string = Unpacker(&bytes[offset..]).piece();
        Self::of(string.slice(depth.min(string.len()), string.len()), offset)
    }

    /// The entry whose window is the start of `string`, padded with zeros.
    fn of(string: Piece, offset: usize) -> Self {
        Self(string.head() >> 32 << 32 | offset as u128)
    }

    fn window(self) -> u128 {
        self.0 >> 32
    }

    /// The first `bits` bits of the window.
    fn bucket(self, bits: u32) -> usize {
        ((self.0 >> 64) as u64 >> (64 - bits)) as usize
    }

    fn offset(self) -> usize {
        self.0 as u32 as usize
    }

    /// The string, and the bytes after it.
    #[inline]
    fn read(self, bytes: &[u8]) -> (Piece<'_>, Unpacker<'_>) {
        let mut from = Unpacker(&bytes[self.offset()..]);
        (from.piece(), from)
    }
}

impl Order {
    /// Puts `self.records` in order, as far as their first bytes tell it.
    pub fn sort(&mut self) {
        self.records.extend_from_slice(&PADDING);
        self.fill_buckets();
        sort_buckets(&mut self.keys, &self.bucket_ends);
    }

    /// Gives the sums of about `len` sorted records from `start` on. Returns where to go on from, or
    /// else empties the records.
    pub fn sum(
        &mut self,
        start: usize,
        len: usize,
        mut emit: impl FnMut(Count) -> Result<()>,
    ) -> Result<Option<usize>> {
        let Self { records, keys, details, .. } = self;
        let mut end = keys.len().min(start.saturating_add(len));
        // Records that tie so far may have the same key, so they are never parted.
        while end < keys.len() && keys[end].window() == keys[end - 1].window() {
            end += 1;
        }
        for_each_group(records, &mut keys[start..end], 0, &mut |group| {
            sum_details(records, group, details, &mut emit)
        })?;
        if end == keys.len() {
            records.clear();
        }
        Ok((end < keys.len()).then_some(end))
    }

    /// Fills `keys` bucket by bucket, with a counting sort.
    fn fill_buckets(&mut self) {
        let Self { records, keys, details: unsorted, bucket_ends } = self;
        let mut rest = Unpacker(records);
        unsorted.clear();
        while rest.0.len() > PADDING.len() {
            let offset = records.len() - rest.0.len();
            unsorted.push(Entry::of(rest.piece(), offset));
            rest.sized();
        }
        // About one bucket for each key, and at least two.
        let bits = (unsorted.len() + 2).ilog2().min(MAX_BUCKET_BITS);
        bucket_ends.clear();
        bucket_ends.resize(1 << bits, 0);
        unsorted.iter().for_each(|entry| bucket_ends[entry.bucket(bits)] += 1);
        let mut total = 0;
        for place in bucket_ends.iter_mut() {
            (*place, total) = (total, total + *place);
        }
        keys.resize(unsorted.len(), Entry(0));
        let (keys, bucket_ends) = (&mut keys[..], &mut bucket_ends[..]);
        for entry in unsorted.iter() {
            let place = &mut bucket_ends[entry.bucket(bits)];
            keys[*place as usize] = *entry;
            *place += 1;
        }
    }
}

/// Sorts each bucket by window: a large one on its own, and all the small ones in one insertion sort.
fn sort_buckets(keys: &mut [Entry], ends: &[u32]) {
    let mut start = 0;
    for &end in ends {
        if end - start > 12 {
            keys[start as usize..end as usize].sort_unstable();
        }
        start = end;
    }
    for next in 1..keys.len() {
        let (key, mut at) = (keys[next], next);
        while at > 0 && keys[at - 1].window() > key.window() {
            keys[at] = keys[at - 1];
            at -= 1;
        }
        keys[at] = key;
    }
}

/// Visits each group of equal strings, in order. The strings must agree on their first `depth` bytes,
/// and the entries be sorted by windows that start there.
fn for_each_group(
    bytes: &[u8],
    entries: &mut [Entry],
    depth: usize,
    visit: &mut impl FnMut(&[Entry]) -> Result<()>,
) -> Result<()> {
    /// Beyond this depth whole strings are compared, which bounds the recursion.
    const MAX_DEPTH: usize = 8 * WINDOW;

    let mut rest = entries;
    while let Some(first) = rest.first() {
        let len = 1 + rest[1..].iter().take_while(|next| next.window() == first.window()).count();
        // Sorted entries point all over the records, so fetch a later record ahead of time.
        if let Some(ahead) = rest.get(8) {
            prefetch(bytes, ahead.offset());
            prefetch(bytes, ahead.offset() + 63);
        }
        let tied = rest.split_off_mut(..len).expect("counted above");
        let depth = depth + WINDOW;
        let string = |entry: &Entry| entry.read(bytes).0.bytes();
        let all_end_together = || {
            let len = string(&tied[0]).len();
            len <= depth && tied[1..].iter().all(|entry| string(entry).len() == len)
        };
        if tied.len() == 1 || all_end_together() {
            visit(tied)?;
        } else if depth < MAX_DEPTH {
            for entry in tied.iter_mut() {
                *entry = Entry::new(bytes, entry.offset(), depth);
            }
            sort(tied);
            for_each_group(bytes, tied, depth, visit)?;
        } else {
            tied.sort_unstable_by_key(string);
            tied.chunk_by(|a, b| string(a) == string(b)).try_for_each(&mut *visit)?;
        }
    }
    Ok(())
}

/// Most groups are tiny, and for those an insertion sort without branches is fastest.
fn sort(entries: &mut [Entry]) {
    if entries.len() > 8 {
        return entries.sort_unstable();
    }
    for end in 1..entries.len() {
        let mut carried = entries[end];
        for earlier in &mut entries[..end] {
            let swapped = (carried, *earlier);
            (*earlier, carried) =
                select_unpredictable(carried.0 < earlier.0, swapped, (*earlier, carried));
        }
        entries[end] = carried;
    }
}

/// Emits each distinct detail of some records that have the same key, in order, with its total weight.
#[inline]
fn sum_details(
    bytes: &[u8],
    records: &[Entry],
    details: &mut Vec<Entry>,
    emit: &mut impl FnMut(Count) -> Result<()>,
) -> Result<()> {
    let (key, mut rest) = records[0].read(bytes);
    let mut opens_key = true;
    let mut emit_nonzero = |detail, weight| match weight {
        0 => Ok(()),
        _ => emit(Count { key, detail, weight, opens_key: std::mem::take(&mut opens_key) }),
    };
    let size = rest.size();
    let len_after_record = rest.0.len() - size;
    let (first, first_weight) = (rest.piece(), weight::take(&mut rest));
    // Two common cases need no sort: every record has the same single detail, or the only record has
    // two details that are already in order.
    if rest.0.len() == len_after_record {
        if let Some(others) = sum_if_only(bytes, &records[1..], first) {
            return emit_nonzero(first, first_weight + others);
        }
    } else if records.len() == 1 {
        let (second, second_weight) = (rest.piece(), weight::take(&mut rest));
        if rest.0.len() == len_after_record && first.first() < second.first() {
            emit_nonzero(first, first_weight)?;
            return emit_nonzero(second, second_weight);
        }
    }
    details.clear();
    for record in records {
        let mut rest = record.read(bytes).1;
        let size = rest.size();
        let len_after_record = rest.0.len() - size;
        while rest.0.len() > len_after_record {
            let offset = bytes.len() - rest.0.len();
            details.push(Entry::of(rest.piece(), offset));
            weight::skip(&mut rest);
        }
    }
    sort(details);
    if details.is_sorted_by(|a, b| a.window() < b.window()) {
        for entry in details.iter() {
            let (detail, mut rest) = entry.read(bytes);
            emit_nonzero(detail, weight::take(&mut rest))?;
        }
        return Ok(());
    }
    for_each_group(bytes, details, 0, &mut |equal: &[Entry]| {
        let (detail, mut rest) = equal[0].read(bytes);
        let mut sum: Weight = weight::take(&mut rest);
        for other in &equal[1..] {
            sum += weight::take(&mut other.read(bytes).1);
        }
        emit_nonzero(detail, sum)
    })
}

/// The sum of the records' weights, if each has this detail and no other.
// Always inlined, since it runs for most keys, and usually has no records to add.
#[inline(always)]
fn sum_if_only(bytes: &[u8], records: &[Entry], detail: Piece) -> Option<Weight> {
    let mut sum = 0;
    for record in records {
        let mut rest = record.read(bytes).1;
        let size = rest.size();
        let len_after_record = rest.0.len() - size;
        let is_same = rest.piece().equals(detail);
        sum += weight::take(&mut rest);
        if !(is_same & (rest.0.len() == len_after_record)) {
            return None;
        }
    }
    Some(sum)
}
