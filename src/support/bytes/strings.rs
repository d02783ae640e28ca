//! Many byte strings in two allocations.

use super::{Piece, Sink};

/// Byte strings laid end to end and found by position.
#[derive(Clone)]
pub struct Strings {
    bytes: Vec<u8>,
    /// Where each string starts, and then where the last ends.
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

    #[inline]
    pub fn piece(&self, index: usize) -> Piece<'_> {
        Piece::new(&self.bytes[self.bounds[index]..], self.bounds[index + 1] - self.bounds[index])
    }

    /// All the strings, end to end.
    pub fn joined(&self) -> &[u8] {
        &self.bytes
    }

    /// Where a string starts in [`Self::joined`].
    #[inline]
    pub fn offset(&self, index: usize) -> usize {
        self.bounds[index]
    }

    /// Appends the strings at `start..end` to `out`.
    // Always inlined, since `out` is a `ByteWriter` that must stay in registers.
    #[inline(always)]
    pub fn copy(&self, start: usize, end: usize, out: &mut impl Sink) {
        let (start, end) = (self.bounds[start], self.bounds[end]);
        Piece::new(&self.bytes[start..], end - start).put::<32>(out);
    }

    /// Adds a string of padding, so that [`Self::copy`] can take its fast path up to the last real one.
    pub fn pad(&mut self) {
        self.push(&[0; 32]);
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
    }
}
