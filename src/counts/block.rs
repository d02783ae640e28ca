//! Reads one block of a run.
//!
//! A block is laid out by column, each compressed alone, since similar bytes compress best together.
//! docs/table-format.md gives the layout.

use std::cell::RefCell;

use zstd::bulk::Decompressor;

use super::{Count, Weight, weight};
use crate::support::bytes::{Piece, Unpacker};

/// The column that has each count's [`count_header`] and weight tag. If the count opens a key, there
/// follow the numbers of bytes that the key shares with the one before, and that are new.
pub const SIZES: usize = 0;
/// The column of the keys' new bytes.
pub const KEYS: usize = 1;
pub const DETAILS: usize = 2;
/// The column of the bytes that go with the weight tags.
pub const WEIGHTS: usize = 3;

const KEY_PADDING: usize = 32;

/// No compressed column is longer. A block is far smaller, plus at most one sentence pair.
const MAX_COLUMN: usize = 64 << 20;

pub type Columns = [Vec<u8>; 4];

thread_local! {
    // A context is costly to make, and a merge may have hundreds of cursors open.
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// The detail's length, with whether the count opens a key as an extra lowest bit.
#[inline]
pub fn count_header(detail_len: usize, opens_key: bool) -> usize {
    detail_len << 1 | usize::from(opens_key)
}

/// Undoes [`count_header`].
#[inline]
pub fn split_count_header(header: usize) -> (usize, bool) {
    (header >> 1, header & 1 == 1)
}

/// Decompresses a stored block. `None` if it is malformed.
pub fn unpack(block: &[u8], columns: &mut Columns) -> Option<()> {
    let mut from = Unpacker(block);
    columns.iter_mut().try_for_each(|column| unpack_column(&mut from, column))
}

fn unpack_column(from: &mut Unpacker, column: &mut Vec<u8>) -> Option<()> {
    let (len, stored) = (from.try_size()?, from.try_sized()?);
    column.clear();
    if stored.len() == len {
        column.extend_from_slice(stored);
    } else if len <= MAX_COLUMN {
        column.reserve(len);
        DECOMPRESSOR.with_borrow_mut(|zstd| zstd.decompress_to_buffer(stored, column)).ok()?;
    }
    (column.len() == len).then_some(())
}

/// A position in a block, with the count that was read last.
pub struct BlockReader {
    /// How much of each column has been read.
    pub read: [usize; 4],
    /// The key, and at least [`KEY_PADDING`] bytes more.
    key: Vec<u8>,
    key_len: usize,
    detail_start: usize,
    weight: Weight,
    pub opens_key: bool,
}

impl BlockReader {
    /// Starts after so much of each column. The next key may share its first bytes with `key`.
    pub fn new(read: [usize; 4], key: &[u8]) -> Self {
        let (key_len, key) = (key.len(), [key, &[0; 2 * KEY_PADDING]].concat());
        Self { read, key, key_len, detail_start: 0, weight: 0, opens_key: true }
    }

    #[inline]
    pub fn is_at_end(&self, columns: &Columns) -> bool {
        self.read[SIZES] == columns[SIZES].len()
    }

    #[inline]
    pub fn count<'a>(&'a self, columns: &'a Columns) -> Count<'a> {
        let detail_len = self.read[DETAILS] - self.detail_start;
        Count {
            key: Piece::new(&self.key, self.key_len),
            detail: Piece::new(&columns[DETAILS][self.detail_start..], detail_len),
            weight: self.weight,
            opens_key: self.opens_key,
        }
    }

    /// `None` if the block is malformed.
    // Always inlined, since it is most of what a cursor does.
    #[inline(always)]
    pub fn read_count(&mut self, columns: &Columns, opens_block: bool) -> Option<()> {
        let mut sizes = Unpacker(&columns[SIZES][self.read[SIZES]..]);
        let ((detail_len, opens_key), tag) =
            (split_count_header(sizes.try_size()?), sizes.try_byte()?);
        self.opens_key = opens_key;
        if opens_key {
            let (shared, new) = (sizes.try_size()?, sizes.try_size()?);
            let from = &columns[KEYS][self.read[KEYS]..];
            if shared > self.key_len || new > from.len() {
                return None;
            }
            // Every block starts with a whole key, which may just repeat the last of the block before.
            self.opens_key = !opens_block || self.key[..self.key_len] != from[..new];
            self.key_len = shared + new;
            if self.key.len() < self.key_len + KEY_PADDING {
                self.key.resize(self.key_len + KEY_PADDING, 0);
            }
            Piece::new(from, new).copy_to::<KEY_PADDING>(&mut self.key[shared..]);
            self.read[KEYS] += new;
        }
        self.read[SIZES] = columns[SIZES].len() - sizes.0.len();
        self.detail_start = self.read[DETAILS];
        self.read[DETAILS] += detail_len;
        let mut weights = Unpacker(&columns[WEIGHTS][self.read[WEIGHTS]..]);
        self.weight = weight::try_untag(tag, &mut weights)?;
        self.read[WEIGHTS] = columns[WEIGHTS].len() - weights.0.len();
        (self.read[DETAILS] <= columns[DETAILS].len()).then_some(())
    }
}
