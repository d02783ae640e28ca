//! Appends many short pieces to a vector.

use std::hint::cold_path;

/// Somewhere to append bytes.
pub trait Sink {
    /// Appends the first `len` bytes of `chunk`, by moving all of it.
    fn put<const N: usize>(&mut self, chunk: &[u8; N], len: usize);

    fn extend_from_slice(&mut self, bytes: &[u8]);

    #[inline(always)]
    fn put_all<const N: usize>(&mut self, chunk: &[u8; N]) {
        self.put(chunk, N);
    }

    #[inline(always)]
    fn push(&mut self, byte: u8) {
        self.put_all(&[byte]);
    }
}

/// A sink that can go back and fill in a length.
pub trait Framing: Sink {
    /// Appends what `write` does, behind its length as a varint.
    fn put_sized_with(&mut self, write: impl FnOnce(&mut Self));
}

impl Sink for Vec<u8> {
    #[inline(always)]
    fn put<const N: usize>(&mut self, chunk: &[u8; N], len: usize) {
        let end = self.len() + len;
        self.extend_from_slice(chunk);
        self.truncate(end);
    }

    #[inline(always)]
    fn extend_from_slice(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

impl<const INLINE: usize> Sink for smallvec::SmallVec<[u8; INLINE]> {
    #[inline(always)]
    fn put<const N: usize>(&mut self, chunk: &[u8; N], len: usize) {
        chunk[..len].iter().for_each(|&byte| self.push(byte));
    }

    fn extend_from_slice(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

/// The longest chunk that a writer takes.
const CHUNK: usize = 128;

/// Writes at the end of a vector, with its place in registers. A vector loads and stores its own
/// length and capacity at each write, which doubles the cost of a rule or a line.
///
/// That gain needs every function that is given the writer to be inlined. Give others
/// [`Self::with_vec`].
pub struct ByteWriter<'a> {
    out: &'a mut Vec<u8>,
    // Invariant: `start` is the vector's buffer, whose capacity is `limit + CHUNK` and whose first
    // `len` bytes are initialised. Or else `len` and `limit` are 0, and `start` is not null.
    start: *mut u8,
    len: usize,
    limit: usize,
}

impl<'a> ByteWriter<'a> {
    #[inline(always)]
    pub fn on<T>(out: &'a mut Vec<u8>, write: impl FnOnce(&mut Self) -> T) -> T {
        let mut writer = Self { out, start: std::ptr::null_mut(), len: 0, limit: 0 };
        writer.pick_up();
        let result = write(&mut writer);
        writer.put_down();
        result
    }

    #[inline(always)]
    fn pick_up(&mut self) {
        self.out.reserve(CHUNK);
        (self.start, self.len) = (self.out.as_mut_ptr(), self.out.len());
        self.limit = self.out.capacity() - CHUNK;
    }

    #[inline(always)]
    fn put_down(&mut self) {
        // SAFETY: by the invariant, that many bytes are initialised.
        unsafe { self.out.set_len(self.len) }
    }

    /// Lends the vector out, with all that has been written.
    #[inline(always)]
    pub fn with_vec(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        self.put_down();
        // The buffer may move, and the invariant must hold even if `write` then panics.
        (self.len, self.limit) = (0, 0);
        write(self.out);
        self.pick_up();
    }

    /// Moves `chunk` to the end, lets `edit` change it there, and keeps as many bytes as it returns.
    #[inline(always)]
    pub fn put_with<const N: usize>(
        &mut self,
        chunk: &[u8; N],
        edit: impl FnOnce(&mut [u8; N]) -> usize,
    ) {
        const { assert!(N <= CHUNK) };
        if self.len >= self.limit {
            cold_path();
            self.put_down();
            self.pick_up();
        }
        // SAFETY: `start` is current and `len <= limit`, so `CHUNK` bytes of the buffer follow, and nothing else refers to
        // them. They are initialised before the reference is made.
        let room = unsafe {
            let room = self.start.add(self.len).cast::<[u8; N]>();
            room.write(*chunk);
            &mut *room
        };
        let len = edit(room);
        assert!(len <= N);
        self.len += len;
    }

    /// Appends what `write` does, which must be under `N / 2` bytes in chunks of at most as many.
    #[inline(always)]
    pub fn put_short<const N: usize>(&mut self, write: impl FnOnce(&mut Room<N>)) {
        self.put_with(
            &[0; N],
            #[inline(always)]
            |bytes| {
                let mut room = Room { bytes, len: 0 };
                write(&mut room);
                assert!(room.len < N / 2);
                room.len
            },
        );
    }
}

#[cold]
fn widen_length(out: &mut Vec<u8>, place: usize) {
    let mut varint = Vec::new();
    super::put_varint(&mut varint, (out.len() - place - 1) as u64);
    out.splice(place..=place, varint);
}

impl Framing for ByteWriter<'_> {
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
    #[inline(always)]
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

/// A stretch that is known to be long enough. Positions wrap, so that no write needs a check.
pub struct Room<'a, const N: usize> {
    bytes: &'a mut [u8; N],
    len: usize,
}

impl<const N: usize> Sink for Room<'_, N> {
    #[inline(always)]
    fn put<const CHUNK: usize>(&mut self, chunk: &[u8; CHUNK], len: usize) {
        debug_assert!(len <= CHUNK);
        self.bytes[self.len % (N / 2)..][..CHUNK].copy_from_slice(chunk);
        self.len += len;
    }

    #[inline(always)]
    fn extend_from_slice(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.push(byte));
    }
}

impl<const N: usize> Framing for Room<'_, N> {
    #[inline(always)]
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
