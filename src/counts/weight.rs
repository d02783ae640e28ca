//! Fixed-point weights: sums do not depend on order, and a retraction cancels exactly.
//!
//! A weight is stored as a one-byte *tag*, followed by up to eight bytes. Most weights are a [`share`]
//! of one phrase pair, and for those the tag is enough.

use std::hint::select_unpredictable;

use crate::support::bytes::{Sink, Unpacker, padded};

pub type Weight = i64;

/// The weight of one phrase pair.
///
/// Every number up to 16 divides it, so that the common fractions add up and tie exactly. It
/// leaves room for 1.2 × 10^10 phrase pairs under one key, and holds 1/100,000 to within 0.007%.
pub const UNIT: Weight = 720_720 * 1024;

/// The weight of each rule, when one phrase pair is shared equally among `rules` of them.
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

/// A tag up to this one stands for `share(tag)`. A tag that is `n` above it is followed by the low `n`
/// bytes of the weight, in two's complement.
const MAX_SHARE_TAG: usize = 247;

/// The weight that each tag stands for, if it is a share.
const SHARES: [Weight; 256] = {
    let mut shares = [0; 256];
    let mut tag = 1;
    while tag <= MAX_SHARE_TAG {
        shares[tag] = share(tag);
        tag += 1;
    }
    shares
};

/// A hash table from a share to its tag, indexed by [`hash`]. If two shares collide, the one with the
/// smaller tag, which is the commoner, gets the entry. The other is stored like any other weight.
const TAGS: [u8; 1 << 11] = {
    let mut tags = [1; 1 << 11];
    let mut tag = MAX_SHARE_TAG;
    while tag > 0 {
        tags[hash(share(tag))] = tag as u8;
        tag -= 1;
    }
    tags
};

/// A multiplicative hash of the weight, cut to the 11 bits that index [`TAGS`].
#[inline]
const fn hash(weight: Weight) -> usize {
    ((weight as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 53) as usize
}

/// The fewest bytes that hold the weight in two's complement.
#[inline]
fn signed_width(weight: Weight) -> usize {
    // Inverting a negative number leaves just the bits that differ from its sign.
    let magnitude = (weight ^ (weight >> 63)) as u64;
    let with_sign_bit = magnitude * 2 + 1;
    with_sign_bit.ilog2() as usize / 8 + 1
}

/// The signed number that the low `width` bytes of `bytes` hold. A width of 0 acts as 8.
#[inline]
fn sign_extend(bytes: [u8; 8], width: usize) -> Weight {
    let unused_bits = (64 - 8 * width as u32) % 64;
    Weight::from_le_bytes(bytes) << unused_bits >> unused_bits
}

/// Splits a weight into its stored form: a tag, and how many of its low bytes go with that.
#[inline]
pub fn tag(weight: Weight) -> (u8, usize) {
    let rules = TAGS[hash(weight)];
    let width = signed_width(weight);
    let is_share = SHARES[usize::from(rules)] == weight;
    select_unpredictable(is_share, (rules, 0), ((MAX_SHARE_TAG + width) as u8, width))
}

/// Appends a weight in its stored form.
#[inline]
pub fn put(out: &mut impl Sink, weight: Weight) {
    let (tag, width) = tag(weight);
    out.push(tag);
    out.put(&weight.to_le_bytes(), width);
}

/// How many bytes go with a tag.
#[inline]
pub fn width(tag: u8) -> usize {
    usize::from(tag).saturating_sub(MAX_SHARE_TAG)
}

/// Reads the weight that has this tag, taking any bytes that go with it.
#[inline]
pub fn untag(tag: u8, from: &mut Unpacker) -> Weight {
    try_untag(tag, from).expect("the weight is whole")
}

/// The same for bytes that may be cut short.
#[inline]
pub fn try_untag(tag: u8, from: &mut Unpacker) -> Option<Weight> {
    let width = width(tag);
    let bytes = from.0.first_chunk().copied().unwrap_or_else(|| {
        std::hint::cold_path();
        padded(from.0)
    });
    from.try_take(width)?;
    Some(select_unpredictable(width == 0, SHARES[usize::from(tag)], sign_extend(bytes, width)))
}

/// Reads a weight written by [`put`].
#[inline]
pub fn take(from: &mut Unpacker) -> Weight {
    untag(from.byte(), from)
}

/// The same for bytes that may be cut short.
#[inline]
pub fn try_take(from: &mut Unpacker) -> Option<Weight> {
    try_untag(from.try_byte()?, from)
}

/// Steps over a weight written by [`put`], unless it is cut short.
#[inline]
pub fn skip(from: &mut Unpacker) -> Option<()> {
    let width = width(from.try_byte()?);
    from.try_take(width).map(drop)
}

/// Adds up stored weights. Only a damaged table's can overflow, and they must not panic.
#[inline]
pub fn sum(weights: impl Iterator<Item = Weight>) -> Weight {
    weights.fold(0, Weight::wrapping_add)
}
