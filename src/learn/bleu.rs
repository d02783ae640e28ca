//! Corpus BLEU, as sacreBLEU computes it with `-tok none`.

use std::iter::Sum;

use hashbrown::HashMap;

const ORDER: usize = 4;

/// What BLEU needs to know of some translations. Those of a corpus are the sum of its sentences'.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    matches: [u64; ORDER],
    /// The translation's n-grams, so the first is its length.
    ngrams: [u64; ORDER],
    pub reference_length: u64,
}

/// Splits as Python does, and so at more than ASCII spaces.
fn tokens(line: &str) -> Vec<&str> {
    line.split(|c: char| c.is_whitespace() || ('\x1c'..='\x1f').contains(&c))
        .filter(|token| !token.is_empty())
        .collect()
}

fn count_ngrams<'a, 'b>(tokens: &'a [&'b str]) -> HashMap<&'a [&'b str], u64> {
    let mut counts = HashMap::new();
    (1..=ORDER)
        .flat_map(|n| tokens.windows(n))
        .for_each(|ngram| *counts.entry(ngram).or_default() += 1);
    counts
}

impl Statistics {
    pub fn of<'a>(translation: &'a str, references: impl Iterator<Item = &'a str>) -> Self {
        let (translation, references): (_, Vec<_>) =
            (tokens(translation), references.map(tokens).collect());
        let closest = references
            .iter()
            .map(Vec::len)
            .min_by_key(|&length| (length.abs_diff(translation.len()), length));
        let mut statistics =
            Self { reference_length: closest.unwrap_or(0) as u64, ..Self::default() };
        let allowed: Vec<_> = references.iter().map(|reference| count_ngrams(reference)).collect();
        for (ngram, count) in count_ngrams(&translation) {
            let most = allowed.iter().filter_map(|counts| counts.get(ngram)).max();
            statistics.matches[ngram.len() - 1] += most.map_or(0, |&most| count.min(most));
            statistics.ngrams[ngram.len() - 1] += count;
        }
        statistics
    }

    pub fn length(&self) -> u64 {
        self.ngrams[0]
    }

    /// In percent. The k-th order with no match is credited with 1 / 2^k of one, as in NIST's script.
    pub fn precisions(&self) -> [f64; ORDER] {
        let mut credit = if self.matches[0] == 0 { 0.0 } else { 1.0 };
        std::array::from_fn(|n| match (self.matches[n], self.ngrams[n]) {
            (_, 0) => 0.0,
            (0, ngrams) => {
                credit /= 2.0;
                100.0 * credit / ngrams as f64
            }
            (matches, ngrams) => 100.0 * matches as f64 / ngrams as f64,
        })
    }

    pub fn brevity_penalty(&self) -> f64 {
        if self.length() >= self.reference_length {
            return 1.0;
        }
        (1.0 - self.reference_length as f64 / self.length() as f64).exp()
    }

    /// From 0 to 100.
    pub fn bleu(&self) -> f64 {
        self.brevity_penalty() * self.precisions().iter().product::<f64>().powf(1.0 / ORDER as f64)
    }
}

impl<'a> Sum<&'a Self> for Statistics {
    fn sum<I: Iterator<Item = &'a Self>>(all: I) -> Self {
        all.fold(Self::default(), |a, b| Self {
            matches: std::array::from_fn(|n| a.matches[n] + b.matches[n]),
            ngrams: std::array::from_fn(|n| a.ngrams[n] + b.ngrams[n]),
            reference_length: a.reference_length + b.reference_length,
        })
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
            let found = Statistics::of(&spaced(&translation), lines.iter().map(String::as_str));
            for n in 1..=ORDER {
                let times = |text: &str, ngram: &[u8]| text.as_bytes().windows(n).filter(|w| *w == ngram).count();
                let ngrams = translation.as_bytes().windows(n).enumerate();
                let matched = ngrams.filter(|&(i, g)| references.iter().any(|r| times(r, g) >= times(&translation[..i + n], g)));
                prop_assert_eq!(found.matches[n - 1], matched.count() as u64);
            }
        }
    }
}
