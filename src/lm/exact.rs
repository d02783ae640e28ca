//! The exact store: hash tables, with linear probing, of all the n-grams longer than a word.
//!
//! An n-gram's last two words pick its table. Its key there is its first word and the low half of the id
//! of the rest of it. The low half of its own id is the index of its slot, counted on from the last
//! word's number, and the high half is its table. So a key of 64 bits identifies an n-gram of any
//! length exactly, and a hash collision can never give a wrong answer.

use std::ops::Range;

use super::entry::Entry;
use super::state::{Lookup, NgramId};
use crate::corpus::WordId;
use crate::counts::image::Section;
use crate::support::bytes::Unpacker;

/// A key, and then a packed [`Entry`].
type Slot = [u8; SLOT_BYTES];
pub const SLOT_BYTES: usize = 16;

/// What an empty slot is filled with, and so its key.
pub const EMPTY_BYTE: u8 = 0xff;
const EMPTY: u64 = u64::from_le_bytes([EMPTY_BYTE; 8]);

/// The high half holds the low half of `rest`, and the low half `first`.
fn key(rest: NgramId, first: WordId) -> u64 {
    rest << 32 | u64::from(first.0)
}

fn key_in(slot: &Slot) -> u64 {
    u64::from_le_bytes(Unpacker(slot).array())
}

/// A number below `count`. Multiplying by that and keeping the high bits needs no division.
fn pick(key: u64, multiplier: u64, count: usize) -> usize {
    let hash = (key ^ key >> 29).wrapping_mul(multiplier);
    ((u128::from(hash) * count as u128) >> 64) as usize
}

/// Which of so many tables has the n-grams that end with a bigram.
pub fn table_of(last: NgramId, first: WordId, tables: usize) -> usize {
    pick(key(last, first), 0xbf58_476d_1ce4_e5b9, tables)
}

/// Where probing for a key starts.
fn first_slot(table: &Range<usize>, key: u64) -> usize {
    table.start + pick(key, 0x9e37_79b9_7f4a_7c15, table.end - table.start)
}

/// The slot of a table that has the key, or else the empty one where it would go. Only a table that is
/// damaged or has no slots has neither.
#[inline]
fn probe(slots: Section<'_>, table: Range<usize>, key: u64) -> Option<(usize, &Slot)> {
    let first = Some(first_slot(&table, key)).filter(|&first| first < table.end)?;
    let mut at = first;
    loop {
        let slot = slots.array(at * SLOT_BYTES)?;
        if [key, EMPTY].contains(&key_in(slot)) {
            return Some((at - table.start, slot));
        }
        at = if at + 1 == table.end { table.start } else { at + 1 };
        if at == first {
            return None;
        }
    }
}

/// The size of a table for so many n-grams.
pub fn bytes_for(ngrams: usize) -> usize {
    (ngrams * 7 / 4 + 1) * SLOT_BYTES
}

/// Adds an n-gram to a table, and returns the index of its slot.
pub fn insert(table: &mut [u8], rest: NgramId, first: WordId, entry: Entry) -> usize {
    let (key, slots) = (key(rest, first), 0..table.len() / SLOT_BYTES);
    let (at, _) = probe(table[..].into(), slots, key).expect("there is an empty slot");
    let slot = [key.to_le_bytes(), entry.pack()];
    table[at * SLOT_BYTES..][..SLOT_BYTES].copy_from_slice(slot.as_flattened());
    at
}

pub struct Exact<'a> {
    /// The size of the vocabulary.
    pub words: usize,
    /// The first slot of each table, and the end of the last.
    pub tables: &'a [usize],
    pub slots: Section<'a>,
}

impl Exact<'_> {
    /// The index of an n-gram's table, and its slots.
    #[inline]
    fn table(&self, rest: NgramId, first: WordId) -> (usize, Range<usize>) {
        let index = match rest < self.words as NgramId {
            true => table_of(rest, first, self.tables.len() - 1),
            false => (rest >> 32) as usize,
        };
        (index, self.tables[index]..self.tables[index + 1])
    }
}

impl Lookup for Exact<'_> {
    fn prefetch(&self, rest: NgramId, first: WordId) {
        self.slots.prefetch(first_slot(&self.table(rest, first).1, key(rest, first)) * SLOT_BYTES);
    }

    #[inline]
    fn extend(&self, rest: NgramId, first: WordId, _: usize) -> Option<(NgramId, Entry)> {
        let (index, table) = self.table(rest, first);
        let (at, slot) = probe(self.slots, table, key(rest, first))?;
        let id = (index as NgramId) << 32 | NgramId::from((self.words + at) as u32);
        (key_in(slot) != EMPTY).then(|| (id, Entry::unpack(Unpacker(&slot[8..]).array())))
    }
}
