//! The exact store: one hash table, with linear probing, of all the n-grams longer than a word.
//!
//! An n-gram's key is its first word and the id of the rest of it. Its own id is the index of its
//! slot, counted on from the last word's number. So a key of 64 bits identifies an n-gram of any
//! length exactly, and a hash collision can never give a wrong answer.

use super::image::Section;
use super::ngrams::{Entry, Ngrams};
use super::state::{Lookup, NgramId};
use crate::corpus::WordId;
use crate::support::bytes::Unpacker;

/// A key, and then a packed [`Entry`].
type Slot = [u8; 16];

/// The key of an empty slot.
const EMPTY: u64 = u64::MAX;

/// The high half holds `rest`, and the low half `first`.
fn key(rest: NgramId, first: WordId) -> u64 {
    rest << 32 | u64::from(first.0)
}

fn key_in(slot: &Slot) -> u64 {
    u64::from_le_bytes(Unpacker(slot).array())
}

/// Where probing for a key starts. Multiplying by the number of slots and keeping the high bits brings
/// the hash into range without a division.
fn first_slot(slots: usize, key: u64) -> usize {
    let hash = (key ^ key >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((u128::from(hash) * slots as u128) >> 64) as usize
}

/// The slot that has the key, or else the empty one where it would go. Only a damaged store has neither.
#[inline]
fn probe(slots: Section<'_>, key: u64) -> Option<(usize, &Slot)> {
    let count = slots.len() / size_of::<Slot>();
    let first = first_slot(count, key);
    let mut at = first;
    loop {
        let slot = slots.array(at * size_of::<Slot>())?;
        if [key, EMPTY].contains(&key_in(slot)) {
            return Some((at, slot));
        }
        at = if at + 1 == count { 0 } else { at + 1 };
        if at == first {
            return None;
        }
    }
}

pub fn build(ngrams: &Ngrams) -> Vec<u8> {
    let words = ngrams.vocabulary.names.len();
    let mut slots = vec![[0xff; 16]; (ngrams.all.len() - words) * 7 / 4 + 1];
    let mut ids: Vec<NgramId> = (0..words as NgramId).collect();
    for ngram in &ngrams.all[words..] {
        let key = key(ids[ngram.rest as usize], ngram.first);
        let (at, _) = probe(slots.as_flattened().into(), key).expect("there is an empty slot");
        slots[at].copy_from_slice([key.to_le_bytes(), ngram.entry.pack()].as_flattened());
        ids.push((words + at) as NgramId);
    }
    slots.into_flattened()
}

pub struct Exact<'a> {
    /// The size of the vocabulary.
    pub words: usize,
    pub slots: Section<'a>,
}

impl Lookup for Exact<'_> {
    fn prefetch(&self, rest: NgramId, first: WordId) {
        let slot = first_slot(self.slots.len() / size_of::<Slot>(), key(rest, first));
        self.slots.prefetch(slot * size_of::<Slot>());
    }

    #[inline]
    fn extend(&self, rest: NgramId, first: WordId, _: usize) -> Option<(NgramId, Entry)> {
        let (at, slot) = probe(self.slots, key(rest, first))?;
        (key_in(slot) != EMPTY)
            .then(|| ((self.words + at) as NgramId, Entry::unpack(Unpacker(&slot[8..]).array())))
    }
}
