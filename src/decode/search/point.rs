//! A point of a cube, in a few forms. The search is compiled once for each.

use smallvec::SmallVec;

use super::beams::NO_GAP;

/// An index on each axis of a cube: first into `Cubes::rules`, and then, for each gap, into
/// `Beams::entries`.
pub trait Point: Clone + AsRef<[u32]> + AsMut<[u32]> {
    /// The number of language models, if the search may assume that, and that no feature reads a filler's words.
    const LMS: Option<usize>;
    /// Whether it may also assume that no labels must match.
    const IS_SIMPLE: bool = false;

    fn new(indices: impl Iterator<Item = u32>) -> Self;
}

/// For the commonest search, in which no rule has over two gaps. A rule with fewer is padded with
/// [`NO_GAP`], so that every loop over the gaps has a fixed length and can be unrolled.
#[derive(Clone)]
pub struct SimplePoint<const LMS: usize>([u32; 3]);

/// For a search in which no rule has over [`FEW_GAPS`]. It is copied without a call or a branch.
#[derive(Clone)]
pub struct ShortPoint<const HAS_ONE_LM: bool> {
    indices: [u32; FEW_GAPS + 1],
    len: u32,
}

pub const FEW_GAPS: usize = 8;

/// For any search.
pub type GeneralPoint = SmallVec<[u32; 6]>;

impl<const LMS: usize> Point for SimplePoint<LMS> {
    const LMS: Option<usize> = Some(LMS);
    const IS_SIMPLE: bool = true;

    fn new(mut indices: impl Iterator<Item = u32>) -> Self {
        Self(std::array::from_fn(|_| indices.next().unwrap_or(NO_GAP)))
    }
}

impl<const LMS: usize> AsRef<[u32]> for SimplePoint<LMS> {
    fn as_ref(&self) -> &[u32] {
        &self.0
    }
}

impl<const LMS: usize> AsMut<[u32]> for SimplePoint<LMS> {
    fn as_mut(&mut self) -> &mut [u32] {
        &mut self.0
    }
}

impl<const HAS_ONE_LM: bool> Point for ShortPoint<HAS_ONE_LM> {
    const LMS: Option<usize> = if HAS_ONE_LM { Some(1) } else { None };

    fn new(given: impl Iterator<Item = u32>) -> Self {
        let mut indices = [NO_GAP; FEW_GAPS + 1];
        let len = indices.iter_mut().zip(given).map(|(to, index)| *to = index).count() as u32;
        Self { indices, len }
    }
}

impl<const HAS_ONE_LM: bool> AsRef<[u32]> for ShortPoint<HAS_ONE_LM> {
    fn as_ref(&self) -> &[u32] {
        &self.indices[..self.len as usize]
    }
}

impl<const HAS_ONE_LM: bool> AsMut<[u32]> for ShortPoint<HAS_ONE_LM> {
    fn as_mut(&mut self) -> &mut [u32] {
        &mut self.indices[..self.len as usize]
    }
}

impl Point for GeneralPoint {
    const LMS: Option<usize> = None;

    fn new(indices: impl Iterator<Item = u32>) -> Self {
        indices.collect()
    }
}
