//! Small byte-level helpers shared by every packed format.

use std::cmp::Ordering;

/// Appends `value` as a LEB128 varint.
#[inline]
pub fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Appends `bytes` behind their length.
#[inline]
pub fn put_sized(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Appends `from[..len]`.
///
/// Most pieces of a rule are a few bytes long, and a fixed-size move that is then cut back is
/// much cheaper than a call to `memcpy`. So pass a slice that runs on past the piece.
#[inline(always)]
pub fn put_prefix<const N: usize>(out: &mut Vec<u8>, from: &[u8], len: usize) {
    match from.first_chunk::<N>() {
        Some(chunk) if len <= N => {
            let end = out.len() + len;
            out.extend_from_slice(chunk);
            out.truncate(end);
        }
        _ => out.extend_from_slice(&from[..len]),
    }
}

/// A short byte string that knows what follows it, so that it can be handled in fixed-size steps.
#[derive(Clone, Copy)]
pub struct Piece<'a> {
    onward: &'a [u8],
    len: usize,
}

impl<'a> Piece<'a> {
    /// The first `len` bytes of `onward`.
    #[inline(always)]
    pub fn new(onward: &'a [u8], len: usize) -> Self {
        Self { onward, len }
    }

    #[inline(always)]
    pub fn bytes(self) -> &'a [u8] {
        &self.onward[..self.len]
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn slice(self, start: usize, end: usize) -> Self {
        Self { onward: &self.onward[start..], len: end - start }
    }

    /// `N` bytes that start with the piece, if it is that short and there are that many.
    #[inline(always)]
    pub fn padded<const N: usize>(self) -> Option<&'a [u8; N]> {
        self.onward.first_chunk().filter(|_| self.len <= N)
    }

    /// Its first 16 bytes, padded with zeros, as a number that sorts as they do.
    #[inline(always)]
    pub fn head(self) -> u128 {
        const MASKS: [u128; 17] = {
            let (mut masks, mut len) = ([u128::MAX; 17], 0);
            while len < 16 {
                masks[len] = !(u128::MAX >> (8 * len));
                len += 1;
            }
            masks
        };
        let bytes = self.onward.first_chunk().copied().unwrap_or_else(|| padded(self.onward));
        u128::from_be_bytes(bytes) & MASKS[self.len.min(16)]
    }

    /// Byte order, mostly without a call to `memcmp`.
    #[inline(always)]
    pub fn compare(self, other: Self) -> Ordering {
        let is_settled = self.len.min(other.len) <= 16;
        let rest =
            || if is_settled { self.len.cmp(&other.len) } else { self[16..].cmp(&other[16..]) };
        self.head().cmp(&other.head()).then_with(rest)
    }

    #[inline(always)]
    pub fn put<const N: usize>(self, out: &mut Vec<u8>) {
        put_prefix::<N>(out, self.onward, self.len);
    }
}

/// The first `N` bytes, with zeros for any that are missing.
pub fn padded<const N: usize>(short: &[u8]) -> [u8; N] {
    std::array::from_fn(|i| short.get(i).copied().unwrap_or(0))
}

impl<'a> From<&'a [u8]> for Piece<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self::new(bytes, bytes.len())
    }
}

impl std::ops::Deref for Piece<'_> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        self.bytes()
    }
}

/// Holds a place for the length of the bytes that are appended next.
#[inline(always)]
pub fn open_length(out: &mut Vec<u8>) -> usize {
    out.push(0);
    out.len()
}

/// Fills in the place that [`open_length`] held, which makes the bytes since then [`put_sized`].
#[inline(always)]
pub fn close_length(out: &mut Vec<u8>, start: usize) {
    let len = out.len() - start;
    if len < 0x80 {
        out[start - 1] = len as u8;
    } else {
        widen_length(out, start, len);
    }
}

fn widen_length(out: &mut Vec<u8>, mut start: usize, mut len: usize) {
    while len >= 0x80 {
        out[start - 1] = len as u8 | 0x80;
        out.insert(start, 0);
        start += 1;
        len >>= 7;
    }
    out[start - 1] = len as u8;
}

/// The number of leading bytes that `a` and `b` share.
#[inline]
pub fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let mut shared = 0;
    while let (Some(x), Some(y)) = (a[shared..].first_chunk(), b[shared..].first_chunk()) {
        let difference = u64::from_le_bytes(*x) ^ u64::from_le_bytes(*y);
        if difference != 0 {
            return shared + difference.trailing_zeros() as usize / 8;
        }
        shared += 8;
    }
    let rest = a[shared..].iter().zip(&b[shared..]);
    shared + rest.take_while(|(x, y)| x == y).count()
}

/// Asks for the cache line of `bytes[at]`, which need not exist.
#[inline(always)]
pub fn prefetch(bytes: &[u8], at: usize) {
    let _address = bytes.as_ptr().wrapping_add(at);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault, and every x86-64 has the instruction.
    unsafe {
        std::arch::x86_64::_mm_prefetch(_address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
}

/// Reads packed values from the front of a slice.
///
/// It panics past the end, so give it only bytes that this process packed or that passed their
/// checksum.
#[derive(Clone, Copy)]
pub struct Unpacker<'a>(pub &'a [u8]);

impl<'a> Unpacker<'a> {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline(always)]
    pub fn byte(&mut self) -> u8 {
        self.take(1)[0]
    }

    #[inline(always)]
    pub fn take(&mut self, len: usize) -> &'a [u8] {
        let (front, rest) = self.0.split_at(len);
        self.0 = rest;
        front
    }

    #[inline(always)]
    pub fn array<const N: usize>(&mut self) -> [u8; N] {
        self.take(N).try_into().expect("took N bytes")
    }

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

    #[inline(always)]
    pub fn size(&mut self) -> usize {
        self.varint() as usize
    }

    #[inline(always)]
    pub fn sized(&mut self) -> &'a [u8] {
        let len = self.size();
        self.take(len)
    }

    #[inline(always)]
    pub fn piece(&mut self) -> Piece<'a> {
        let len = self.size();
        let piece = Piece::new(self.0, len);
        self.take(len);
        piece
    }
}

/// Byte strings laid end to end and found by position.
#[derive(Clone)]
pub struct Strings {
    bytes: Vec<u8>,
    bounds: Vec<usize>,
}

impl Default for Strings {
    fn default() -> Self {
        Self { bytes: Vec::new(), bounds: vec![0] }
    }
}

impl Strings {
    #[inline]
    pub fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.bounds.truncate(1);
    }

    #[inline]
    pub fn push(&mut self, bytes: &[u8]) {
        self.push_with(|out| out.extend_from_slice(bytes));
    }

    /// Adds the string that `write` appends.
    #[inline]
    pub fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.bytes);
        self.bounds.push(self.bytes.len());
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        &self.bytes[self.bounds[index]..self.bounds[index + 1]]
    }

    #[inline(always)]
    pub fn piece(&self, index: usize) -> Piece<'_> {
        Piece::new(&self.bytes[self.bounds[index]..], self.bounds[index + 1] - self.bounds[index])
    }

    /// Appends the strings at `start..end` to `out`.
    #[inline(always)]
    pub fn copy(&self, start: usize, end: usize, out: &mut Vec<u8>) {
        let (start, end) = (self.bounds[start], self.bounds[end]);
        put_prefix::<16>(out, &self.bytes[start..], end - start);
    }

    /// Adds a last string of filler, which keeps [`Self::copy`] on its fast path for the others.
    pub fn pad(&mut self) {
        self.push(&[0; 16]);
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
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

        #[test]
        fn a_length_filled_in_later_reads_back(len in prop_oneof![0..300usize, 16_380..16_390usize]) {
            let body: Vec<u8> = (0..len).map(|i| i as u8).collect();
            let mut out = Vec::new();
            let start = open_length(&mut out);
            out.extend_from_slice(&body);
            close_length(&mut out, start);
            prop_assert_eq!(Unpacker(&out).sized(), body);
        }

        #[test]
        fn common_prefix_stops_at_the_first_difference(shared: Vec<u8>, a: Vec<u8>, b: Vec<u8>) {
            let (a, b) = ([&shared[..], &a].concat(), [&shared[..], &b].concat());
            let expected = a.iter().zip(&b).take_while(|(x, y)| x == y).count();
            prop_assert_eq!(common_prefix(&a, &b), expected);
        }
    }
}
