//! Unsorted counts, packed for the trip from their writer to a sorter.
//!
//! A record is one key with any number of details:
//! `key size, key, size of the rest, (detail size, detail, weight)*`.

use super::Weight;
use crate::bytes::{Unpacker, close_length, open_length};

/// Marks a weight that does not fit in four bytes and follows in eight.
const WIDE: i32 = i32::MIN;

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

impl Details<'_> {
    #[inline(always)]
    pub fn push_with(&mut self, weight: Weight, detail: impl FnOnce(&mut Vec<u8>)) {
        let start = open_length(self.0);
        detail(self.0);
        close_length(self.0, start);
        match i32::try_from(weight) {
            Ok(narrow) if narrow != WIDE => self.0.extend_from_slice(&narrow.to_le_bytes()),
            _ => {
                self.0.extend_from_slice(&WIDE.to_le_bytes());
                self.0.extend_from_slice(&weight.to_le_bytes());
            }
        }
    }
}

/// A packed record.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    /// The record and whatever follows it, which lets it be copied in fixed-size moves.
    pub onward: &'a [u8],
    pub len: usize,
    pub key: &'a [u8],
}

impl<'a> Record<'a> {
    /// Takes the record at the front of `from`.
    #[inline(always)]
    pub fn take(from: &mut Unpacker<'a>) -> Self {
        let onward = from.0;
        let key = from.sized();
        from.sized();
        Self { onward, len: onward.len() - from.0.len(), key }
    }
}

/// Takes the weight that follows a detail.
#[inline(always)]
pub(super) fn take_weight(from: &mut Unpacker) -> Weight {
    match i32::from_le_bytes(from.array()) {
        WIDE => Weight::from_le_bytes(from.array()),
        narrow => narrow.into(),
    }
}
