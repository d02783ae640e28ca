//! Corpus BLEU of tokenised text, as sacreBLEU computes it.

use std::iter::Sum;
use std::ops::{Add, Mul};

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

pub const ORDER: usize = 4;

/// What BLEU needs to know of some translations. Those of a corpus are the sum of its sentences'.
///
/// They are floats because MIRA's [`Background`] decays them.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Statistics {
    pub matches: [f64; ORDER],
    /// The translation's n-grams, so the first is its length.
    pub ngrams: [f64; ORDER],
    pub reference_length: f64,
}

/// White space as Python's `str.split` sees it, so as to agree with sacreBLEU.
pub fn is_space(c: char) -> bool {
    c.is_whitespace() || ('\x1c'..='\x1f').contains(&c)
}

pub fn tokens(line: &str) -> impl Iterator<Item = &str> {
    line.split(is_space).filter(|token| !token.is_empty())
}

/// An n-gram's word numbers, 32 bits each. No word has the number 0.
type Ngram = u128;

/// The number of any word that no reference has.
const OTHER: u32 = u32::MAX;

/// The reference translations of one sentence.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct References {
    pub first: String,
    numbers: HashMap<String, u32>,
    /// The most times that any one reference has each n-gram.
    max_counts: HashMap<Ngram, u32>,
    lengths: Vec<usize>,
}

fn pack(words: &[u32]) -> Ngram {
    words.iter().fold(0, |ngram, &word| ngram << 32 | Ngram::from(word))
}

/// The number of words in a packed n-gram, which its highest set bit tells.
fn order_of(ngram: Ngram) -> usize {
    ngram.ilog2() as usize / 32 + 1
}

/// Leaves out the n-grams with a word that no reference has, since they cannot match.
fn count_ngrams(words: &[u32]) -> HashMap<Ngram, u32> {
    let mut counts = HashMap::with_capacity(ORDER * words.len());
    let ngrams = (1..=ORDER).flat_map(|n| words.windows(n)).filter(|ngram| !ngram.contains(&OTHER));
    ngrams.for_each(|ngram| *counts.entry(pack(ngram)).or_default() += 1);
    counts
}

impl References {
    pub fn new<'a>(lines: impl Iterator<Item = &'a str>) -> Self {
        let mut all = Self::default();
        for line in lines {
            if all.lengths.is_empty() {
                all.first = line.into();
            }
            let mut number = |word: &str| {
                let next = all.numbers.len() as u32 + 1;
                *all.numbers.entry(word.into()).or_insert(next)
            };
            let words: Vec<_> = tokens(line).map(&mut number).collect();
            all.lengths.push(words.len());
            for (ngram, count) in count_ngrams(&words) {
                let most = all.max_counts.entry(ngram).or_default();
                *most = count.max(*most);
            }
        }
        all
    }

    pub fn number(&self, word: &str) -> u32 {
        self.numbers.get(word).copied().unwrap_or(OTHER)
    }

    pub fn has(&self, ngram: &[u32]) -> bool {
        self.max_counts.contains_key(&pack(ngram))
    }

    pub fn mean_length(&self) -> f64 {
        self.lengths.iter().sum::<usize>() as f64 / self.lengths.len() as f64
    }

    pub fn compare(&self, translation: &str) -> Statistics {
        let words: Vec<_> = tokens(translation).map(|word| self.number(word)).collect();
        let closest =
            self.lengths.iter().min_by_key(|&&length| (length.abs_diff(words.len()), length));
        let mut statistics =
            Statistics::unmatched(words.len(), closest.map_or(0.0, |&length| length as f64));
        for (ngram, count) in count_ngrams(&words) {
            let most = self.max_counts.get(&ngram).copied().unwrap_or(0);
            statistics.matches[order_of(ngram) - 1] += f64::from(count.min(most));
        }
        statistics
    }
}

impl Statistics {
    /// The statistics of a translation in which nothing matches.
    pub fn unmatched(length: usize, reference_length: f64) -> Self {
        Self {
            matches: [0.0; ORDER],
            ngrams: std::array::from_fn(|n| length.saturating_sub(n) as f64),
            reference_length,
        }
    }

    pub fn length(&self) -> f64 {
        self.ngrams[0]
    }

    /// In percent. The k-th order with no match is credited with 1 / 2^k of one, as in NIST's script.
    pub fn precisions(&self) -> [f64; ORDER] {
        let mut credit = if self.matches[0] == 0.0 { 0.0 } else { 1.0 };
        std::array::from_fn(|n| match (self.matches[n], self.ngrams[n]) {
            (_, 0.0) => 0.0,
            (0.0, ngrams) => {
                credit /= 2.0;
                100.0 * credit / ngrams
            }
            (matches, ngrams) => 100.0 * matches / ngrams,
        })
    }

    pub fn brevity_penalty(&self) -> f64 {
        if self.length() >= self.reference_length {
            1.0
        } else {
            (1.0 - self.reference_length / self.length()).exp()
        }
    }

    /// From 0 to 100.
    pub fn bleu(&self) -> f64 {
        self.brevity_penalty() * self.precisions().iter().product::<f64>().sqrt().sqrt()
    }
}

impl Add for Statistics {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            matches: std::array::from_fn(|n| self.matches[n] + other.matches[n]),
            ngrams: std::array::from_fn(|n| self.ngrams[n] + other.ngrams[n]),
            reference_length: self.reference_length + other.reference_length,
        }
    }
}

impl Mul<f64> for Statistics {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self {
            matches: self.matches.map(|n| n * factor),
            ngrams: self.ngrams.map(|n| n * factor),
            reference_length: self.reference_length * factor,
        }
    }
}

impl Sum for Statistics {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), Add::add)
    }
}

/// A decaying sum of the statistics of recent translations. One sentence's own BLEU is too erratic
/// to learn from, so MIRA asks what the sentence does to the BLEU of this pseudo-document.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Background(Statistics);

impl Default for Background {
    fn default() -> Self {
        Self(Statistics { matches: [1.0; ORDER], ngrams: [1.0; ORDER], reference_length: 1.0 })
    }
}

impl Background {
    /// The BLEU of the background with a translation added, times the reference length, so that its
    /// scale does not depend on the background's size. Only differences between gains mean
    /// anything.
    pub fn gain(&self, translation: Statistics) -> f64 {
        let all = self.0 + translation;
        all.bleu() / 100.0 * all.reference_length
    }

    pub fn absorb(&mut self, translation: Statistics, decay: f64) {
        self.0 = (self.0 + translation) * decay;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::collection::vec;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(300))]

        /// An occurrence matches if some reference has that n-gram at least as often as it has come so far.
        #[test]
        fn matches_are_clipped_by_the_most_generous_reference(translation in "[ab]{0,9}", references in vec("[ab]{0,9}", 1..4)) {
            let spaced = |text: &String| text.chars().map(|c| format!("{c} ")).collect::<String>();
            let lines: Vec<_> = references.iter().map(spaced).collect();
            let found = References::new(lines.iter().map(String::as_str)).compare(&spaced(&translation));
            for n in 1..=ORDER {
                let times = |text: &str, ngram: &[u8]| text.as_bytes().windows(n).filter(|w| *w == ngram).count();
                let ngrams = translation.as_bytes().windows(n).enumerate();
                let matched = ngrams.filter(|&(i, g)| references.iter().any(|r| times(r, g) >= times(&translation[..i + n], g)));
                prop_assert_eq!(found.matches[n - 1], matched.count() as f64);
            }
        }
    }
}
