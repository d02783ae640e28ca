//! An index for searching a sorted list of packed source sides.
//!
//! A binary search over the sides themselves would miss the cache at every step. So the index keeps
//! each side's *head*: its first eight bytes, as a number that sorts as they do. A search narrows
//! down on a sample of the heads, then on the heads, and reads whole sides only if their heads are
//! equal.

use crate::support::bytes::{Piece, padded, prefetch};

/// One head in this many is in the sample.
const STRIDE: usize = 32;

const HEAD_BYTES: usize = size_of::<u64>();

#[derive(Default)]
pub struct SourceIndex {
    heads: Vec<u64>,
    sample: Vec<u64>,
}

fn head_of(source: &[u8]) -> u64 {
    u64::from_be_bytes(padded(source))
}

impl SourceIndex {
    /// Adds a source side, which must not be less than the one before.
    pub fn push(&mut self, source: Piece) {
        // `Piece::head` has sixteen bytes, of which the first eight are the high half.
        let head = (source.head() >> 64) as u64;
        if self.heads.len().is_multiple_of(STRIDE) {
            self.sample.push(head);
        }
        self.heads.push(head);
    }

    /// The position of the last sampled head that is less than `wanted`, or else 0.
    fn stride_of(&self, wanted: u64) -> usize {
        // Without this, each step of the search would wait for its own cache line.
        (0..self.sample.len().min(128)).step_by(8).for_each(|at| prefetch(&self.sample, at));
        self.sample.partition_point(|&head| head < wanted).saturating_sub(1) * STRIDE
    }

    /// The position of the first source side that is not less than `source`, and whether it is equal.
    ///
    /// Those before `from` are known to be less. `source_at` gives the whole side at a position.
    pub fn seek<'a>(
        &self,
        source: &[u8],
        from: usize,
        source_at: impl Fn(usize) -> &'a [u8],
    ) -> (usize, bool) {
        let wanted = head_of(source);
        let is_near = from > 0 && self.heads.get(from + STRIDE).is_none_or(|&head| head >= wanted);
        let start = if is_near { from } else { self.stride_of(wanted) };
        let mut at =
            start + self.heads[start..].iter().take(STRIDE).filter(|&&head| head < wanted).count();
        let is_tied = |at: usize| self.heads.get(at) == Some(&wanted);
        if source.len() < HEAD_BYTES || !is_tied(at) {
            return (at, is_tied(at));
        }
        let mut high = at + self.heads[at..].iter().take_while(|&&head| head == wanted).count();
        while at < high {
            let middle = at.midpoint(high);
            if source_at(middle) < source { at = middle + 1 } else { high = middle }
        }
        (at, is_tied(at) && source_at(at) == source)
    }

    /// Whether the source side at a position starts with `prefix`, or `None` if that is past the
    /// end.
    pub fn starts_with<'a>(
        &self,
        at: usize,
        prefix: &[u8],
        source_at: impl Fn(usize) -> &'a [u8],
    ) -> Option<bool> {
        let equal_bits = (self.heads.get(at)? ^ head_of(prefix)).leading_zeros() as usize;
        let head_agrees = equal_bits >= 8 * prefix.len().min(HEAD_BYTES);
        Some(head_agrees && (prefix.len() <= HEAD_BYTES || source_at(at).starts_with(prefix)))
    }
}
