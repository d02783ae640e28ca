//! Draws content words, with their translations, from a vocabulary that never runs out.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use fastrand::Rng;

use crate::corpus::{SentencePair, WordId};

/// The commonest source words are taken for function words and left alone: this many, or a quarter
/// of a small vocabulary.
const FUNCTION_WORDS: usize = 100;

const REDRAW_CHANCE: f32 = 0.5;

/// Each one-to-one link of a content word in the seed, by the source word's part of speech. A pair
/// is listed as often as it occurs, so draws follow the real, Zipfian, frequencies.
pub struct ContentWords {
    function_words: HashSet<WordId>,
    by_tag: HashMap<u32, Vec<[WordId; 2]>>,
}

impl ContentWords {
    pub fn new<'a>(pairs: impl Iterator<Item = &'a SentencePair> + Clone) -> Self {
        let mut counts = HashMap::<WordId, u64>::new();
        pairs
            .clone()
            .flat_map(|pair| &pair.sides[0].words)
            .for_each(|&word| *counts.entry(word).or_default() += 1);
        let mut ranked: Vec<_> =
            counts.into_iter().map(|(word, count)| (Reverse(count), word)).collect();
        ranked.sort_unstable();
        ranked.truncate(FUNCTION_WORDS.min(ranked.len() / 4));
        let mut words = Self {
            function_words: ranked.into_iter().map(|(_, word)| word).collect(),
            by_tag: HashMap::new(),
        };
        for pair in pairs {
            for (tag, at) in words.places(pair) {
                words
                    .by_tag
                    .entry(tag)
                    .or_default()
                    .push([0, 1].map(|side| pair.sides[side].words[at[side]]));
            }
        }
        words
    }

    /// The part of speech and both positions of each content word with a one-to-one link.
    fn places(&self, pair: &SentencePair) -> Vec<(u32, [usize; 2])> {
        let mut degrees = pair.lengths().map(|length| vec![0; length]);
        let positions =
            || pair.links.iter().map(|link| [link.source, link.target].map(usize::from));
        positions().for_each(|at| (0..2).for_each(|side| degrees[side][at[side]] += 1));
        let mut tags = vec![0; pair.lengths()[0]];
        // The last node to start at a word is its part of speech.
        pair.sides[0].tree.nodes.iter().for_each(|node| tags[node.span.start()] = node.category.0);
        let is_content = |at: &[usize; 2]| {
            degrees[0][at[0]] == 1
                && degrees[1][at[1]] == 1
                && !self.function_words.contains(&pair.sides[0].words[at[0]])
        };
        positions().filter(is_content).map(|at| (tags[at[0]], at)).collect()
    }

    /// Replaces some of the pair's content words. Returns, for each side and word, which variant of
    /// it to write: 0 for the word itself, or k with a probability that falls as 1/k².
    pub fn redraw(&self, pair: &mut SentencePair, rng: &mut Rng) -> [Vec<u32>; 2] {
        let mut variants = pair.lengths().map(|length| vec![0; length]);
        for (tag, at) in self.places(pair) {
            let Some(choices) = self.by_tag.get(&tag).filter(|_| rng.f32() < REDRAW_CHANCE) else {
                continue;
            };
            let (words, variant) =
                (choices[rng.usize(..choices.len())], (1.0 / (1.0 - rng.f64())) as u32 - 1);
            for side in 0..2 {
                (pair.sides[side].words[at[side]], variants[side][at[side]]) =
                    (words[side], variant);
            }
        }
        variants
    }
}
