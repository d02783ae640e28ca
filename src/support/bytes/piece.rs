//! Short byte strings, compared and copied without loops or calls.

use std::cmp::Ordering;
use std::hint::cold_path;

use super::Sink;

/// Entry `n` is the mask that keeps the first `n` bytes of a little-endian number.
const FIRST_BYTES: [u128; 17] = {
    let (mut masks, mut len) = ([u128::MAX; 17], 0);
    while len < 16 {
        masks[len] = (1 << (8 * len)) - 1;
        len += 1;
    }
    masks
};

/// A byte string that may also read the bytes after it in its buffer, as padding.
///
/// That lets a short one be copied or compared as a block of fixed size. A long one, or one too near
/// the end of its buffer, takes a slower path with the same result.
#[derive(Clone, Copy)]
pub struct Piece<'a> {
    /// The string and then its padding.
    with_padding: &'a [u8],
    len: usize,
}

impl<'a> Piece<'a> {
    /// The first `len` bytes of `with_padding`.
    #[inline]
    pub fn new(with_padding: &'a [u8], len: usize) -> Self {
        Self { with_padding, len }
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        &self.with_padding[..self.len]
    }

    #[inline]
    pub fn len(self) -> usize {
        self.len
    }

    #[inline]
    pub fn slice(self, start: usize, end: usize) -> Self {
        Self { with_padding: &self.with_padding[start..], len: end - start }
    }

    /// The whole piece, padded to `N` bytes. `None` if it is longer, or has too little padding.
    #[inline]
    pub fn padded<const N: usize>(self) -> Option<&'a [u8; N]> {
        if self.len > N {
            return None;
        }
        self.with_padding.first_chunk()
    }

    /// Copies it to the start of `to`. The rest of the first `N` bytes there may be overwritten too.
    #[inline]
    pub fn copy_to<const N: usize>(self, to: &mut [u8]) {
        // If this were inlined, the compiler would merge both arms below into one call to `memcpy`.
        #[cold]
        #[inline(never)]
        fn copy(from: &[u8], to: &mut [u8]) {
            to[..from.len()].copy_from_slice(from);
        }
        match (self.padded::<N>(), to.first_chunk_mut()) {
            (Some(from), Some(to)) => *to = *from,
            _ => copy(self.bytes(), to),
        }
    }

    /// Its first `N` bytes, running on into the padding if it is shorter.
    #[inline]
    pub fn first_bytes<const N: usize>(self) -> Option<&'a [u8; N]> {
        self.with_padding.first_chunk()
    }

    /// Its first 16 bytes, padded with zeros, as a number that sorts as they do.
    #[inline]
    pub fn head(self) -> u128 {
        let Some(&bytes) = self.with_padding.first_chunk() else {
            cold_path();
            return u128::from_be_bytes(padded(self.bytes()));
        };
        (u128::from_le_bytes(bytes) & FIRST_BYTES[self.len.min(16)]).swap_bytes()
    }

    /// Compares in byte order. It calls `memcmp` only if both go on past the same first 16 bytes.
    #[inline]
    pub fn compare(self, other: Self) -> Ordering {
        let one_ends_in_head = self.len.min(other.len) <= 16;
        let rest = || {
            if one_ends_in_head { self.len.cmp(&other.len) } else { self[16..].cmp(&other[16..]) }
        };
        self.head().cmp(&other.head()).then_with(rest)
    }

    #[inline]
    pub fn equals(self, other: Self) -> bool {
        let (Some(&a), Some(&b)) = (self.padded::<16>(), other.first_bytes::<16>()) else {
            cold_path();
            return self.bytes() == other.bytes();
        };
        let difference = u128::from_le_bytes(a) ^ u128::from_le_bytes(b);
        (self.len == other.len) & (difference & FIRST_BYTES[self.len] == 0)
    }

    /// Whether it starts with `start`.
    #[inline]
    pub fn extends(self, start: Self) -> bool {
        Self::new(self.with_padding, self.len.min(start.len)).equals(start)
    }

    /// The number of leading bytes that the two share.
    #[inline]
    pub fn common_prefix(self, other: Self) -> usize {
        let word = |piece: Self| piece.first_bytes().map(|&bytes| u128::from_le_bytes(bytes));
        let shared = match (word(self), word(other)) {
            (Some(a), Some(b)) if a != b => first_different_byte(a, b),
            _ => self.iter().zip(&*other).take_while(|(a, b)| a == b).count(),
        };
        shared.min(self.len).min(other.len)
    }

    /// Appends the piece. Moving `N` bytes and cutting back is much cheaper than a call to `memcpy`.
    #[inline]
    pub fn put<const N: usize>(self, out: &mut impl Sink) {
        match self.padded::<N>() {
            Some(chunk) => out.put(chunk, self.len),
            None => {
                cold_path();
                out.extend_from_slice(self.bytes())
            }
        }
    }
}

/// The index of the first byte at which two unequal little-endian numbers differ.
#[inline]
fn first_different_byte(a: u128, b: u128) -> usize {
    (a ^ b).trailing_zeros() as usize / 8
}

/// The first `N` bytes, with zeros for any that are missing.
pub fn padded<const N: usize>(short: &[u8]) -> [u8; N] {
    std::array::from_fn(|i| short.get(i).copied().unwrap_or(0))
}

/// A string of up to 15 bytes, padded, with its length in the last byte. A length of 16 marks a
/// string that did not fit.
pub type Short = [u8; 16];

/// Stores a string as a [`Short`].
#[inline]
pub fn short<'a>(bytes: impl Into<Piece<'a>>) -> Short {
    let piece = bytes.into();
    let mut short = piece.first_bytes().copied().unwrap_or_else(|| padded(&piece));
    short[15] = piece.len().min(16) as u8;
    short
}

impl<'a> From<&'a [u8]> for Piece<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self::new(bytes, bytes.len())
    }
}

impl std::ops::Deref for Piece<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::collection::vec;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn pieces_compare_as_their_bytes(
            shared in vec(0..2u8, 0..20),
            ends in [vec(0..2u8, 0..3), vec(0..2u8, 0..3)],
            padding in vec(any::<u8>(), 0..20),
        ) {
            let [a, b] = ends.map(|end| [&shared[..], &end].concat());
            let (long_a, long_b) = ([&a[..], &padding].concat(), [&b[..], &padding].concat());
            let (x, y) = (Piece::new(&long_a, a.len()), Piece::new(&long_b, b.len()));
            prop_assert_eq!(x.compare(y), a.cmp(&b));
            prop_assert_eq!(x.equals(y), a == b);
            prop_assert_eq!(x.extends(y), a.starts_with(&b));
            prop_assert_eq!(x.common_prefix(y), a.iter().zip(&b).take_while(|(a, b)| a == b).count());
        }
    }
}
