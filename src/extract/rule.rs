//! How a rule is packed into a key and details. [`super::labelled`] extends this for tree grammars.
//!
//! The key is `source END target END`. A gap is one byte: [`GAP`] in the source, and its number in
//! the target. A word is one or more bytes, all above any gap, so that both sides can be split and
//! searched without decoding them.
//!
//! A detail is an alignment, or [`LABELLING`] and a labelling, or one of the rarer kinds below. They are counted separately,
//! since a rule's commonest alignment and commonest labelling are chosen separately. A rule's count is
//! the sum over its alignments.

use std::hint::select_unpredictable;

use crate::corpus::{Link, WordId};
use crate::support::bytes::{Piece, Sink, Unpacker, put_varint};

/// Ends a side of a key.
pub const END: u8 = 0;
/// Any gap of a source side.
pub const GAP: u8 = 1;
pub const MAX_GAPS: usize = 15;

/// Starts a detail that holds the source and target label of the root, then of each gap.
pub const LABELLING: u8 = 0xff;

/// Starts a detail that holds the index of a corpus that the rule came from.
pub const PROVENANCE: u8 = 0xfd;

/// Starts a detail that holds what a scored table knows of the rule's scores.
pub const FIGURES: u8 = 0xfc;

/// A word's number is written in digits of one byte, the most significant first. The last digit is in
/// `LAST..MORE`, and any before it are `MORE` or above, so a reader can tell where the word ends.
const LAST: u32 = MAX_GAPS as u32 + 1;
const MORE: u32 = 208;
const LAST_VALUES: u32 = MORE - LAST;
const MORE_VALUES: u32 = 256 - MORE;

/// A link usually takes one byte: its source position in the high four bits, and its target position in
/// the low four. One that does not fit is this byte, and then the positions as varints.
const FAR_LINK: u8 = 0xf0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symbol {
    Word(WordId),
    /// The gap's number, from 1. A packed source side gives every gap as 1.
    Gap(u32),
}

impl Symbol {
    #[inline]
    pub fn word(self) -> Option<WordId> {
        match self {
            Self::Word(word) => Some(word),
            Self::Gap(_) => None,
        }
    }

    /// Its number, or 0 for a word.
    #[inline]
    pub fn gap_number(self) -> usize {
        let (is_word, number) = self.split();
        select_unpredictable(is_word, 0, number)
    }

    /// Its place in a table that has one entry for all gaps, and then one for each word.
    #[inline]
    pub fn index(self) -> usize {
        let (is_word, number) = self.split();
        select_unpredictable(is_word, number + 1, 0)
    }

    /// Whether it is a word, and its number as a word or a gap.
    #[inline]
    fn split(self) -> (bool, usize) {
        let (Self::Word(WordId(number)) | Self::Gap(number)) = self;
        (matches!(self, Self::Word(_)), number as usize)
    }
}

impl Default for Symbol {
    fn default() -> Self {
        Self::Gap(0)
    }
}

/// Appends a word: one byte for the 192 commonest, and two for the next 9,216.
#[inline]
pub fn put_word(out: &mut impl Sink, word: WordId) {
    // The digits come out last first, so each is shifted in below the others, which is before them.
    let (mut bytes, mut len) = (u64::from(LAST + word.0 % LAST_VALUES), 1);
    let mut rest = word.0 / LAST_VALUES;
    while rest > 0 {
        rest -= 1;
        (bytes, len) = (bytes << 8 | u64::from(MORE + rest % MORE_VALUES), len + 1);
        rest /= MORE_VALUES;
    }
    out.put(&bytes.to_le_bytes(), len);
}

/// The symbols of one side, which is given without its [`END`].
#[inline]
pub fn symbols(side: &[u8]) -> impl Iterator<Item = Symbol> {
    let mut bytes = side.iter().map(|&byte| u32::from(byte));
    std::iter::from_fn(move || {
        // Only a damaged table's words overflow, and its readers check their range.
        let mut rest = 0u32;
        loop {
            match bytes.next()? {
                gap @ ..LAST => return Some(Symbol::Gap(gap)),
                last @ ..MORE => {
                    return Some(Symbol::Word(WordId(
                        rest.wrapping_mul(LAST_VALUES).wrapping_add(last - LAST),
                    )));
                }
                more => rest = rest.wrapping_mul(MORE_VALUES).wrapping_add(more - MORE + 1),
            }
        }
    })
}

/// A version of [`symbols`] without branches. It fills `out`, which needs a place for each byte of
/// `side`, and returns the number of symbols.
///
/// `number` gives a gap's number from its byte. It is called for every byte, and its result is ignored
/// for those of words.
#[inline]
pub fn unpack_side(side: &[u8], out: &mut [Symbol], mut number: impl FnMut(u8) -> u32) -> usize {
    let (mut rest, mut len) = (0u32, 0);
    for &byte in side {
        // Each byte is read as a gap, a last digit and an earlier digit, and the right one is kept.
        let (gap, byte) = (Symbol::Gap(number(byte)), u32::from(byte));
        let word = WordId(rest.wrapping_mul(LAST_VALUES).wrapping_add(byte.wrapping_sub(LAST)));
        out[len] = select_unpredictable(byte < LAST, gap, Symbol::Word(word));
        let more = rest.wrapping_mul(MORE_VALUES).wrapping_add(byte.wrapping_sub(MORE - 1));
        rest = select_unpredictable(byte < MORE, 0, more);
        len += usize::from(byte < MORE);
    }
    len
}

/// The target side of a key.
#[inline]
pub fn target(key: Piece) -> Piece {
    key.slice(source_len(key) + 1, key.len() - 1)
}

/// The length of a whole key's source side. One under 16 bytes, as most are, is found with no loop.
#[inline]
pub fn source_len(key: Piece) -> usize {
    let head = key.first_bytes::<16>().map_or(u128::MAX, |head| u128::from_le_bytes(*head));
    match zero_bytes_of_16(head) {
        0 => source(&key).len(),
        ends => ends.trailing_zeros() as usize / 8,
    }
}

/// The source side of a key, or as much of it as a prefix of a key has.
#[inline]
pub fn source(key: &[u8]) -> &[u8] {
    let end = match key.first_chunk() {
        Some(head) if let ends @ 1.. = zero_bytes(u64::from_le_bytes(*head)) => {
            Some(ends.trailing_zeros() as usize / 8)
        }
        _ => key.iter().position(|&byte| byte == END),
    };
    &key[..end.unwrap_or(key.len())]
}

/// A key up to and including its first [`END`], or its second if `takes_two`.
#[inline]
pub fn leading_fields(key: &[u8], takes_two: bool) -> &[u8] {
    let first = source(key).len() + 1;
    &key[..first + if takes_two { source(&key[first..]).len() + 1 } else { 0 }]
}

/// Looks for a zero, which is [`END`], in eight bytes at once. The result is 0 if there is none, and
/// otherwise has its lowest set bit at the top of the first. Higher bits mean nothing.
#[inline]
fn zero_bytes(bytes: u64) -> u64 {
    bytes.wrapping_sub(0x0101_0101_0101_0101) & !bytes & 0x8080_8080_8080_8080
}

/// [`zero_bytes`] for sixteen bytes.
#[inline]
fn zero_bytes_of_16(bytes: u128) -> u128 {
    bytes.wrapping_sub(u128::from_le_bytes([0x01; 16])) & !bytes & u128::from_le_bytes([0x80; 16])
}

/// Clears every byte after the first zero, in little-endian order. `bytes` must have a zero.
#[inline]
fn clear_after_zero(bytes: u64) -> u64 {
    let zeros = zero_bytes(bytes);
    let up_to_first = zeros ^ (zeros - 1);
    bytes & up_to_first
}

/// A byte of a target side, with any gap's number replaced by [`GAP`].
#[inline]
pub fn without_gap_number(byte: u8) -> u8 {
    if u32::from(byte) < LAST { byte.min(GAP) } else { byte }
}

/// Source sides that share this many bytes share a shard.
pub const ROUTED_BYTES: usize = 4;

/// A hash of the first four bytes of the source side, which picks the rule's shard.
///
/// Sources that start alike stay together, so they compress well and can be searched by prefix.
#[inline]
pub fn route(key: &[u8]) -> u32 {
    let head = key.first_chunk().copied().unwrap_or_else(|| {
        std::array::from_fn::<u8, ROUTED_BYTES, _>(|i| key.get(i).copied().unwrap_or(END))
    });
    // Widening adds zero bytes, so there is always one to find.
    let source = clear_after_zero(u32::from_le_bytes(head).into());
    xxhash_rust::xxh3::xxh3_64(&(source as u32).to_le_bytes()) as u32
}

/// Whether a detail is an alignment, which may be empty.
#[inline]
pub fn is_alignment(detail: &[u8]) -> bool {
    detail.first().is_none_or(|&first| first <= FAR_LINK)
}

/// Appends a link between two symbol positions.
// Always inlined, since `out` is a `ByteWriter` that must stay in registers.
#[inline(always)]
pub fn put_link(out: &mut impl Sink, source: usize, target: usize) {
    if source < 15 && target < 16 {
        out.push((source << 4 | target) as u8);
    } else {
        out.push(FAR_LINK);
        put_varint(out, source as u64);
        put_varint(out, target as u64);
    }
}

/// The links of an alignment, in order of source position and then target position.
#[inline]
pub fn links(alignment: &[u8]) -> impl Iterator<Item = Link> {
    let mut from = Unpacker(alignment);
    // Always inlined, which saves an export 2% of its instructions.
    std::iter::from_fn(
        #[inline(always)]
        move || {
            Some(match from.try_byte()? {
                FAR_LINK => {
                    let link;
                    (link, from) = far_link(from);
                    link
                }
                near => Link { source: (near >> 4).into(), target: (near & 15).into() },
            })
        },
    )
}

/// The link that follows a [`FAR_LINK`], and the rest. One that is cut short is put outside any rule,
/// where readers refuse it.
#[cold]
fn far_link(mut from: Unpacker) -> (Link, Unpacker) {
    let mut position = || from.try_varint().map_or(u16::MAX, |at| at as u16);
    (Link { source: position(), target: position() }, from)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn words_round_trip_and_look_like_no_gap(id: u32, shift in 0..32) {
            let (word, mut out) = (WordId(id >> shift), Vec::new());
            put_word(&mut out, word);
            prop_assert!(out.iter().all(|&byte| usize::from(byte) > MAX_GAPS));
            prop_assert_eq!(symbols(&out).collect::<Vec<_>>(), [Symbol::Word(word)]);
            out.push(2);
            let mut room = vec![Symbol::default(); out.len()];
            let len = unpack_side(&out, &mut room, u32::from);
            prop_assert_eq!(&room[..len], [Symbol::Word(word), Symbol::Gap(2)]);
        }

        #[test]
        fn the_route_depends_on_the_source_alone(
            side in proptest::collection::vec(1..=255u8, 1..20),
            target in proptest::collection::vec(1..=255u8, 1..5),
        ) {
            let key = [&side[..], &[END], &target, &[END]].concat();
            prop_assert_eq!(source(&key), &side[..]);
            let onward = [&key[..], &[END; 9]].concat();
            prop_assert_eq!(super::target(Piece::new(&onward, key.len())).bytes(), target);
            prop_assert_eq!(route(&key), route(&side));
        }
    }
}
