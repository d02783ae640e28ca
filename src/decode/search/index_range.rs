//! A range of an array that, unlike [`std::ops::Range`], is `Copy`.

#[derive(Clone, Copy, Default)]
pub struct IndexRange {
    pub start: u32,
    pub len: u32,
}

impl IndexRange {
    pub fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, len: (end - start) as u32 }
    }

    pub fn only(index: u32) -> Self {
        Self { start: index, len: 1 }
    }

    /// The last index. The range must not be empty.
    pub fn last(self) -> u32 {
        self.start + self.len - 1
    }

    pub fn of<T>(self, all: &[T]) -> &[T] {
        &all[self.start as usize..][..self.len as usize]
    }
}
