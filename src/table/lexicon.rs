//! Word-pair counts, and the word translation probabilities that they give.

use anyhow::Result;
use hashbrown::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::{Collection, Shards, Table, Vocabulary};
use crate::corpus::{NameKind, SentencePair, Side, WordId};
use crate::counts::{Count, Records, Weight};

/// Stands for no word: an unaligned word has one link to it.
pub const NULL: WordId = WordId(u32::MAX);

/// A source word and a target word, packed so that they sort and hash as one number.
pub type WordPair = u64;

#[inline(always)]
fn word_pair(source: WordId, target: WordId) -> WordPair {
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

fn read_record(count: Count) -> WordPair {
    let word = |bytes: &[u8]| WordId(u32::from_be_bytes(bytes.try_into().expect("four bytes")));
    word_pair(word(count.key.bytes()), word(count.detail.bytes()))
}

/// How likely each word of a pair is given the other: w(f|e), then w(e|f).
pub type Probabilities = [f32; 2];

/// Relative frequencies over all the links of the corpus.
pub struct Lexicon {
    linked: HashMap<WordPair, Probabilities>,
    /// For each side and word, its probability given [`NULL`].
    given_null: [Vec<f32>; 2],
}

impl Lexicon {
    pub fn load(table: &Table, vocabulary: &Vocabulary) -> Result<Self> {
        let words = Side::BOTH.map(|side| vocabulary[NameKind::Word(side)].len());
        // The place after the last word is for NULL.
        let place = |word: WordId, side: usize| word.index().min(words[side]);
        let (mut totals, mut pairs) = (words.map(|words| vec![0; words + 1]), 0);
        for_each_count(table, |pair, links| {
            pairs += 1;
            (0..2).for_each(|side| totals[side][place(split(pair)[side], side)] += links);
        })?;
        let given_null = words.map(|words| vec![0.0; words]);
        let mut lexicon = Self { linked: HashMap::with_capacity(pairs), given_null };
        for_each_count(table, |pair, links| {
            let given =
                |side: usize| links as f64 / totals[side][place(split(pair)[side], side)] as f64;
            let probabilities = [given(1) as f32, given(0) as f32];
            match split(pair) {
                [source, NULL] => lexicon.given_null[0][source.index()] = probabilities[0],
                [NULL, target] => lexicon.given_null[1][target.index()] = probabilities[1],
                _ => {}
            }
            lexicon.linked.insert(pair, probabilities);
        })?;
        Ok(lexicon)
    }

    /// Either word may be [`NULL`].
    #[inline(always)]
    pub fn get(&self, source: WordId, target: WordId) -> Probabilities {
        self.linked.get(&word_pair(source, target)).copied().unwrap_or_default()
    }

    #[inline(always)]
    pub fn given_null(&self, side: usize, word: WordId) -> f32 {
        self.given_null[side][word.index()]
    }

    pub fn heap_bytes(&self) -> usize {
        self.linked.allocation_size()
    }

    /// Every source and target word that were linked, in the order of their numbers.
    pub fn pairs(&self) -> impl Iterator<Item = [WordId; 2]> {
        let mut pairs: Vec<_> = self.linked.keys().copied().collect();
        pairs.sort_unstable();
        pairs.into_iter().map(split)
    }
}

/// A lexicon behind the few pairs that were last asked for. Neighbouring rules share most of theirs,
/// and the whole lexicon does not stay in the cache.
pub struct RecentPairs<'a> {
    pub lexicon: &'a Lexicon,
    slots: [(WordPair, Probabilities); 256],
}

impl<'a> RecentPairs<'a> {
    pub fn new(lexicon: &'a Lexicon) -> Self {
        Self { lexicon, slots: [(word_pair(NULL, NULL), [0.0; 2]); _] }
    }

    #[inline(always)]
    pub fn get(&mut self, source: WordId, target: WordId) -> Probabilities {
        let pair = word_pair(source, target);
        let slot = &mut self.slots[(pair.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as usize];
        if slot.0 != pair {
            *slot = (pair, self.lexicon.get(source, target));
        }
        slot.1
    }
}

fn for_each_count(table: &Table, mut visit: impl FnMut(WordPair, Weight)) -> Result<()> {
    for shard in 0..table.shards(Collection::WordPairs) {
        table.counts(Collection::WordPairs, shard)?.for_each(|count| {
            visit(read_record(count), count.weight);
            Ok(())
        })?;
    }
    Ok(())
}
