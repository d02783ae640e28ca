//! A vector that is filled again and again, without a check or a branch for each item.

use super::Piece;

/// A vector whose spare capacity stays initialised. So a loop can write an item there before it knows
/// whether to keep it, and a reader can use the spare places as padding.
#[derive(Clone, Default)]
pub struct Buffer<T> {
    items: Vec<T>,
    len: usize,
}

impl<T: Copy + Default> Buffer<T> {
    /// The `count` places after the last item, with whatever they hold.
    #[inline]
    pub fn spare(&mut self, count: usize) -> &mut [T] {
        if self.items.len() < self.len + count {
            self.grow(self.len + count);
        }
        &mut self.items[self.len..self.len + count]
    }

    #[cold]
    fn grow(&mut self, len: usize) {
        self.items.resize(2 * len, T::default());
    }

    /// Extends the length over the first `count` spare places.
    #[inline]
    pub fn keep(&mut self, count: usize) {
        self.len += count;
    }

    #[inline]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Replaces the items. `write` gets `capacity` places, and returns how many it filled.
    // Always inlined, since reading a table calls it for every rule, with only a few items each time.
    #[inline(always)]
    pub fn refill(&mut self, capacity: usize, write: impl FnOnce(&mut [T]) -> usize) {
        if self.items.len() < capacity {
            self.grow(capacity);
        }
        self.len = write(&mut self.items[..capacity]);
    }

    /// Replaces the items with at most `capacity` others.
    #[inline]
    pub fn refill_from(&mut self, capacity: usize, items: impl Iterator<Item = T>) {
        self.refill(capacity, |places| {
            let mut len = 0;
            for item in items {
                places[len] = item;
                len += 1;
            }
            len
        });
    }
}

impl Buffer<u8> {
    /// Replaces the contents with a copy of `piece`.
    #[inline]
    pub fn set(&mut self, piece: Piece) {
        const PADDING: usize = 32;
        if self.items.len() < piece.len() + PADDING {
            self.grow(piece.len() + PADDING);
        }
        piece.copy_to::<PADDING>(&mut self.items);
        self.len = piece.len();
    }

    #[inline]
    pub fn piece(&self) -> Piece<'_> {
        Piece::new(&self.items, self.len)
    }
}

impl<T> std::ops::Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.items[..self.len]
    }
}
