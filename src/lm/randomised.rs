//! The randomised store of Talbot and Brants (2008), which keeps no n-gram's words.
//!
//! Each order is an array of cells, set so that the XOR of the three that an n-gram hashes to is its
//! fingerprint and quantised values. A stored n-gram is always found. Any other is taken for one
//! with a probability of 2 to the minus the number of fingerprint bits.

use serde::{Deserialize, Serialize};

use super::ngrams::{Entry, Ngrams};
use super::state::{Lookup, Node};
use crate::corpus::WordId;
use crate::support::bytes::Unpacker;

const PROBABILITY_BITS: u32 = 8;
const BACKOFF_BITS: u32 = 6;

/// The n-grams of one order above 1.
#[derive(Serialize, Deserialize)]
pub struct Level {
    /// Where the cells start, in bytes, and a third of their number.
    start: usize,
    third: usize,
    seed: u64,
    /// The highest order needs only a probability. The others add a backoff and `extends_left`.
    value_bits: u32,
    cell_bits: u32,
    probabilities: Vec<f32>,
    /// A backoff's code is its position plus one; 0 means not `extends_right`.
    backoffs: Vec<f32>,
}

/// The finaliser of SplitMix64.
#[inline(always)]
fn mix(mut x: u64) -> u64 {
    x = (x ^ x >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ x >> 31
}

#[inline(always)]
fn longer(rest: Node, first: WordId) -> Node {
    mix(mix(rest.wrapping_add(0x9e37_79b9_7f4a_7c15)) ^ u64::from(first.0))
}

impl Level {
    #[inline(always)]
    fn cells(&self, node: Node) -> [usize; 3] {
        let hash = mix(node ^ self.seed);
        [0, 1, 2].map(|i| {
            i * self.third
                + ((u128::from(hash.rotate_left(21 * i as u32)) * self.third as u128) >> 64)
                    as usize
        })
    }

    /// The byte and bit at which a cell starts.
    #[inline(always)]
    fn place(&self, cell: usize) -> (usize, usize) {
        let bit = cell * self.cell_bits as usize;
        (self.start + bit / 8, bit % 8)
    }

    #[inline(always)]
    fn sum(&self, bytes: &[u8], node: Node) -> u64 {
        let read = |(byte, bit): (usize, usize)| {
            u64::from_le_bytes(Unpacker(&bytes[byte..]).array()) >> bit
        };
        self.cells(node).iter().fold(0, |sum, &cell| sum ^ read(self.place(cell)))
            & ((1 << self.cell_bits) - 1)
    }

    #[inline(always)]
    fn fingerprint(&self, node: Node) -> u64 {
        (node << self.value_bits) & ((1 << self.cell_bits) - 1)
    }

    fn encode(&self, entry: Entry) -> u64 {
        let backoff =
            if entry.extends_right { 1 + nearest(&self.backoffs, entry.backoff) } else { 0 };
        nearest(&self.probabilities, entry.probability)
            | (backoff | u64::from(entry.extends_left) << BACKOFF_BITS) << PROBABILITY_BITS
    }

    #[inline(always)]
    fn decode(&self, value: u64) -> Option<Entry> {
        let backoff = ((value >> PROBABILITY_BITS) % (1 << BACKOFF_BITS)).checked_sub(1);
        Some(Entry {
            probability: *self.probabilities.get(value as usize % (1 << PROBABILITY_BITS))?,
            backoff: backoff
                .map_or(Some(&0.0), |code| self.backoffs.get(code as usize))
                .copied()?,
            extends_left: value >> (PROBABILITY_BITS + BACKOFF_BITS) == 1,
            extends_right: backoff.is_some(),
        })
    }

    /// An order for the n-grams in which each has a cell that no later one uses, if there is one.
    fn peel(&self, ngrams: &[(Node, Entry)]) -> Option<Vec<(usize, usize)>> {
        // For each cell, how many n-grams use it, and the XOR of their positions.
        let mut users = vec![(0u32, 0); 3 * self.third];
        for (index, ngram) in ngrams.iter().enumerate() {
            self.cells(ngram.0)
                .into_iter()
                .for_each(|cell| users[cell] = (users[cell].0 + 1, users[cell].1 ^ index));
        }
        let (mut waiting, mut order): (Vec<_>, Vec<_>) = ((0..users.len()).collect(), Vec::new());
        while let Some(cell) = waiting.pop() {
            let (1, index) = users[cell] else { continue };
            order.push((index, cell));
            for other in self.cells(ngrams[index].0) {
                users[other] = (users[other].0 - 1, users[other].1 ^ index);
                waiting.push(other);
            }
        }
        (order.len() == ngrams.len()).then_some(order)
    }

    /// Appends the cells to `bytes`.
    fn build(
        ngrams: &[(Node, Entry)],
        is_highest: bool,
        fingerprint_bits: u32,
        bytes: &mut Vec<u8>,
    ) -> Self {
        let entries = || ngrams.iter().map(|ngram| ngram.1);
        let value_bits = PROBABILITY_BITS + if is_highest { 0 } else { BACKOFF_BITS + 1 };
        let mut level = Self {
            start: bytes.len(),
            third: ngrams.len() * 41 / 100 + 11,
            seed: 0,
            value_bits,
            cell_bits: value_bits + fingerprint_bits,
            probabilities: quantise(entries().map(|e| e.probability), 1 << PROBABILITY_BITS),
            backoffs: quantise(
                entries().filter(|e| e.extends_right).map(|e| e.backoff),
                (1 << BACKOFF_BITS) - 1,
            ),
        };
        let order = loop {
            level.seed += 1;
            if let Some(order) = level.peel(ngrams) {
                break order;
            }
        };
        bytes.resize(level.place(3 * level.third).0 + 8, 0);
        for (index, cell) in order.into_iter().rev() {
            let ((node, entry), (byte, bit)) = (ngrams[index], level.place(cell));
            let missing = level.sum(bytes, node) ^ level.fingerprint(node) ^ level.encode(entry);
            bytes[byte..]
                .iter_mut()
                .zip((missing << bit).to_le_bytes())
                .for_each(|(old, new)| *old |= new);
        }
        level
    }
}

/// The means of up to `bins` groups that each have as many distinct values.
fn quantise(values: impl Iterator<Item = f32>, bins: usize) -> Vec<f32> {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable_by(f32::total_cmp);
    values.dedup();
    let mean = |group: &[f32]| {
        (group.iter().map(|&v| f64::from(v)).sum::<f64>() / group.len() as f64) as f32
    };
    values.chunks(values.len().div_ceil(bins).max(1)).map(mean).collect()
}

fn nearest(sorted: &[f32], value: f32) -> u64 {
    let above = sorted.partition_point(|&other| other < value).min(sorted.len() - 1);
    (above - usize::from(above > 0 && value - sorted[above - 1] < sorted[above] - value)) as u64
}

pub fn build(ngrams: &Ngrams, fingerprint_bits: u32) -> (Vec<Level>, Vec<u8>) {
    let (mut nodes, mut by_length) = (Vec::<Node>::new(), vec![Vec::new(); ngrams.order + 1]);
    for ngram in &ngrams.all {
        let node = if ngram.length == 1 {
            ngram.first.0.into()
        } else {
            longer(nodes[ngram.rest as usize], ngram.first)
        };
        nodes.push(node);
        by_length[ngram.length].push((node, ngram.entry));
    }
    let mut bytes = Vec::new();
    let level = |length: usize| {
        // Two n-grams with one hash could never be peeled apart, so they share an entry.
        by_length[length].sort_by_key(|ngram| ngram.0);
        by_length[length].dedup_by_key(|ngram| ngram.0);
        Level::build(&by_length[length], length == ngrams.order, fingerprint_bits, &mut bytes)
    };
    ((2..=ngrams.order).map(level).collect(), bytes)
}

pub struct Randomised<'a> {
    pub levels: &'a [Level],
    pub bytes: &'a [u8],
}

impl Lookup for Randomised<'_> {
    #[inline(always)]
    fn extend(&self, rest: Node, first: WordId, length: usize) -> Option<(Node, Entry)> {
        let (level, node) = (self.levels.get(length - 2)?, longer(rest, first));
        let value = level.sum(self.bytes, node) ^ level.fingerprint(node);
        Some((node, level.decode(Some(value).filter(|value| value >> level.value_bits == 0)?)?))
    }
}
