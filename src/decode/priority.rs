//! The order of the search's queues.

/// A score and an index, packed so that one comparison of integers orders them. The higher score is
/// the greater and, of equal scores, the lower index.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Priority(u64);

impl Priority {
    /// The high half holds the score, and the low half the index with its bits inverted.
    pub fn new(score: f32, index: usize) -> Self {
        Self(u64::from(sortable_bits(score)) << 32 | u64::from(!(index as u32)))
    }

    pub fn index(self) -> usize {
        !(self.0 as u32) as usize
    }
}

/// An integer that sorts as the float does: a negative float has all its bits flipped, and any
/// other only its sign bit.
fn sortable_bits(score: f32) -> u32 {
    const SIGN: u32 = 1 << 31;
    let ones_if_negative = (score.to_bits() as i32 >> 31) as u32;
    score.to_bits() ^ (ones_if_negative | SIGN)
}
