//! Unsorted counts, packed for the trip from their writer to a sorter.
//!
//! A record is one key with any number of details:
//! `key size, key, size of the rest, (detail size, detail, weight)*`.

use super::{Weight, weight};
use crate::support::bytes::{ByteWriter, Framing, Piece, Short, Sink, Unpacker};

/// A buffer of records.
#[derive(Default)]
pub struct Records {
    pub(super) bytes: Vec<u8>,
}

impl Records {
    /// Whether there are enough to be worth handing on. The last few of any buffer are slow to copy,
    /// since no padding follows them.
    pub fn is_batch(&self) -> bool {
        self.bytes.len() >= 8 << 10
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
    }

    /// Adds a record whose key and details are written in place.
    #[inline]
    pub fn push_with(
        &mut self,
        key: impl FnOnce(&mut ByteWriter),
        details: impl FnOnce(&mut Details<ByteWriter>),
    ) {
        self.push_packed(|writer| put_record(writer, key, details));
    }

    /// Adds the records that `pack` writes with [`put_record`].
    #[inline]
    pub fn push_packed(&mut self, pack: impl FnOnce(&mut ByteWriter)) {
        ByteWriter::on(&mut self.bytes, pack);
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
        std::iter::from_fn(
            // Always inlined, or a program with several callers pays for a call on every record.
            #[inline(always)]
            move || if rest.is_empty() { None } else { Some(Record::take(&mut rest)) },
        )
    }
}

/// Packs a record whose key and details are written in place.
#[inline]
pub fn put_record<S: Framing>(
    writer: &mut S,
    key: impl FnOnce(&mut S),
    details: impl FnOnce(&mut Details<S>),
) {
    writer.put_sized_with(key);
    writer.put_sized_with(|writer| details(&mut Details(writer)));
}

/// The details of a record that is being written.
pub struct Details<'a, S>(pub &'a mut S);

impl<S: Framing> Details<'_, S> {
    /// Adds the detail that is the byte `first` followed by the strings of `rest`, none of which may be
    /// marked as too long.
    // Always inlined, which saves `fuzzy` extraction about 1% of its instructions.
    #[inline(always)]
    pub fn push_short<const N: usize>(&mut self, weight: Weight, first: u8, rest: [&Short; N]) {
        const { assert!(15 * N < 0x7f, "the length must fit one byte") };
        // The mask changes no length, but spares the check that it is within the chunk.
        let len = |short: &Short| short[15] & 15;
        self.0.put_all(&[rest.iter().map(|short| len(short)).sum::<u8>() + 1, first]);
        for short in rest {
            self.0.put(short, len(short).into());
        }
        weight::put(self.0, weight);
    }

    /// Adds the detail that `detail` writes.
    #[inline]
    pub fn push_with(&mut self, weight: Weight, detail: impl FnOnce(&mut S)) {
        self.0.put_sized_with(detail);
        weight::put(self.0, weight);
    }
}

/// A packed record.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    /// The whole record, key included.
    pub packed: Piece<'a>,
    pub key: &'a [u8],
}

impl<'a> Record<'a> {
    /// Takes the record at the front of `from`.
    #[inline]
    pub fn take(from: &mut Unpacker<'a>) -> Self {
        let start = from.0;
        let key = from.sized();
        from.sized();
        Self { packed: Piece::new(start, start.len() - from.0.len()), key }
    }

    /// Each of its details, with its weight.
    pub fn counts(self) -> impl Iterator<Item = (&'a [u8], Weight)> {
        let mut from = Unpacker(self.packed.bytes());
        from.sized();
        let mut rest = Unpacker(from.sized());
        std::iter::from_fn(move || {
            (!rest.is_empty()).then(|| (rest.sized(), weight::take(&mut rest)))
        })
    }
}
