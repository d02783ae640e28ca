//! The randomised store of Talbot and Brants (2008), which is small because it keeps no words.
//!
//! Each order has some tables of cells, and each n-gram hashes to three cells of one table. The cells
//! are set so that the XOR of those three is the n-gram's quantised values, XORed with a fingerprint of
//! it. A stored n-gram is always found. Any other is mistaken for a stored one with a probability of
//! 2^-b, where b is the number of bits in a fingerprint.

use serde::{Deserialize, Serialize};

use super::entry::Entry;
use super::state::{Lookup, NgramId};
use crate::corpus::WordId;
use crate::counts::image::Section;

const PROBABILITY_BITS: u32 = 8;
const BACKOFF_BITS: u32 = 6;

/// How many values each number can be rounded to.
pub const PROBABILITY_CODES: usize = 1 << PROBABILITY_BITS;
pub const BACKOFF_CODES: usize = (1 << BACKOFF_BITS) - 1;

/// The n-grams of one order above 1.
#[derive(Serialize, Deserialize)]
pub struct Level {
    #[serde(flatten)]
    coding: Coding,
    #[serde(default)]
    pub tables: Vec<Table>,
    /// Before version 3, a level had the fields of its one table.
    #[serde(flatten, skip_serializing)]
    only: Option<Table>,
}

/// What a level's cells hold.
#[derive(Clone, Serialize, Deserialize)]
pub struct Coding {
    /// The highest order needs only a probability. The others add a backoff and `extends_left`.
    value_bits: u32,
    cell_bits: u32,
    /// The quantised values, sorted. A probability's code is its index.
    probabilities: Vec<f32>,
    /// A backoff's code is its index plus one; 0 means not `extends_right`.
    backoffs: Vec<f32>,
}

/// The cells of the n-grams whose ids lie in one range.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Table {
    /// Where the cells start, in bytes.
    start: usize,
    /// A third of the number of cells, or 0 if there are no n-grams. An n-gram has one cell in each third.
    third: usize,
    seed: u64,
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

/// The id of an n-gram, given its last word, and the others from the nearest on.
#[inline]
pub fn id_of(last: WordId, others: &[WordId]) -> NgramId {
    others.iter().fold(last.0.into(), |rest, &first| extended_id(rest, first))
}

/// A number below `count`, from the high bits of a hash.
fn pick(hash: u64, count: usize) -> usize {
    ((u128::from(hash) * count as u128) >> 64) as usize
}

/// Which of a level's tables has an n-gram. The fingerprint comes from the other end of the id.
pub fn table_of(id: NgramId, tables: usize) -> usize {
    pick(id, tables)
}

impl Level {
    /// A level that has no tables yet.
    pub fn new(coding: Coding) -> Self {
        Self { coding, tables: Vec::new(), only: None }
    }

    /// Makes a level that was read from an earlier version look like today's.
    pub fn upgrade(&mut self) {
        self.tables.extend(self.only.take());
    }

    /// Whether its cells lie within `len` bytes, and each can be read as part of one `u64`.
    pub fn fits(&self, len: usize) -> bool {
        let Coding { value_bits, cell_bits, .. } = self.coding;
        let fits = |&Table { start, third, .. }: &Table| {
            let bits = (third as u128) * 3 * u128::from(cell_bits);
            third == 0 || start as u128 + bits / 8 + 8 <= len as u128
        };
        (PROBABILITY_BITS..=cell_bits).contains(&value_bits)
            && cell_bits <= u64::BITS - 7
            && !self.tables.is_empty()
            && self.tables.iter().all(fits)
    }
}

impl Coding {
    /// The highest order has no `backoffs`.
    pub fn new(probabilities: Vec<f32>, backoffs: Option<Vec<f32>>, fingerprint_bits: u32) -> Self {
        let value_bits = PROBABILITY_BITS + if backoffs.is_some() { BACKOFF_BITS + 1 } else { 0 };
        let (cell_bits, backoffs) = (value_bits + fingerprint_bits, backoffs.unwrap_or_default());
        Self { value_bits, cell_bits, probabilities, backoffs }
    }

    fn cell_mask(&self) -> u64 {
        (1 << self.cell_bits) - 1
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
}

/// The index of the closest value.
fn nearest(sorted: &[f32], value: f32) -> u64 {
    let above = sorted.partition_point(|&other| other < value).min(sorted.len() - 1);
    (above - usize::from(above > 0 && value - sorted[above - 1] < sorted[above] - value)) as u64
}

impl Table {
    /// The same table, with its cells at another byte.
    pub fn at(self, start: usize) -> Self {
        Self { start, ..self }
    }

    /// The three cells of an n-gram, each picked by different bits of one hash.
    fn cells(&self, id: NgramId) -> [usize; 3] {
        let hash = mix(id ^ self.seed);
        [0, 1, 2].map(|i| i * self.third + pick(hash.rotate_left(21 * i as u32), self.third))
    }

    /// The byte and bit at which a cell starts.
    fn bit_offset(&self, cell: usize, coding: &Coding) -> (usize, usize) {
        let bit = cell * coding.cell_bits as usize;
        (self.start + bit / 8, bit % 8)
    }

    /// `None` if a cell is damaged.
    #[inline]
    fn xor_cells(&self, cells: Section, id: NgramId, coding: &Coding) -> Option<u64> {
        let read = |cell| {
            let (byte, bit) = self.bit_offset(cell, coding);
            Some(u64::from_le_bytes(*cells.array(byte)?) >> bit)
        };
        let [a, b, c] = self.cells(id);
        Some((read(a)? ^ read(b)? ^ read(c)?) & coding.cell_mask())
    }

    /// Orders the n-grams so that each has a cell that no later one uses, and returns each one's
    /// index with that cell. Setting the cells in the reverse order then never disturbs an n-gram
    /// that is already set. With an unlucky seed there is no such order.
    fn peel(&self, ngrams: &[(NgramId, Entry)]) -> Option<Vec<(u32, u32)>> {
        /// The n-grams that use a cell. When one is left, the XOR of their indices is its index.
        #[derive(Clone, Copy, Default)]
        struct Users {
            count: u32,
            xor: u32,
        }
        let mut users = vec![Users::default(); 3 * self.third];
        for (index, &(id, _)) in (0..).zip(ngrams) {
            for cell in self.cells(id) {
                users[cell].count += 1;
                users[cell].xor ^= index;
            }
        }
        let (mut waiting, mut order) = (Vec::new(), Vec::with_capacity(ngrams.len()));
        for start in 0..users.len() {
            waiting.push(start);
            while let Some(cell) = waiting.pop() {
                let Users { count: 1, xor: index } = users[cell] else { continue };
                order.push((index, cell as u32));
                for other in self.cells(ngrams[index as usize].0) {
                    users[other].count -= 1;
                    users[other].xor ^= index;
                    waiting.extend((users[other].count == 1).then_some(other));
                }
            }
        }
        (order.len() == ngrams.len()).then_some(order)
    }

    /// Returns a table that starts at byte 0, and its cells. The n-grams' ids must differ.
    pub fn build(ngrams: &[(NgramId, Entry)], coding: &Coding) -> (Self, Vec<u8>) {
        // Peeling nearly always succeeds with 1.23 cells for each n-gram.
        let mut table = Self { start: 0, third: ngrams.len() * 41 / 100 + 11, seed: 0 };
        let order = loop {
            table.seed += 1;
            if let Some(order) = table.peel(ngrams) {
                break order;
            }
        };
        let mut bytes = vec![0; table.bit_offset(3 * table.third, coding).0 + 8];
        for (index, cell) in order.into_iter().rev() {
            let ((id, entry), (byte, bit)) =
                (ngrams[index as usize], table.bit_offset(cell as usize, coding));
            let others =
                table.xor_cells(bytes[..].into(), id, coding).expect("the cells are in bounds");
            let missing = others ^ coding.fingerprint(id) ^ coding.encode(entry);
            let eight = bytes[byte..].first_chunk_mut().expect("the cells are in bounds");
            *eight = (u64::from_le_bytes(*eight) | missing << bit).to_le_bytes();
        }
        (table, bytes)
    }
}

pub struct Randomised<'a> {
    pub levels: &'a [Level],
    pub cells: Section<'a>,
}

impl Lookup for Randomised<'_> {
    fn extend(&self, rest: NgramId, first: WordId, length: usize) -> Option<(NgramId, Entry)> {
        let (Level { coding, tables, .. }, id) =
            (self.levels.get(length - 2)?, extended_id(rest, first));
        let table = tables.get(table_of(id, tables.len())).filter(|table| table.third > 0)?;
        let value = table.xor_cells(self.cells, id, coding)? ^ coding.fingerprint(id);
        let fingerprint_matches = value >> coding.value_bits == 0;
        if fingerprint_matches { Some((id, coding.decode(value)?)) } else { None }
    }
}
