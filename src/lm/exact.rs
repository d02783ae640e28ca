//! The exact store: one probing hash table of the n-grams beyond unigrams.
//!
//! A slot holds the number of the n-gram without its first word, that word, and the entry. An
//! n-gram's number follows from its slot, so keys are compared whole and never by their hashes.

use super::ngrams::{Entry, Ngrams};
use super::state::{Lookup, Node};
use crate::corpus::WordId;
use crate::support::bytes::{Unpacker, prefetch};

type Slot = [u8; 16];

const EMPTY: u64 = u64::MAX;

#[inline(always)]
fn key(rest: Node, first: WordId) -> u64 {
    rest << 32 | u64::from(first.0)
}

#[inline(always)]
fn key_in(slot: &Slot) -> u64 {
    u64::from_le_bytes(Unpacker(slot).array())
}

#[inline(always)]
fn home(slots: &[Slot], key: u64) -> usize {
    let hash = (key ^ key >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((u128::from(hash) * slots.len() as u128) >> 64) as usize
}

/// The slot that has the key, or else the empty one where it would go.
#[inline(always)]
fn probe(slots: &[Slot], key: u64) -> usize {
    let mut at = home(slots, key);
    while ![key, EMPTY].contains(&key_in(&slots[at])) {
        at = if at + 1 == slots.len() { 0 } else { at + 1 };
    }
    at
}

pub fn build(ngrams: &Ngrams) -> Vec<u8> {
    let words = ngrams.vocabulary.names.len();
    let mut slots = vec![[0xff; 16]; (ngrams.all.len() - words) * 7 / 4 + 1];
    let mut nodes: Vec<Node> = (0..words as Node).collect();
    for ngram in &ngrams.all[words..] {
        let key = key(nodes[ngram.rest as usize], ngram.first);
        let at = probe(&slots, key);
        slots[at].copy_from_slice([key.to_le_bytes(), ngram.entry.pack()].as_flattened());
        nodes.push((words + at) as Node);
    }
    slots.into_flattened()
}

pub struct Exact<'a> {
    pub words: usize,
    pub slots: &'a [Slot],
}

impl Lookup for Exact<'_> {
    #[inline(always)]
    fn ask(&self, rest: Node, first: WordId) {
        prefetch(self.slots, home(self.slots, key(rest, first)));
    }

    #[inline(always)]
    fn extend(&self, rest: Node, first: WordId, _: usize) -> Option<(Node, Entry)> {
        let at = probe(self.slots, key(rest, first));
        let slot = &self.slots[at];
        (key_in(slot) != EMPTY)
            .then(|| ((self.words + at) as Node, Entry::unpack(Unpacker(&slot[8..]).array())))
    }
}
