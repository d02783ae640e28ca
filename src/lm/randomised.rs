//! The randomised store of Talbot and Brants (2008), which is small because it keeps no words.
//!
//! Each order has an array of cells, and each n-gram hashes to three of them. The cells are set so
//! that the XOR of those three is the n-gram's quantised values, XORed with a fingerprint of it. A
//! stored n-gram is always found. Any other is mistaken for a stored one with a probability of
//! 2^-b, where b is the number of bits in a fingerprint.

use serde::{Deserialize, Serialize};

use super::image::Section;
use super::ngrams::{Entry, Ngrams};
use super::state::{Lookup, NgramId};
use crate::corpus::WordId;

const PROBABILITY_BITS: u32 = 8;
const BACKOFF_BITS: u32 = 6;

/// The n-grams of one order above 1.
#[derive(Serialize, Deserialize)]
pub struct Level {
    /// Where the cells start, in bytes.
    start: usize,
    /// A third of the number of cells. An n-gram has one cell in each third.
    third: usize,
    seed: u64,
    /// The highest order needs only a probability. The others add a backoff and `extends_left`.
    value_bits: u32,
    cell_bits: u32,
    /// The quantised values, sorted. A probability's code is its index.
    probabilities: Vec<f32>,
    /// A backoff's code is its index plus one; 0 means not `extends_right`.
    backoffs: Vec<f32>,
}

/// The finaliser of SplitMix64.
fn mix(mut x: u64) -> u64 {
    x = (x ^ x >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ x >> 31
}

/// In this store, an n-gram's id is a hash of its words.
fn extended_id(rest: NgramId, first: WordId) -> NgramId {
    mix(mix(rest.wrapping_add(0x9e37_79b9_7f4a_7c15)) ^ u64::from(first.0))
}

impl Level {
    /// The three cells of an n-gram, each picked by different bits of one hash.
    fn cells(&self, id: NgramId) -> [usize; 3] {
        let hash = mix(id ^ self.seed);
        let within_third = |hash: u64| ((u128::from(hash) * self.third as u128) >> 64) as usize;
        [0, 1, 2].map(|i| i * self.third + within_third(hash.rotate_left(21 * i as u32)))
    }

    fn cell_mask(&self) -> u64 {
        (1 << self.cell_bits) - 1
    }

    /// The byte and bit at which a cell starts.
    fn bit_offset(&self, cell: usize) -> (usize, usize) {
        let bit = cell * self.cell_bits as usize;
        (self.start + bit / 8, bit % 8)
    }

    /// Whether its cells lie within `len` bytes, and each can be read as part of one `u64`.
    pub fn fits(&self, len: usize) -> bool {
        let bits = (self.third as u128) * 3 * u128::from(self.cell_bits);
        (PROBABILITY_BITS..=self.cell_bits).contains(&self.value_bits)
            && self.cell_bits <= u64::BITS - 7
            && self.start as u128 + bits / 8 + 8 <= len as u128
    }

    /// `None` if a cell is damaged.
    #[inline]
    fn xor_cells(&self, cells: Section, id: NgramId) -> Option<u64> {
        let read = |cell| {
            let (byte, bit) = self.bit_offset(cell);
            Some(u64::from_le_bytes(*cells.array(byte)?) >> bit)
        };
        let [a, b, c] = self.cells(id);
        Some((read(a)? ^ read(b)? ^ read(c)?) & self.cell_mask())
    }

    /// The low bits of the id, placed above a cell's value.
    fn fingerprint(&self, id: NgramId) -> u64 {
        (id << self.value_bits) & self.cell_mask()
    }

    /// From the lowest bit up: the code of the probability, that of the backoff, and
    /// `extends_left`.
    fn encode(&self, entry: Entry) -> u64 {
        let backoff =
            if entry.extends_right { 1 + nearest(&self.backoffs, entry.backoff) } else { 0 };
        nearest(&self.probabilities, entry.probability)
            | (backoff | u64::from(entry.extends_left) << BACKOFF_BITS) << PROBABILITY_BITS
    }

    /// Gives `None` for a code that is not in use, which only a false match can have.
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

    /// Orders the n-grams so that each has a cell that no later one uses, and returns each one's
    /// index with that cell. Setting the cells in the reverse order then never disturbs an n-gram
    /// that is already set. With an unlucky seed there is no such order.
    fn peel(&self, ngrams: &[(NgramId, Entry)]) -> Option<Vec<(usize, usize)>> {
        /// The n-grams that use a cell. When one is left, the XOR of their indices is its index.
        #[derive(Clone, Copy, Default)]
        struct Users {
            count: u32,
            xor: usize,
        }
        let mut users = vec![Users::default(); 3 * self.third];
        for (index, &(id, _)) in ngrams.iter().enumerate() {
            for cell in self.cells(id) {
                users[cell].count += 1;
                users[cell].xor ^= index;
            }
        }
        let (mut waiting, mut order): (Vec<_>, Vec<_>) = ((0..users.len()).collect(), Vec::new());
        while let Some(cell) = waiting.pop() {
            let Users { count: 1, xor: index } = users[cell] else { continue };
            order.push((index, cell));
            for other in self.cells(ngrams[index].0) {
                users[other].count -= 1;
                users[other].xor ^= index;
                waiting.push(other);
            }
        }
        (order.len() == ngrams.len()).then_some(order)
    }

    /// Appends the cells to `bytes`.
    fn build(
        ngrams: &[(NgramId, Entry)],
        is_highest: bool,
        fingerprint_bits: u32,
        bytes: &mut Vec<u8>,
    ) -> Self {
        let entries = || ngrams.iter().map(|ngram| ngram.1);
        let value_bits = PROBABILITY_BITS + if is_highest { 0 } else { BACKOFF_BITS + 1 };
        let mut level = Self {
            start: bytes.len(),
            // Peeling nearly always succeeds with 1.23 cells for each n-gram.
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
        bytes.resize(level.bit_offset(3 * level.third).0 + 8, 0);
        for (index, cell) in order.into_iter().rev() {
            let ((id, entry), (byte, bit)) = (ngrams[index], level.bit_offset(cell));
            let others = level.xor_cells(bytes[..].into(), id).expect("the cells are in bounds");
            let missing = others ^ level.fingerprint(id) ^ level.encode(entry);
            bytes[byte..]
                .iter_mut()
                .zip((missing << bit).to_le_bytes())
                .for_each(|(old, new)| *old |= new);
        }
        level
    }
}

/// Cuts the sorted, distinct values into at most `bins` groups of equal size, and returns their
/// means.
fn quantise(values: impl Iterator<Item = f32>, bins: usize) -> Vec<f32> {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable_by(f32::total_cmp);
    values.dedup();
    let mean = |group: &[f32]| {
        (group.iter().map(|&v| f64::from(v)).sum::<f64>() / group.len() as f64) as f32
    };
    values.chunks(values.len().div_ceil(bins).max(1)).map(mean).collect()
}

/// The index of the closest value.
fn nearest(sorted: &[f32], value: f32) -> u64 {
    let above = sorted.partition_point(|&other| other < value).min(sorted.len() - 1);
    (above - usize::from(above > 0 && value - sorted[above - 1] < sorted[above] - value)) as u64
}

pub fn build(ngrams: &Ngrams, fingerprint_bits: u32) -> (Vec<Level>, Vec<u8>) {
    let (mut ids, mut by_length) = (Vec::<NgramId>::new(), vec![Vec::new(); ngrams.order + 1]);
    for ngram in &ngrams.all {
        let id = if ngram.length == 1 {
            ngram.first.0.into()
        } else {
            extended_id(ids[ngram.rest as usize], ngram.first)
        };
        ids.push(id);
        by_length[ngram.length].push((id, ngram.entry));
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
    pub cells: Section<'a>,
}

impl Lookup for Randomised<'_> {
    fn extend(&self, rest: NgramId, first: WordId, length: usize) -> Option<(NgramId, Entry)> {
        let (level, id) = (self.levels.get(length - 2)?, extended_id(rest, first));
        let value = level.xor_cells(self.cells, id)? ^ level.fingerprint(id);
        let fingerprint_matches = value >> level.value_bits == 0;
        if fingerprint_matches { Some((id, level.decode(value)?)) } else { None }
    }
}
