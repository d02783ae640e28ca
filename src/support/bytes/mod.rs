//! Small byte-level helpers shared by every packed format.
//!
//! Most strings here are a few bytes long, so a call to `memcpy` or `memcmp` would cost more than the
//! work itself. These helpers move a fixed number of bytes instead, and then ignore the excess.
//!
//! A *sized* string is one that follows its length, written as a varint.

mod buffer;
mod checked;
mod piece;
mod sink;
mod strings;

pub use buffer::Buffer;
pub use piece::{Piece, Short, padded, short};
pub use sink::{ByteWriter, Framing, Sink};
pub use strings::Strings;

/// Appends `value` as a LEB128 varint.
#[inline]
pub fn put_varint(out: &mut impl Sink, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Appends `bytes` as a sized string.
#[inline]
pub fn put_sized(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Starts loading `items[at]` into the cache. An index out of bounds does no harm.
#[inline]
pub fn prefetch<T>(items: &[T], at: usize) {
    let _address = items.as_ptr().wrapping_add(at);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault, and every x86-64 has the instruction.
    unsafe {
        std::arch::x86_64::_mm_prefetch(_address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
}

/// Reads packed values from the front of a slice.
///
/// It panics past the end, so give it only bytes that this process packed. For others, `checked` has
/// methods that do not.
#[derive(Clone, Copy)]
pub struct Unpacker<'a>(pub &'a [u8]);

impl<'a> Unpacker<'a> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn byte(&mut self) -> u8 {
        self.take(1)[0]
    }

    #[inline]
    pub fn take(&mut self, len: usize) -> &'a [u8] {
        let (front, rest) = self.0.split_at(len);
        self.0 = rest;
        front
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> [u8; N] {
        self.take(N).try_into().expect("took N bytes")
    }

    // Always inlined, since a call on the cold path of `size` keeps the unpacker out of registers.
    #[inline(always)]
    pub fn varint(&mut self) -> u64 {
        let mut byte = self.byte();
        let mut value = u64::from(byte & 0x7f);
        let mut shift = 7;
        while byte >= 0x80 {
            byte = self.byte();
            value |= u64::from(byte & 0x7f) << shift;
            shift += 7;
        }
        value
    }

    /// A varint that is usually under 128, such as a length.
    #[inline]
    pub fn size(&mut self) -> usize {
        match *self.0 {
            [small @ ..0x80, ref rest @ ..] => {
                self.0 = rest;
                small.into()
            }
            _ => {
                std::hint::cold_path();
                self.varint() as usize
            }
        }
    }

    /// A sized string.
    #[inline]
    pub fn sized(&mut self) -> &'a [u8] {
        let len = self.size();
        self.take(len)
    }

    /// A sized string, with the bytes after it as its padding.
    #[inline]
    pub fn piece(&mut self) -> Piece<'a> {
        let len = self.size();
        let piece = Piece::new(self.0, len);
        self.take(len);
        piece
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn varints_round_trip(value: u64, shift in 0..64) {
            let mut out = Vec::new();
            put_varint(&mut out, value >> shift);
            prop_assert_eq!(Unpacker(&out).varint(), value >> shift);
        }
    }
}
