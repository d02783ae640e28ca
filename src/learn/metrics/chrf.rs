//! chrF (Popović 2015): an F-score of character n-grams, with sacreBLEU's default settings.

use std::cmp::Ordering;

use crate::learn::bleu::is_space;

pub const ORDER: usize = 6;

/// Recall counts this many times as much as precision.
const BETA: f64 = 2.0;

/// The bits that hold any character's code plus one.
const CHARACTER_BITS: usize = 21;

/// The counts of n-grams of one order.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Counts {
    translation: f64,
    reference: f64,
    matches: f64,
}

/// What chrF needs to know of some translations. Those of a corpus are the sum of its sentences'.
#[derive(Clone, Copy, Debug, Default)]
pub struct Statistics([Counts; ORDER]);

impl Statistics {
    /// Against the first of the references that give the best score.
    pub fn new(translation: &str, references: &[impl AsRef<str>]) -> Self {
        let translation = Ngrams::new(translation);
        let each = references.iter().map(|line| {
            let reference = Ngrams::new(line.as_ref());
            Self(std::array::from_fn(|n| translation.compare(&reference, n + 1)))
        });
        each.reduce(|best, next| if next.chrf() > best.chrf() { next } else { best })
            .unwrap_or_default()
    }

    pub fn add(&mut self, other: &Self, times: f64) {
        for (sum, counts) in self.0.iter_mut().zip(&other.0) {
            sum.translation += times * counts.translation;
            sum.reference += times * counts.reference;
            sum.matches += times * counts.matches;
        }
    }

    /// From 0 to 100. Precision and recall are averaged over the orders that both sides have.
    pub fn chrf(&self) -> f64 {
        let orders = || self.0.iter().filter(|it| it.translation > 0.0 && it.reference > 0.0);
        if orders().all(|it| it.matches == 0.0) {
            return 0.0;
        }
        let mean = |of: fn(&Counts) -> f64| orders().map(of).sum::<f64>() / orders().count() as f64;
        let precision = mean(|it| it.matches / it.translation);
        let recall = mean(|it| it.matches / it.reference);
        let weight = BETA * BETA;
        100.0 * ((1.0 + weight) * precision * recall / (weight * precision + recall))
    }
}

/// The `ORDER` characters from each place in a line, less its white space, sorted. The first is in the
/// highest bits, and zeros stand for those past the end. So one sort serves for every order.
struct Ngrams(Vec<u128>);

impl Ngrams {
    fn new(line: &str) -> Self {
        let backwards = line.chars().rev().filter(|&c| !is_space(c));
        let prepend = |window: &mut u128, c: char| {
            let first = (u128::from(c) + 1) << (CHARACTER_BITS * (ORDER - 1));
            *window = first | *window >> CHARACTER_BITS;
            Some(*window)
        };
        let mut windows: Vec<_> = backwards.scan(0, prepend).collect();
        windows.sort_unstable();
        Self(windows)
    }

    fn of_order(&self, order: usize) -> impl Iterator<Item = u128> {
        let prefixes = self.0.iter().map(move |it| it >> (CHARACTER_BITS * (ORDER - order)));
        prefixes.filter(|prefix| prefix % (1 << CHARACTER_BITS) != 0)
    }

    fn compare(&self, reference: &Self, order: usize) -> Counts {
        let count = |ngrams: &Self| ngrams.0.len().saturating_sub(order - 1) as f64;
        // sacreBLEU does not hold n-grams against a translation if the reference is too short for any.
        if count(reference) == 0.0 {
            return Counts::default();
        }
        let matches = count_common(self.of_order(order), reference.of_order(order));
        Counts { translation: count(self), reference: count(reference), matches }
    }
}

/// The size of the intersection of two sorted multisets.
fn count_common(
    mut left: impl Iterator<Item = u128>,
    mut right: impl Iterator<Item = u128>,
) -> f64 {
    let (mut heads, mut common) = ((left.next(), right.next()), 0.0);
    while let (Some(a), Some(b)) = heads {
        match a.cmp(&b) {
            Ordering::Less => heads.0 = left.next(),
            Ordering::Greater => heads.1 = right.next(),
            Ordering::Equal => (heads, common) = ((left.next(), right.next()), common + 1.0),
        }
    }
    common
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    const LINE: &str = "[aaa\u{0}\u{10ffff} ]{0,24}";

    fn ngrams(line: &str, order: usize) -> Vec<Vec<char>> {
        let characters: Vec<_> = line.replace(' ', "").chars().collect();
        characters.windows(order).map(<[char]>::to_vec).collect()
    }

    proptest! {
        #![proptest_config(crate::seeded(300))]

        #[test]
        fn each_ngram_of_the_reference_matches_once(translation in LINE, reference in LINE) {
            let found = Statistics::new(&translation, &[&reference]);
            for order in 1..=ORDER {
                let (ours, mut unused) = (ngrams(&translation, order), ngrams(&reference, order));
                let all = unused.len();
                for ngram in &ours {
                    if let Some(place) = unused.iter().position(|it| it == ngram) {
                        unused.remove(place);
                    }
                }
                let expected = Counts {
                    translation: if all == 0 { 0.0 } else { ours.len() as f64 },
                    reference: all as f64,
                    matches: (all - unused.len()) as f64,
                };
                prop_assert_eq!(found.0[order - 1], expected);
            }
        }
    }
}
