//! Word-pair counts, and the word translation probabilities that they give.

use anyhow::Result;
use memmap2::MmapMut;
use xxhash_rust::xxh3::xxh3_64;

use super::soundness::Malformed;
use super::{Collection, Shards, Table, Vocabulary};
use crate::corpus::{NameKind, SentencePair, Side, WordId};
use crate::counts::{Count, Records, Weight, zeroed_memory};
use crate::extract::rule::Symbol;
use crate::support::bytes::{Unpacker, prefetch};

/// Stands for no word: an unaligned word has one link to it.
pub const NULL: WordId = WordId(u32::MAX);

/// A source word and a target word, packed so that they sort and hash as one number.
pub type WordPair = u64;

#[inline]
pub(super) fn word_pair(source: WordId, target: WordId) -> WordPair {
    u64::from(source.0) << 32 | u64::from(target.0)
}

fn split(pair: WordPair) -> [WordId; 2] {
    [WordId((pair >> 32) as u32), WordId(pair as u32)]
}

/// Visits the word pair of each link, those to [`NULL`] included.
pub fn for_each_word_pair(pair: &SentencePair, mut visit: impl FnMut(WordPair)) {
    let [source, target] = [&pair.sides[0].words, &pair.sides[1].words];
    let mut unaligned = pair.lengths().map(|length| vec![true; length]);
    for link in &pair.links {
        let (i, j) = (usize::from(link.source), usize::from(link.target));
        (unaligned[0][i], unaligned[1][j]) = (false, false);
        visit(word_pair(source[i], target[j]));
    }
    (0..source.len()).filter(|&i| unaligned[0][i]).for_each(|i| visit(word_pair(source[i], NULL)));
    (0..target.len()).filter(|&j| unaligned[1][j]).for_each(|j| visit(word_pair(NULL, target[j])));
}

/// Files a count under its source word, with the target word as the detail.
pub fn push_record(records: &mut Records, pair: WordPair, links: Weight) {
    let bytes = pair.to_be_bytes();
    records.push(&bytes[..4], &bytes[4..], links);
}

/// The shard of a key made by [`push_record`].
pub fn shard(key: &[u8], shards: usize) -> usize {
    Shards::pick(xxh3_64(key) as u32, shards)
}

/// The two numbers of a count that is filed as [`push_record`] files it, if it is well formed.
pub(super) fn read_record(count: Count) -> Option<[u32; 2]> {
    let number = |bytes: &[u8]| bytes.try_into().ok().map(u32::from_be_bytes);
    (count.weight > 0).then_some([number(&count.key)?, number(&count.detail)?])
}

/// How likely each word of a pair is given the other: w(f|e), then w(e|f).
pub type Probabilities = [f32; 2];

/// The complement of a pair, and its probabilities. Zero is empty, since NULL is never linked to NULL.
type Slot = [u8; 16];

/// Relative frequencies over all the links of the corpus.
pub struct Lexicon {
    /// A probing table of slots. Unlike a general map, it costs one cache miss, which can be started early.
    linked: MmapMut,
    /// For each side and symbol, by its index: 1 for a gap, and a word's probability given [`NULL`].
    pub(super) unlinked: [Vec<f32>; 2],
}

impl Lexicon {
    pub fn load(table: &Table, vocabulary: &Vocabulary) -> Result<Self> {
        let words = Side::BOTH.map(|side| vocabulary[NameKind::Word(side)].len());
        // The place after the last word is for NULL.
        let place = |word: WordId, side: usize| word.index().min(words[side]);
        let (mut totals, mut pairs) = (words.map(|words| vec![0; words + 1]), 0);
        for_each_count(table, words, |pair, links| {
            pairs += 1;
            for (side, word) in split(pair).into_iter().enumerate() {
                let total: &mut Weight = &mut totals[side][place(word, side)];
                *total = total.saturating_add(links);
            }
        })?;
        let unlinked = words.map(|words| [vec![1.0], vec![0.0; words]].concat());
        let mut lexicon =
            Self { linked: zeroed_memory((2 * pairs + 1) * size_of::<Slot>())?, unlinked };
        for_each_count(table, words, |pair, links| {
            let given =
                |side: usize| links as f64 / totals[side][place(split(pair)[side], side)] as f64;
            let probabilities = [given(1) as f32, given(0) as f32];
            match split(pair) {
                [source, NULL] => {
                    lexicon.unlinked[0][Symbol::Word(source).index()] = probabilities[0]
                }
                [NULL, target] => {
                    lexicon.unlinked[1][Symbol::Word(target).index()] = probabilities[1]
                }
                _ => {}
            }
            let (at, [forward, backward]) = (lexicon.probe(pair), probabilities.map(f32::to_bits));
            let slot = u128::from(!pair) | u128::from(forward) << 64 | u128::from(backward) << 96;
            lexicon.linked.as_chunks_mut().0[at] = slot.to_le_bytes();
        })?;
        Ok(lexicon)
    }

    #[inline]
    fn slots(&self) -> &[Slot] {
        self.linked.as_chunks().0
    }

    #[inline]
    fn home(&self, pair: WordPair) -> usize {
        let hash = (pair ^ pair >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((u128::from(hash) * self.slots().len() as u128) >> 64) as usize
    }

    /// The slot that has the pair, or else the empty one where it would go.
    #[inline]
    fn probe(&self, pair: WordPair) -> usize {
        let (slots, mut at) = (self.slots(), self.home(pair));
        while pair_in(&slots[at]) != pair && pair_in(&slots[at]) != NO_PAIR {
            at = if at + 1 == slots.len() { 0 } else { at + 1 };
        }
        at
    }

    /// Starts to fetch what [`Self::get`] will read.
    #[inline]
    pub fn ask(&self, pair: WordPair) {
        prefetch(&self.linked, self.home(pair) * size_of::<Slot>());
    }

    #[inline]
    pub fn get(&self, pair: WordPair) -> Probabilities {
        let mut from = Unpacker(&self.slots()[self.probe(pair)][8..]);
        [f32::from_le_bytes(from.array()), f32::from_le_bytes(from.array())]
    }

    pub fn heap_bytes(&self) -> usize {
        self.linked.len()
    }

    /// Every source and target word that were linked, in the order of their numbers.
    pub fn pairs(&self) -> impl Iterator<Item = ([WordId; 2], Probabilities)> {
        let mut pairs: Vec<_> =
            self.slots().iter().map(pair_in).filter(|&pair| pair != NO_PAIR).collect();
        pairs.sort_unstable();
        pairs.into_iter().map(|pair| (split(pair), self.get(pair)))
    }
}

const NO_PAIR: WordPair = !0;

#[inline]
fn pair_in(slot: &Slot) -> WordPair {
    !u64::from_le_bytes(Unpacker(slot).array())
}

/// `words` has the size of each side's vocabulary.
fn for_each_count(
    table: &Table,
    words: [usize; 2],
    mut visit: impl FnMut(WordPair, Weight),
) -> Result<()> {
    let is_pair = |pair: &[WordId; 2]| {
        *pair != [NULL; 2]
            && (0..2).all(|side| pair[side] == NULL || pair[side].index() < words[side])
    };
    for shard in 0..table.shards(Collection::WordPairs) {
        table.counts(Collection::WordPairs, shard)?.for_each(|count| {
            let pair = read_record(count).map(|pair| pair.map(WordId)).filter(is_pair);
            let [source, target] = pair.ok_or(Malformed("word pair"))?;
            visit(word_pair(source, target), count.weight);
            Ok(())
        })?;
    }
    Ok(())
}
