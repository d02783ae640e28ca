//! Sorts and sums the records of one slot, in cache.
//!
//! Records stay where they are. What is sorted is one integer for each: twelve bytes of its key
//! above its offset. Only records that tie on those bytes are looked at again.

use anyhow::Result;

use super::records::take_weight;
use super::{Count, Record, Weight};
use crate::bytes::Unpacker;

const WINDOW: usize = 12;

/// Reading a window takes 16 bytes, so the buffer ends with that many spare.
const PADDING: [u8; 16] = [0; 16];

/// Records to be sorted, and room to do it that is kept between uses.
#[derive(Default)]
pub struct Order {
    pub records: Vec<u8>,
    keys: Vec<Entry>,
    details: Vec<Entry>,
}

/// A window on a sized string, above the string's offset.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry(u128);

impl Entry {
    /// The entry for the string at `offset`, seen from byte `depth` on and padded with zeros.
    #[inline(always)]
    fn new(bytes: &[u8], offset: usize, depth: usize) -> Self {
        let mut from = Unpacker(&bytes[offset..]);
        let len = from.size();
        from.take(depth.min(len));
        let seen = len.saturating_sub(depth).min(WINDOW);
        let window = u128::from_be_bytes(from.array()) & !(u128::MAX >> (8 * seen));
        Self(window | offset as u128)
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
    fn read(self, bytes: &[u8]) -> (&[u8], Unpacker<'_>) {
        let mut from = Unpacker(&bytes[self.offset()..]);
        (from.sized(), from)
    }
}

impl Order {
    /// Gives the sums of `self.records` in order, and empties it.
    pub fn drain(&mut self, mut emit: impl FnMut(Count) -> Result<()>) -> Result<()> {
        self.records.extend_from_slice(&PADDING);
        let Self { records, keys, details } = self;
        keys.clear();
        let mut rest = Unpacker(records);
        while rest.0.len() > PADDING.len() {
            keys.push(Entry::new(records, records.len() - rest.0.len(), 0));
            Record::take(&mut rest);
        }
        let result = for_each_group(records, keys, 0, &mut |group| {
            sum_details(records, group, details, &mut emit)
        });
        records.clear();
        result
    }
}

/// Sorts entries whose strings agree before `depth`, and visits each group of equal strings.
fn for_each_group(
    bytes: &[u8],
    entries: &mut [Entry],
    depth: usize,
    visit: &mut impl FnMut(&[Entry]) -> Result<()>,
) -> Result<()> {
    /// Beyond this depth whole strings are compared, which bounds the recursion.
    const MAX_DEPTH: usize = 8 * WINDOW;

    entries.sort_unstable();
    for tied in entries.chunk_by_mut(|a, b| a.window() == b.window()) {
        let depth = depth + WINDOW;
        let string = |entry: &Entry| entry.read(bytes).0;
        let len = string(&tied[0]).len();
        if tied.len() == 1 || (len <= depth && tied.iter().all(|e| string(e).len() == len)) {
            visit(tied)?;
        } else if depth < MAX_DEPTH {
            for entry in tied.iter_mut() {
                *entry = Entry::new(bytes, entry.offset(), depth);
            }
            for_each_group(bytes, tied, depth, visit)?;
        } else {
            tied.sort_unstable_by_key(string);
            tied.chunk_by(|a, b| string(a) == string(b)).try_for_each(&mut *visit)?;
        }
    }
    Ok(())
}

/// Sums the details of records that have the same key.
#[inline(always)]
fn sum_details(
    bytes: &[u8],
    records: &[Entry],
    details: &mut Vec<Entry>,
    emit: &mut impl FnMut(Count) -> Result<()>,
) -> Result<()> {
    let key = records[0].read(bytes).0;
    details.clear();
    for record in records {
        let mut rest = record.read(bytes).1;
        let size = rest.size();
        let left_after = rest.0.len() - size;
        while rest.0.len() > left_after {
            details.push(Entry::new(bytes, bytes.len() - rest.0.len(), 0));
            rest.sized();
            take_weight(&mut rest);
        }
    }
    let mut opens_key = true;
    let mut sum = |equal: &[Entry]| {
        let weight: Weight = equal.iter().map(|e| take_weight(&mut e.read(bytes).1)).sum();
        if weight == 0 {
            return Ok(());
        }
        let detail = equal[0].read(bytes).0;
        emit(Count { key, detail, weight, opens_key: std::mem::take(&mut opens_key) })
    };
    if details.len() == 1 { sum(details) } else { for_each_group(bytes, details, 0, &mut sum) }
}
