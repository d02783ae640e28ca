//! Appends many short pieces to a vector.

use std::hint::cold_path;

/// Somewhere to append bytes.
pub trait Sink {
    /// Appends the first `len` bytes of `chunk`. Copying all of it and dropping the rest is faster than
    /// a copy of variable length.
    fn put<const N: usize>(&mut self, chunk: &[u8; N], len: usize);

    fn extend_from_slice(&mut self, bytes: &[u8]);

    #[inline]
    fn put_all<const N: usize>(&mut self, chunk: &[u8; N]) {
        self.put(chunk, N);
    }

    #[inline]
    fn push(&mut self, byte: u8) {
        self.put_all(&[byte]);
    }
}

/// A sink that can go back and fill in a length.
pub trait Framing: Sink {
    /// Appends the output of `write` as a sized string.
    fn put_sized_with(&mut self, write: impl FnOnce(&mut Self));
}

impl Sink for Vec<u8> {
    #[inline]
    fn put<const N: usize>(&mut self, chunk: &[u8; N], len: usize) {
        let end = self.len() + len;
        self.extend_from_slice(chunk);
        self.truncate(end);
    }

    #[inline]
    fn extend_from_slice(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

impl<const INLINE: usize> Sink for smallvec::SmallVec<[u8; INLINE]> {
    #[inline]
    fn put<const N: usize>(&mut self, chunk: &[u8; N], len: usize) {
        chunk[..len].iter().for_each(|&byte| self.push(byte));
    }

    fn extend_from_slice(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

/// The longest chunk that a writer takes.
const CHUNK: usize = 128;

/// Appends to a vector, keeping its own copy of the pointer and length so that they can stay in
/// registers. Writing to the vector itself loads and stores them each time, which doubles the cost of
/// a rule or a line.
///
/// They stay in registers only if every function that takes the writer is inlined. Call any other
/// through [`Self::with_vec`]. Three methods force inlining, since the compiler declines for a large
/// closure or a cold call, and even a call that is never made moves the writer to memory.
pub struct ByteWriter<'a> {
    out: &'a mut Vec<u8>,
    // Invariant: `start` is the vector's buffer, whose capacity is `limit + CHUNK` and whose first
    // `len` bytes are initialised. Or else `len` and `limit` are 0, and `start` is not null.
    start: *mut u8,
    len: usize,
    limit: usize,
}

impl<'a> ByteWriter<'a> {
    /// Runs `write` with a writer at the end of `out`.
    #[inline(always)]
    pub fn on<T>(out: &'a mut Vec<u8>, write: impl FnOnce(&mut Self) -> T) -> T {
        let mut writer = Self { out, start: std::ptr::null_mut(), len: 0, limit: 0 };
        writer.load_from_vec();
        let result = write(&mut writer);
        writer.store_len();
        result
    }

    /// Makes room for a chunk, and copies the vector's pointer and length.
    #[inline]
    fn load_from_vec(&mut self) {
        self.out.reserve(CHUNK);
        (self.start, self.len) = (self.out.as_mut_ptr(), self.out.len());
        self.limit = self.out.capacity() - CHUNK;
    }

    #[inline]
    fn store_len(&mut self) {
        // SAFETY: by the invariant, that many bytes are initialised.
        unsafe { self.out.set_len(self.len) }
    }

    /// Lets `write` use the vector itself, which holds all that has been written so far.
    #[inline(always)]
    pub fn with_vec(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        self.store_len();
        // The buffer may move, and the invariant must hold even if `write` then panics.
        (self.len, self.limit) = (0, 0);
        write(self.out);
        self.load_from_vec();
    }

    /// Appends `chunk`, lets `edit` change it in place, and keeps as many bytes as `edit` returns.
    #[inline]
    pub fn put_with<const N: usize>(
        &mut self,
        chunk: &[u8; N],
        edit: impl FnOnce(&mut [u8; N]) -> usize,
    ) {
        const { assert!(N <= CHUNK) };
        if self.len >= self.limit {
            cold_path();
            self.store_len();
            self.load_from_vec();
        }
        // SAFETY: `start` is current and `len <= limit`, so `CHUNK` bytes of the buffer follow, and
        // nothing else refers to them. They are initialised before the reference is made.
        let copy = unsafe {
            let end = self.start.add(self.len).cast::<[u8; N]>();
            end.write(*chunk);
            &mut *end
        };
        let len = edit(copy);
        assert!(len <= N);
        self.len += len;
    }

    /// Appends the output of `write`, with one check of capacity for all of it. The output must be under
    /// `N / 2` bytes, and no chunk may be longer than `N / 2`.
    #[inline]
    pub fn put_short<const N: usize>(&mut self, write: impl FnOnce(&mut ArrayWriter<N>)) {
        self.put_with(&[0; N], |bytes| {
            let mut writer = ArrayWriter { bytes, len: 0 };
            write(&mut writer);
            assert!(writer.len < N / 2);
            writer.len
        });
    }
}

/// Replaces the byte at `place`, which proved too small for the length of what follows, by a varint.
#[cold]
fn widen_length(out: &mut Vec<u8>, place: usize) {
    let mut varint = Vec::new();
    super::put_varint(&mut varint, (out.len() - place - 1) as u64);
    out.splice(place..=place, varint);
}

impl Framing for ByteWriter<'_> {
    // Always inlined, since a call would put the writer in memory for every record.
    #[inline(always)]
    fn put_sized_with(&mut self, write: impl FnOnce(&mut Self)) {
        let place = self.len;
        self.push(0);
        write(self);
        // SAFETY: by the invariant, these bytes are initialised, and nothing else refers to them.
        let written = unsafe { std::slice::from_raw_parts_mut(self.start, self.len) };
        match written[place + 1..].len() {
            len @ ..0x80 => written[place] = len as u8,
            _ => self.with_vec(|out| widen_length(out, place)),
        }
    }
}

impl Sink for ByteWriter<'_> {
    #[inline]
    fn put<const N: usize>(&mut self, chunk: &[u8; N], len: usize) {
        self.put_with(chunk, |_| len);
    }

    #[inline(always)]
    fn extend_from_slice(&mut self, bytes: &[u8]) {
        self.with_vec(|out| append(out, bytes));
    }
}

#[inline(never)]
fn append(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend_from_slice(bytes);
}

/// Writes to an array with no bounds checks, for [`ByteWriter::put_short`].
///
/// Positions are taken modulo `N / 2`, which shows the compiler that every chunk is in bounds. An output
/// long enough to wrap round fails an assertion at the end.
pub struct ArrayWriter<'a, const N: usize> {
    bytes: &'a mut [u8; N],
    len: usize,
}

impl<const N: usize> Sink for ArrayWriter<'_, N> {
    #[inline]
    fn put<const CHUNK: usize>(&mut self, chunk: &[u8; CHUNK], len: usize) {
        debug_assert!(len <= CHUNK);
        self.bytes[self.len % (N / 2)..][..CHUNK].copy_from_slice(chunk);
        self.len += len;
    }

    #[inline]
    fn extend_from_slice(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.push(byte));
    }
}

impl<const N: usize> Framing for ArrayWriter<'_, N> {
    #[inline]
    fn put_sized_with(&mut self, write: impl FnOnce(&mut Self)) {
        const { assert!(N / 2 <= 0x80, "a length must fit one byte") };
        let place = self.len;
        self.len += 1;
        write(self);
        self.bytes[place % (N / 2)] = (self.len - place - 1) as u8;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::bytes::{Piece, put_sized};
    use proptest::collection::vec;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn a_writer_writes_what_a_vector_does(
            groups in vec(vec(prop_oneof![9 => 0..70usize, 1 => 16_380..16_390usize], 0..4), 0..9),
        ) {
            let text: Vec<u8> = (0..16_400).map(|i| i as u8).collect();
            let (mut written, mut expected) = (Vec::new(), Vec::new());
            ByteWriter::on(&mut written, |writer| for group in &groups {
                writer.put_sized_with(|writer| group.iter().for_each(|&len| Piece::new(&text, len).put::<64>(writer)));
                put_sized(&mut expected, &group.iter().flat_map(|&len| &text[..len]).copied().collect::<Vec<_>>());
            });
            prop_assert_eq!(written, expected);
        }
    }
}
