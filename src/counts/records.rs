//! Unsorted counts, packed for the trip from their writer to a sorter.
//!
//! A record is one key with any number of details:
//! `key size, key, size of the rest, (detail size, detail, weight)*`.

use super::{Weight, weight};
use crate::bytes::{Piece, Unpacker, close_length, open_length};

/// A buffer of records.
#[derive(Default)]
pub struct Records {
    bytes: Vec<u8>,
}

impl Records {
    pub fn clear(&mut self) {
        self.bytes.clear();
    }

    /// Adds a record whose key and details are written in place.
    #[inline(always)]
    pub fn push_with(
        &mut self,
        key: impl FnOnce(&mut Vec<u8>),
        details: impl FnOnce(&mut Details),
    ) {
        let start = open_length(&mut self.bytes);
        key(&mut self.bytes);
        close_length(&mut self.bytes, start);
        let start = open_length(&mut self.bytes);
        details(&mut Details(&mut self.bytes));
        close_length(&mut self.bytes, start);
    }

    /// Adds a record of one count.
    pub fn push(&mut self, key: &[u8], detail: &[u8], weight: Weight) {
        self.push_with(
            |out| out.extend_from_slice(key),
            |details| details.push_with(weight, |out| out.extend_from_slice(detail)),
        );
    }

    pub fn iter(&self) -> impl Iterator<Item = Record<'_>> {
        let mut rest = Unpacker(&self.bytes);
        std::iter::from_fn(move || (!rest.is_empty()).then(|| Record::take(&mut rest)))
    }
}

/// The details of a record that is being written.
pub struct Details<'a>(&'a mut Vec<u8>);

/// A string of under 16 bytes, with its length in the last.
pub type Short = [u8; 16];

impl Details<'_> {
    /// Adds the detail that is `first` followed by `rest`, with no check between the moves.
    #[inline(always)]
    pub fn push_short<const N: usize>(&mut self, weight: Weight, first: u8, rest: [&Short; N]) {
        const ROOM: usize = 64;
        const { assert!(2 + 15 * N + 9 <= ROOM) };
        let start = self.0.len();
        self.0.extend_from_slice(&[0; ROOM]);
        let room = self.0[start..].first_chunk_mut::<ROOM>().expect("just added");
        let mut end = 2;
        for short in rest {
            room[end..end + 16].copy_from_slice(short);
            end += usize::from(short[15] & 15);
        }
        let (tag, width) = weight::tag(weight);
        (room[0], room[1], room[end]) = (end as u8 - 1, first, tag);
        room[end + 1..end + 9].copy_from_slice(&weight.to_le_bytes());
        self.0.truncate(start + end + 1 + width);
    }

    #[inline(always)]
    pub fn push_with(&mut self, weight: Weight, detail: impl FnOnce(&mut Vec<u8>)) {
        let start = open_length(self.0);
        detail(self.0);
        close_length(self.0, start);
        weight::put(self.0, weight);
    }
}

/// A packed record.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub packed: Piece<'a>,
    pub key: &'a [u8],
}

impl<'a> Record<'a> {
    /// Takes the record at the front of `from`.
    #[inline(always)]
    pub fn take(from: &mut Unpacker<'a>) -> Self {
        let onward = from.0;
        let key = from.sized();
        from.sized();
        Self { packed: Piece::new(onward, onward.len() - from.0.len()), key }
    }
}
