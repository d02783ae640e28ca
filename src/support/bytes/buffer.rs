//! A vector that is filled again and again, without a check or a branch for each item.

use super::Piece;

/// The items beyond its length stay initialised, so they can be written before it is known whether
/// they are wanted, and read as padding.
#[derive(Clone, Default)]
pub struct Buffer<T> {
    items: Vec<T>,
    len: usize,
}

impl<T: Copy + Default> Buffer<T> {
    /// The `count` places after the last item, with whatever they hold.
    #[inline(always)]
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

    /// Makes items of the first `count` spare places.
    #[inline(always)]
    pub fn keep(&mut self, count: usize) {
        self.len += count;
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Replaces the items with those that `write` puts in `room` places. It returns how many.
    #[inline(always)]
    pub fn refill(&mut self, room: usize, write: impl FnOnce(&mut [T]) -> usize) {
        if self.items.len() < room {
            self.grow(room);
        }
        self.len = write(&mut self.items[..room]);
    }

    /// Replaces the items with at most `room` others.
    #[inline(always)]
    pub fn refill_from(&mut self, room: usize, items: impl Iterator<Item = T>) {
        self.refill(
            room,
            #[inline(always)]
            |room| {
                let mut len = 0;
                for item in items {
                    room[len] = item;
                    len += 1;
                }
                len
            },
        );
    }
}

impl Buffer<u8> {
    #[inline(always)]
    pub fn set(&mut self, piece: Piece) {
        const PADDING: usize = 32;
        if self.items.len() < piece.len() + PADDING {
            self.grow(piece.len() + PADDING);
        }
        piece.copy_to::<PADDING>(&mut self.items);
        self.len = piece.len();
    }

    #[inline(always)]
    pub fn piece(&self) -> Piece<'_> {
        Piece::new(&self.items, self.len)
    }
}

impl<T> std::ops::Deref for Buffer<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.items[..self.len]
    }
}
