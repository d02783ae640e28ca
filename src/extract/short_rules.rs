//! A fast path for packing short hierarchical rules, which are most of them.
//!
//! It writes the same bytes as `Encoder::encode_any`, in the layout of [`super::rule`], at a third of
//! the cost. It takes a rule with at most two gaps and [`MAX_LINKS`] links, whose phrase pair is
//! within [`MAX_SIDE_BYTES`] and [`MAX_SIDE_WORDS`], and lies in the first 255 links and packed bytes
//! of its sentence pair. Those limits allow three shortcuts:
//!
//! - Every offset fits a `u8`, so it indexes a [`PaddedBytes`] with no bounds check.
//! - The words between two gaps are copied with one 32-byte move.
//! - The links between two gaps are renumbered all at once, as the [`Lanes`] of one integer.

use std::hint::select_unpredictable;

use super::PhrasePair;
use super::rule::{END, GAP};
use crate::corpus::Link;
use crate::counts::{Details, Weight};
use crate::support::bytes::{ByteWriter, Framing, Sink, Strings};

const SOURCE: usize = 0;
const TARGET: usize = 1;

/// Keeps a key, which is both sides and their [`END`]s, under 64 bytes.
const MAX_SIDE_BYTES: usize = 30;

/// Lets a link take one byte, four bits for each position.
const MAX_SIDE_WORDS: usize = 15;

/// One for each of the [`Lanes`].
const MAX_LINKS: u8 = 8;

/// The start of a byte string, padded so that 32 bytes can be read from any `u8` offset.
struct PaddedBytes([u8; 256 + 32]);

impl PaddedBytes {
    /// Overwrites the front with as many of `bytes` as fit.
    fn load(&mut self, bytes: impl IntoIterator<Item = u8>) {
        self.0.iter_mut().zip(bytes).for_each(|(place, byte)| *place = byte);
    }

    fn at<const N: usize>(&self, offset: u8) -> &[u8; N] {
        self.0[offset.into()..].first_chunk().expect("it is padded")
    }
}

impl Default for PaddedBytes {
    fn default() -> Self {
        Self([0; _])
    }
}

/// Eight bytes, or *lanes*, that one integer operation works on together. Each lane is for one link.
#[derive(Clone, Copy)]
struct Lanes(u64);

impl Lanes {
    /// Every lane holds `value`.
    fn splat(value: u8) -> u64 {
        u64::from_le_bytes([1; 8]) * u64::from(value)
    }

    /// Each lane holds a position under 16, and becomes that less `amount`, modulo 16. Adding the
    /// complement, where subtracting could borrow, leaves the next lane alone.
    fn minus_modulo_16(self, amount: u8) -> Self {
        Self((self.0 + Self::splat(amount.wrapping_neg() % 16)) & Self::splat(15))
    }

    /// Each lane holds a position under 16, and becomes 1 if that is above `position`, or else 0.
    fn is_above(self, position: u8) -> Self {
        // The sum reaches 16, and so sets bit 4, only in such a lane.
        Self((self.0 + Self::splat(15 - position)) >> 4 & Self::splat(1))
    }

    /// Each lane becomes a packed link: its source position in the high four bits, and its target
    /// position in the low four.
    fn links(sources: Self, targets: Self) -> Self {
        Self(sources.0 << 4 | targets.0)
    }

    /// Subtracts `amount` from the lanes where `flags` holds 1. Only a lane past the last link can go
    /// below zero, and it borrows only from lanes further past.
    fn minus_where(self, flags: Self, amount: u8) -> Self {
        Self(self.0.wrapping_sub(flags.0 * u64::from(amount)))
    }
}

/// Where a phrase pair lies in its sentence pair. The numbers are cut to a byte, so they are right
/// only for a short phrase pair and those inside it.
#[derive(Clone, Copy, Default)]
#[repr(align(16))]
struct PhraseOffsets {
    /// By side, its start and end in the packed words.
    bytes: [[u8; 2]; 2],
    /// Its start and end in the list of links.
    links: [u8; 2],
    /// By side, the position of its first word.
    first_word: [u8; 2],
    /// By side, its words less one: how much shorter a rule gets when it becomes a gap.
    extra_words: [u8; 2],
    /// Whether it is within the limits on a rule's phrase pair.
    is_short: bool,
}

impl PhraseOffsets {
    fn new(phrase: &PhrasePair, words: &[Strings; 2], first_link: &[u32]) -> Self {
        let PhrasePair { source, target, .. } = *phrase;
        let [source_start, source_end] =
            [words[SOURCE].offset(source.start()), words[SOURCE].offset(source.end())];
        let [target_start, target_end] =
            [words[TARGET].offset(target.start()), words[TARGET].offset(target.end())];
        let [links_start, links_end] = [first_link[source.start()], first_link[source.end()]];
        let ends_fit_a_byte = (source_end | target_end | links_end as usize) <= u8::MAX.into();
        let most_bytes = (source_end - source_start).max(target_end - target_start);
        let most_words = source.width().max(target.width());
        Self {
            bytes: [[source_start as u8, source_end as u8], [target_start as u8, target_end as u8]],
            links: [links_start as u8, links_end as u8],
            first_word: [source.start as u8, target.start as u8],
            extra_words: [(source.width() - 1) as u8, (target.width() - 1) as u8],
            is_short: ends_fit_a_byte
                & (most_bytes <= MAX_SIDE_BYTES)
                & (most_words <= MAX_SIDE_WORDS),
        }
    }

    fn link_count(&self) -> u8 {
        self.links[1].wrapping_sub(self.links[0])
    }
}

/// Packs the short rules of one sentence pair.
#[derive(Default)]
pub struct ShortRuleEncoder {
    /// By side, the packed words.
    words: [PaddedBytes; 2],
    /// By side, the word position of each link, modulo 16. That is enough to give its distance from
    /// the start of a short phrase pair.
    link_positions: [PaddedBytes; 2],
    phrases: Vec<PhraseOffsets>,
}

impl ShortRuleEncoder {
    /// Takes in a sentence pair and its phrase pairs. `first_link` has, for each source position, the
    /// first link that starts there or later.
    pub fn load(
        &mut self,
        words: &[Strings; 2],
        links: &[Link],
        first_link: &[u32],
        phrases: &[PhrasePair],
    ) {
        for side in [SOURCE, TARGET] {
            self.words[side].load(words[side].joined().iter().copied());
            self.link_positions[side]
                .load(links.iter().map(|link| [link.source, link.target][side] as u8 % 16));
        }
        self.phrases.clear();
        self.phrases.extend(phrases.iter().map(|it| PhraseOffsets::new(it, words, first_link)));
    }

    /// Packs a rule's key and alignment, and lets `more` add other details. If the rule is not short,
    /// writes nothing and returns false.
    ///
    /// `root` and `gaps` index the loaded phrase pairs, and the gaps are in source order.
    #[inline]
    pub fn encode<const GAPS: usize>(
        &self,
        root: u32,
        gaps: [u32; GAPS],
        weight: Weight,
        writer: &mut ByteWriter,
        more: impl FnOnce(&mut Details<ByteWriter>),
    ) -> bool {
        let root = &self.phrases[root as usize];
        let gaps: [&PhraseOffsets; GAPS] = std::array::from_fn(|i| &self.phrases[gaps[i] as usize]);
        let links = || gaps.iter().fold(root.link_count(), |left, gap| left - gap.link_count());
        if !root.is_short || links() > MAX_LINKS {
            return false;
        }
        writer.put_short::<128>(|out| out.put_sized_with(|key| self.put_key(root, gaps, key)));
        writer.put_sized_with(|writer| {
            writer.put_short::<64>(|out| {
                Details(out).push_with(weight, |out| self.put_alignment(root, gaps, out))
            });
            more(&mut Details(writer));
        });
        true
    }

    /// Writes each side as the root's words, with one byte in place of each gap's.
    #[inline]
    fn put_key<const GAPS: usize>(
        &self,
        root: &PhraseOffsets,
        gaps: [&PhraseOffsets; GAPS],
        out: &mut impl Sink,
    ) {
        const { assert!(GAPS <= 2) };
        let is_inverted = GAPS == 2 && gaps[1].first_word[TARGET] < gaps[0].first_word[TARGET];
        for side in 0..2 {
            let (words, mut from) = (&self.words[side], root.bytes[side][0]);
            for nth in 0..GAPS {
                let gap = select_unpredictable(side == TARGET && is_inverted, GAPS - 1 - nth, nth);
                // This is `gaps[gap]`, but keeps the array in registers.
                let [start, end] =
                    select_unpredictable(gap == 0, gaps[0], gaps[GAPS - 1]).bytes[side];
                out.put(words.at::<32>(from), (start - from).into());
                out.push(if side == SOURCE { GAP } else { gap as u8 + 1 });
                from = end;
            }
            out.put(words.at::<32>(from), (root.bytes[side][1] - from).into());
            out.push(END);
        }
    }

    /// Writes the links outside the gaps, with positions that count the rule's symbols.
    ///
    /// A word's position in the rule is its distance from the root's first word, less the extra words
    /// of the gaps before it. Links are sorted by source, so those before, between and after the gaps
    /// are consecutive, and each such stretch has one shift in the source. In the target, each link is
    /// compared with each gap.
    #[inline]
    fn put_alignment<const GAPS: usize>(
        &self,
        root: &PhraseOffsets,
        gaps: [&PhraseOffsets; GAPS],
        out: &mut impl Sink,
    ) {
        let (mut from, mut source_shift) = (root.links[0], root.first_word[SOURCE]);
        for stretch in 0..GAPS + 1 {
            let positions =
                |side: usize| Lanes(u64::from_le_bytes(*self.link_positions[side].at(from)));
            let targets = positions(TARGET).minus_modulo_16(root.first_word[TARGET]);
            let mut links = Lanes::links(positions(SOURCE).minus_modulo_16(source_shift), targets);
            for gap in gaps {
                let follows_gap =
                    targets.is_above(gap.first_word[TARGET] - root.first_word[TARGET]);
                links = links.minus_where(follows_gap, gap.extra_words[TARGET]);
            }
            let end = gaps.get(stretch).map_or(root.links[1], |gap| gap.links[0]);
            out.put(&links.0.to_le_bytes(), (end - from).into());
            if let Some(gap) = gaps.get(stretch) {
                (from, source_shift) = (gap.links[1], source_shift + gap.extra_words[SOURCE]);
            }
        }
    }
}
