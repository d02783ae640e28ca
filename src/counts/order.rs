//! Sorts and sums the records of one slot, in cache.
//!
//! Records stay where they are. What is sorted is one integer for each: twelve bytes of its key
//! above its offset. One counting pass places them by their first bits, which nearly sorts keys that
//! start with a hash. Only records that tie on those bytes are looked at again.

use std::hint::select_unpredictable;

use anyhow::Result;

use super::{Count, Weight, weight};
use crate::support::bytes::{Piece, Unpacker, prefetch};

const WINDOW: usize = 12;

/// Reading a window takes 16 bytes, so the buffer ends with that many spare.
const PADDING: [u8; 16] = [0; 16];

/// Records to be sorted, and room to do it that is kept between uses.
#[derive(Default)]
pub struct Order {
    pub records: Vec<u8>,
    keys: Vec<Entry>,
    details: Vec<Entry>,
    /// For each value of the first bits, where its next key goes.
    places: Vec<u32>,
}

/// A window on a sized string, above the string's offset.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry(u128);

impl Entry {
    /// The entry for the string at `offset`, seen from byte `depth` on and padded with zeros.
    #[inline(always)]
    fn new(bytes: &[u8], offset: usize, depth: usize) -> Self {
        let string = Unpacker(&bytes[offset..]).piece();
        Self::of(string.slice(depth.min(string.len()), string.len()), offset)
    }

    #[inline(always)]
    fn of(string: Piece, offset: usize) -> Self {
        Self(string.head() >> 32 << 32 | offset as u128)
    }

    #[inline(always)]
    fn window(self) -> u128 {
        self.0 >> 32
    }

    #[inline(always)]
    fn offset(self) -> usize {
        self.0 as u32 as usize
    }

    /// The string, and the bytes after it.
    #[inline(always)]
    fn read(self, bytes: &[u8]) -> (Piece<'_>, Unpacker<'_>) {
        let mut from = Unpacker(&bytes[self.offset()..]);
        (from.piece(), from)
    }
}

impl Order {
    /// Puts `self.records` in order, as far as their first bytes tell it.
    pub fn sort(&mut self) {
        self.records.extend_from_slice(&PADDING);
        self.place();
        sort_placed(&mut self.keys, &self.places);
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

    /// Fills `keys` in the order of their first bits, and leaves `places` at the end of each value's.
    fn place(&mut self) {
        let Self { records, keys, details: unplaced, places } = self;
        let mut rest = Unpacker(records);
        unplaced.clear();
        while rest.0.len() > PADDING.len() {
            let offset = records.len() - rest.0.len();
            unplaced.push(Entry::of(rest.piece(), offset));
            rest.sized();
        }
        let bits = (unplaced.len() + 2).ilog2().min(14);
        let bucket = |entry: &Entry| ((entry.0 >> 64) as u64 >> (64 - bits)) as usize;
        places.clear();
        places.resize(1 << bits, 0);
        unplaced.iter().for_each(|entry| places[bucket(entry)] += 1);
        let mut total = 0;
        for place in places.iter_mut() {
            (*place, total) = (total, total + *place);
        }
        keys.resize(unplaced.len(), Entry(0));
        let (keys, places) = (&mut keys[..], &mut places[..]);
        for entry in unplaced.iter() {
            let place = &mut places[bucket(entry)];
            keys[*place as usize] = *entry;
            *place += 1;
        }
    }
}

/// Finishes the order of keys that are placed by their first bits. A crowded bucket is sorted alone, and
/// the others by moving back the few keys that are out of place.
fn sort_placed(keys: &mut [Entry], ends: &[u32]) {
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

/// Visits each group of equal strings. They agree before `depth`, and are sorted by their windows.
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

/// Most groups are tiny, and for those a sort without branches is fastest.
#[inline(always)]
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

/// Sums the details of records that have the same key.
#[inline(always)]
fn sum_details(
    bytes: &[u8],
    records: &[Entry],
    details: &mut Vec<Entry>,
    emit: &mut impl FnMut(Count) -> Result<()>,
) -> Result<()> {
    let (key, mut rest) = records[0].read(bytes);
    let mut opens_key = true;
    let mut give = |detail, weight| match weight {
        0 => Ok(()),
        _ => emit(Count { key, detail, weight, opens_key: std::mem::take(&mut opens_key) }),
    };
    let size = rest.size();
    let left_after = rest.0.len() - size;
    let (first, first_weight) = (rest.piece(), weight::take(&mut rest));
    // Most keys have one detail, or one record with two that are in order.
    if rest.0.len() == left_after {
        if let Some(others) = sum_if_only(bytes, &records[1..], first) {
            return give(first, first_weight + others);
        }
    } else if records.len() == 1 {
        let (second, second_weight) = (rest.piece(), weight::take(&mut rest));
        if rest.0.len() == left_after && first.first() < second.first() {
            give(first, first_weight)?;
            return give(second, second_weight);
        }
    }
    details.clear();
    for record in records {
        let mut rest = record.read(bytes).1;
        let size = rest.size();
        let left_after = rest.0.len() - size;
        while rest.0.len() > left_after {
            let offset = bytes.len() - rest.0.len();
            details.push(Entry::of(rest.piece(), offset));
            weight::skip(&mut rest);
        }
    }
    sort(details);
    if details.is_sorted_by(|a, b| a.window() < b.window()) {
        for entry in details.iter() {
            let (detail, mut rest) = entry.read(bytes);
            give(detail, weight::take(&mut rest))?;
        }
        return Ok(());
    }
    for_each_group(bytes, details, 0, &mut |equal: &[Entry]| {
        let (detail, mut rest) = equal[0].read(bytes);
        let mut sum: Weight = weight::take(&mut rest);
        for other in &equal[1..] {
            sum += weight::take(&mut other.read(bytes).1);
        }
        give(detail, sum)
    })
}

/// The sum of the records' weights, if none has any other detail.
#[inline(always)]
fn sum_if_only(bytes: &[u8], records: &[Entry], detail: Piece) -> Option<Weight> {
    let mut sum = 0;
    for record in records {
        let mut rest = record.read(bytes).1;
        let size = rest.size();
        let left_after = rest.0.len() - size;
        let is_it = rest.piece().equals(detail);
        sum += weight::take(&mut rest);
        if !(is_it & (rest.0.len() == left_after)) {
            return None;
        }
    }
    Some(sum)
}
