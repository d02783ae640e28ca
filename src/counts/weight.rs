//! Fixed-point weights: sums do not depend on order, and a retraction cancels exactly.

use std::hint::select_unpredictable;

use crate::support::bytes::{Sink, Unpacker, padded};

pub type Weight = i64;

/// The weight of one phrase pair.
///
/// Every number up to 16 divides it, so that the common fractions add up and tie exactly. It
/// leaves room for 1.2 × 10^10 phrase pairs under one key, and holds 1/100,000 to within 0.007%.
pub const UNIT: Weight = 720_720 * 1024;

/// What each of `rules` rules gets of one phrase pair.
#[inline]
pub const fn share(rules: usize) -> Weight {
    let rules = rules as Weight;
    let rounded = (UNIT + rules / 2) / rules;
    if rounded == 0 { 1 } else { rounded }
}

/// A weight as a number of phrase pairs.
#[inline]
pub fn to_count(weight: Weight) -> f64 {
    weight as f64 / UNIT as f64
}

/// Most stored weights are one share, so tags up to this one stand for `share(tag)`. A tag above
/// it gives the number of two's-complement bytes that follow.
const MAX_SHARE_TAG: usize = 247;

const SHARES: [Weight; 256] = {
    let mut shares = [0; 256];
    let mut tag = 1;
    while tag <= MAX_SHARE_TAG {
        shares[tag] = share(tag);
        tag += 1;
    }
    shares
};

/// The tag that a weight has if it is a share, by [`slot`]. Where two collide the commoner wins,
/// and the other is written out in full.
const TAGS: [u8; 1 << 11] = {
    let mut tags = [1; 1 << 11];
    let mut tag = MAX_SHARE_TAG;
    while tag > 0 {
        tags[slot(share(tag))] = tag as u8;
        tag -= 1;
    }
    tags
};

#[inline(always)]
const fn slot(weight: Weight) -> usize {
    ((weight as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 53) as usize
}

/// Splits a weight into its stored form: a tag, and how many of its low bytes go with that.
#[inline(always)]
pub fn tag(weight: Weight) -> (u8, usize) {
    let rules = TAGS[slot(weight)];
    let width = ((weight ^ (weight >> 63)) as u64 * 2 + 1).ilog2() as usize / 8 + 1;
    let is_share = SHARES[usize::from(rules)] == weight;
    select_unpredictable(is_share, (rules, 0), ((MAX_SHARE_TAG + width) as u8, width))
}

/// Appends a weight in its stored form.
#[inline(always)]
pub fn put(out: &mut impl Sink, weight: Weight) {
    let (tag, width) = tag(weight);
    out.push(tag);
    out.put(&weight.to_le_bytes(), width);
}

/// Reads the weight that has this tag, taking any bytes that go with it.
#[inline(always)]
pub fn untag(tag: u8, from: &mut Unpacker) -> Weight {
    let width = usize::from(tag).saturating_sub(MAX_SHARE_TAG);
    let bytes = from.0.first_chunk().copied().unwrap_or_else(|| {
        std::hint::cold_path();
        padded(from.0)
    });
    from.take(width);
    let unused = (64 - 8 * width as u32) % 64;
    let stored = Weight::from_le_bytes(bytes) << unused >> unused;
    select_unpredictable(width == 0, SHARES[usize::from(tag)], stored)
}

/// Reads a weight written by [`put`].
#[inline(always)]
pub fn take(from: &mut Unpacker) -> Weight {
    untag(from.byte(), from)
}

/// Steps over a weight written by [`put`].
#[inline(always)]
pub fn skip(from: &mut Unpacker) {
    let width = usize::from(from.byte()).saturating_sub(MAX_SHARE_TAG);
    from.take(width);
}
