//! Packs the usual hierarchical rule, at a third of the cost of packing any.
//!
//! Its phrase pair is short and lies in the first 255 bytes of the sentence. So every offset fits a
//! byte and indexes a fixed array with no check, a stretch of words is one move, and a stretch's links
//! are worked out side by side in the bytes of one number.

use std::hint::select_unpredictable;

use super::PhrasePair;
use super::rule::{END, GAP};
use crate::corpus::Link;
use crate::counts::{Details, Weight};
use crate::support::bytes::{ByteWriter, Framing, Sink, Strings};

/// The most bytes of a side, so that both fit a key of under 64.
const MAX_SIDE: usize = 30;
const MAX_LINKS: u8 = 8;

/// Bytes that can be read 32 at a time from any offset that fits a `u8`.
struct Tape([u8; 256 + 32]);

impl Tape {
    fn load(&mut self, bytes: impl IntoIterator<Item = u8>) {
        self.0.iter_mut().zip(bytes).for_each(|(place, byte)| *place = byte);
    }

    #[inline(always)]
    fn at<const N: usize>(&self, offset: u8) -> &[u8; N] {
        self.0[offset.into()..].first_chunk().expect("it is padded")
    }
}

impl Default for Tape {
    fn default() -> Self {
        Self([0; _])
    }
}

/// A phrase pair, as its start and end on each tape.
#[derive(Clone, Copy, Default)]
#[repr(align(16))]
struct Site {
    words: [[u8; 2]; 2],
    links: [u8; 2],
    /// On each side, its first position, and its words less one: what it hides as a gap.
    starts: [u8; 2],
    hides: [u8; 2],
    /// Whether it can be the root. If so, all that it holds fits too.
    is_short: bool,
}

#[derive(Default)]
pub struct ShortRuleEncoder {
    words: [Tape; 2],
    /// For each side and link, its position modulo 16.
    positions: [Tape; 2],
    sites: Vec<Site>,
}

impl ShortRuleEncoder {
    /// `first_link` has, for each source position, the first link that starts there or later.
    pub fn load(
        &mut self,
        words: &[Strings; 2],
        links: &[Link],
        first_link: &[u32],
        phrases: &[PhrasePair],
    ) {
        for side in 0..2 {
            self.words[side].load(words[side].joined().iter().copied());
            self.positions[side]
                .load(links.iter().map(|link| [link.source, link.target][side] as u8 % 16));
        }
        self.sites.clear();
        self.sites.extend(phrases.iter().map(|&PhrasePair { source, target, .. }| {
            let bytes = [
                words[0].offset(source.start()),
                words[0].offset(source.end()),
                words[1].offset(target.start()),
                words[1].offset(target.end()),
            ];
            let links = [first_link[source.start()], first_link[source.end()]];
            Site {
                words: [[bytes[0] as u8, bytes[1] as u8], [bytes[2] as u8, bytes[3] as u8]],
                links: [links[0] as u8, links[1] as u8],
                starts: [source.start as u8, target.start as u8],
                hides: [(source.width() - 1) as u8, (target.width() - 1) as u8],
                is_short: (bytes[1] | bytes[3] | links[1] as usize <= 0xff)
                    & ((bytes[1] - bytes[0]).max(bytes[3] - bytes[2]) <= MAX_SIDE)
                    // Each link then takes one byte.
                    & (source.width().max(target.width()) <= 15),
            }
        }));
    }

    /// Packs a rule's record, to which `more` adds any other details. Returns false if it cannot.
    #[inline(always)]
    pub fn encode<const GAPS: usize>(
        &self,
        root: u32,
        gaps: [u32; GAPS],
        weight: Weight,
        writer: &mut ByteWriter,
        more: impl FnOnce(&mut Details<ByteWriter>),
    ) -> bool {
        let root = &self.sites[root as usize];
        let gaps: [&Site; GAPS] = std::array::from_fn(
            #[inline(always)]
            |i| &self.sites[gaps[i] as usize],
        );
        let links = |site: &Site| site.links[1].wrapping_sub(site.links[0]);
        if !root.is_short
            || gaps.iter().fold(links(root), |left, gap| left - links(gap)) > MAX_LINKS
        {
            return false;
        }
        writer.put_short::<128>(
            #[inline(always)]
            |room| {
                room.put_sized_with(
                    #[inline(always)]
                    |key| self.put_key(root, gaps, key),
                )
            },
        );
        writer.put_sized_with(
            #[inline(always)]
            |writer| {
                writer.put_short::<64>(
                    #[inline(always)]
                    |room| {
                        Details(room).push_with(
                            weight,
                            #[inline(always)]
                            |out| self.put_alignment(root, gaps, out),
                        )
                    },
                );
                more(&mut Details(writer));
            },
        );
        true
    }

    #[inline(always)]
    fn put_key<const GAPS: usize>(&self, root: &Site, gaps: [&Site; GAPS], out: &mut impl Sink) {
        const { assert!(GAPS <= 2) };
        let is_inverted = GAPS == 2 && gaps[1].starts[1] < gaps[0].starts[1];
        for side in 0..2 {
            let (words, mut from) = (&self.words[side], root.words[side][0]);
            for place in 0..GAPS {
                let gap = select_unpredictable(side == 1 && is_inverted, GAPS - 1 - place, place);
                let [start, end] =
                    select_unpredictable(gap == 0, gaps[0], gaps[GAPS - 1]).words[side];
                out.put(words.at::<32>(from), (start - from).into());
                out.push(if side == 0 { GAP } else { gap as u8 + 1 });
                from = end;
            }
            out.put(words.at::<32>(from), (root.words[side][1] - from).into());
            out.push(END);
        }
    }

    /// A word's position as a symbol is its position in the sentence, less what is hidden before it.
    #[inline(always)]
    fn put_alignment<const GAPS: usize>(
        &self,
        root: &Site,
        gaps: [&Site; GAPS],
        out: &mut impl Sink,
    ) {
        let each = |value: u8| u64::from(value) * (u64::MAX / 0xff);
        let (mut from, mut hidden) = (root.links[0], root.starts[0]);
        for place in 0..GAPS + 1 {
            let positions = |side: usize, less: u8| {
                (u64::from_le_bytes(*self.positions[side].at(from))
                    + each(less.wrapping_neg() % 16))
                    & each(15)
            };
            let targets = positions(1, root.starts[1]);
            let mut packed = positions(0, hidden) << 4 | targets;
            for gap in gaps {
                let is_after =
                    (targets + each(15 - (gap.starts[1] - root.starts[1]))) >> 4 & each(1);
                packed = packed.wrapping_sub(is_after * u64::from(gap.hides[1]));
            }
            let end = gaps.get(place).map_or(root.links[1], |gap| gap.links[0]);
            out.put(&packed.to_le_bytes(), (end - from).into());
            if let Some(gap) = gaps.get(place) {
                (from, hidden) = (gap.links[1], hidden + gap.hides[0]);
            }
        }
    }
}
