//! A point of a cube, in two forms. The search is compiled once for each.

use smallvec::SmallVec;

use super::beams::NO_GAP;

/// An index on each axis of a cube: first into `Cubes::rules`, and then, for each gap, into
/// `Beams::entries`.
pub trait Point: Clone + AsRef<[u32]> + AsMut<[u32]> {
    /// Whether the search may assume one language model and no feature state.
    const IS_SIMPLE: bool;

    fn new(indices: impl Iterator<Item = u32>) -> Self;
}

/// For the commonest search, in which no rule has over two gaps. A rule with fewer is padded with
/// [`NO_GAP`], so that every loop over the gaps has a fixed length and can be unrolled.
pub type SimplePoint = [u32; 3];

/// For any search.
pub type GeneralPoint = SmallVec<[u32; 6]>;

impl Point for SimplePoint {
    const IS_SIMPLE: bool = true;

    fn new(mut indices: impl Iterator<Item = u32>) -> Self {
        std::array::from_fn(|_| indices.next().unwrap_or(NO_GAP))
    }
}

impl Point for GeneralPoint {
    const IS_SIMPLE: bool = false;

    fn new(indices: impl Iterator<Item = u32>) -> Self {
        indices.collect()
    }
}
