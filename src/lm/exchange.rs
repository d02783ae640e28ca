//! Clusters words by the exchange algorithm (Kneser and Ney 1993; Martin, Liermann and Ney 1998).
//!
//! Each word in turn moves to the class that makes the text most likely under a bigram model of classes. Up to a
//! constant, that log likelihood is the sum of n ln n over the counts of pairs of classes, less the same sum over
//! the counts of classes as the first of a pair and as the second.

/// It stops sooner if no word moves.
const MAX_PASSES: usize = 10;

/// Counts up to this have their n ln n in a table.
const TABULATED: usize = 1 << 16;

/// Two words and how often the second follows the first. Word 0 is the edge of a sentence.
pub type Bigram = ([u32; 2], u64);

/// A word's bigrams: first those in which it is the first word, and then the others.
#[derive(Clone, Default)]
struct Neighbours {
    sides: [Vec<(u32, u64)>; 2],
    /// How often it follows itself.
    repeats: u64,
    totals: [u64; 2],
}

struct Exchange {
    words: Vec<Neighbours>,
    classes: Vec<usize>,
    /// The number of classes, with one for the edge of a sentence, which is the last.
    width: usize,
    /// The counts of pairs of classes, and their transpose, so that both are read along rows.
    pairs: [Vec<u64>; 2],
    totals: [Vec<u64>; 2],
    table: Vec<f64>,
    /// For the word that is being moved, its count with each class that it has any with.
    around: [Vec<(usize, u64)>; 2],
    scratch: Vec<u64>,
}

/// Gives each of so many words a class below `count`, but for word 0.
pub fn cluster(bigrams: &[Bigram], words: usize, count: usize) -> Vec<usize> {
    let (mut exchange, order) = Exchange::new(bigrams, words, count);
    for _ in 0..MAX_PASSES {
        if order.iter().filter(|&&word| exchange.improve(word)).count() == 0 {
            break;
        }
    }
    exchange.classes
}

fn n_ln_n(n: u64) -> f64 {
    if n == 0 { 0.0 } else { n as f64 * portable_ln(n as f64) }
}

/// The last bit of the system's logarithm may differ between hosts. This uses only arithmetic, which does not.
fn portable_ln(x: f64) -> f64 {
    let exponent = (x.to_bits() >> 52) as i32 - 1023;
    let mantissa = f64::from_bits(x.to_bits() & ((1 << 52) - 1) | 1f64.to_bits());
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let series = (0..16).rev().fold(0.0, |sum, k| sum * ratio * ratio + 1.0 / f64::from(2 * k + 1));
    f64::from(exponent) * std::f64::consts::LN_2 + 2.0 * ratio * series
}

impl Exchange {
    /// Deals the words to the classes, commonest first, and returns that order too.
    fn new(bigrams: &[Bigram], words: usize, count: usize) -> (Self, Vec<usize>) {
        let mut words = vec![Neighbours::default(); words];
        for &(pair, times) in bigrams {
            for side in 0..2 {
                let word = &mut words[pair[side] as usize];
                word.totals[side] += times;
                word.sides[side].extend((pair[0] != pair[1]).then_some((pair[1 - side], times)));
            }
            words[pair[0] as usize].repeats += if pair[0] == pair[1] { times } else { 0 };
        }
        let mut order = Vec::from_iter(1..words.len());
        order.sort_by_key(|&word| std::cmp::Reverse(words[word].totals));
        let (mut classes, width) = (vec![count; words.len()], count + 1);
        order.iter().enumerate().for_each(|(rank, &word)| classes[word] = rank % count);
        let [mut pairs, mut totals] =
            [width * width, width].map(|len| [vec![0; len], vec![0; len]]);
        for &(pair, times) in bigrams {
            let pair = pair.map(|word| classes[word as usize]);
            for side in 0..2 {
                pairs[side][pair[side] * width + pair[1 - side]] += times;
                totals[side][pair[side]] += times;
            }
        }
        let table = (0..TABULATED as u64).map(n_ln_n).collect();
        let (around, scratch) = (Default::default(), vec![0; width]);
        (Self { words, classes, width, pairs, totals, table, around, scratch }, order)
    }

    /// Moves a word to its best class, and says whether that is another.
    fn improve(&mut self, word: usize) -> bool {
        let old = self.classes[word];
        self.count_around(word);
        self.shift(word, old, u64::wrapping_sub);
        let gains = self.gains(word);
        let better =
            |best: usize, class: usize| if gains[class] > gains[best] { class } else { best };
        self.classes[word] = (0..gains.len()).fold(old, better);
        self.shift(word, self.classes[word], u64::wrapping_add);
        self.classes[word] != old
    }

    fn count_around(&mut self, word: usize) {
        for (around, neighbours) in self.around.iter_mut().zip(&self.words[word].sides) {
            around.clear();
            for &(other, times) in neighbours {
                let class = self.classes[other as usize];
                around.extend((self.scratch[class] == 0).then_some((class, 0)));
                self.scratch[class] += times;
            }
            around.iter_mut().for_each(|it| it.1 = std::mem::take(&mut self.scratch[it.0]));
        }
    }

    /// Adds a word's counts to those of a class, or takes them out.
    fn shift(&mut self, word: usize, class: usize, change: fn(u64, u64) -> u64) {
        let (Neighbours { repeats, totals, .. }, width) = (&self.words[word], self.width);
        let apply = |count: &mut u64, by: u64| *count = change(*count, by);
        for (side, around) in self.around.iter().enumerate() {
            for &(other, times) in around {
                apply(&mut self.pairs[side][class * width + other], times);
                apply(&mut self.pairs[1 - side][other * width + class], times);
            }
            apply(&mut self.pairs[side][class * width + class], *repeats);
            apply(&mut self.totals[side][class], totals[side]);
        }
    }

    #[inline]
    fn growth(&self, count: u64, by: u64) -> f64 {
        let of = |n: u64| self.table.get(n as usize).copied().unwrap_or_else(|| n_ln_n(n));
        of(count + by) - of(count)
    }

    /// What a word that is in no class would add to the log likelihood in each.
    fn gains(&self, word: usize) -> Vec<f64> {
        let (Neighbours { repeats, totals, .. }, width) = (&self.words[word], self.width);
        let (mut gains, mut within) = (vec![0.0; width - 1], vec![*repeats; width]);
        for (side, around) in self.around.iter().enumerate() {
            for &(other, times) in around {
                let row = &self.pairs[1 - side][other * width..][..width];
                gains.iter_mut().zip(row).for_each(|(it, &count)| *it += self.growth(count, times));
                // A class's pair with itself grows from both sides at once, and so is counted apart.
                within[other] += times;
                if let Some(gain) = gains.get_mut(other) {
                    *gain -= self.growth(row[other], times);
                }
            }
            let classes = gains.iter_mut().zip(&self.totals[side]);
            classes.for_each(|(gain, &total)| *gain -= self.growth(total, totals[side]));
        }
        for (class, gain) in gains.iter_mut().enumerate() {
            *gain += self.growth(self.pairs[0][class * width + class], within[class]);
        }
        gains
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::collection::btree_map;
    use proptest::prelude::*;

    use super::*;

    fn log_likelihood(bigrams: &[Bigram], classes: &[usize]) -> f64 {
        let sum = |key: &dyn Fn([usize; 2]) -> [usize; 2]| {
            let mut counts = BTreeMap::<_, f64>::new();
            for (pair, times) in bigrams {
                *counts.entry(key(pair.map(|it| classes[it as usize]))).or_default() +=
                    *times as f64;
            }
            counts.values().map(|n| n * n.ln()).sum::<f64>()
        };
        sum(&|pair| pair) - sum(&|[first, _]| [first, 0]) - sum(&|[_, second]| [second, 0])
    }

    proptest! {
        #![proptest_config(crate::seeded(60))]

        #[test]
        fn each_move_is_to_the_likeliest_class(counts in btree_map([0..9u32, 0..9u32], prop_oneof![1..9u64, 1..90_000u64], 1..50)) {
            let bigrams = Vec::from_iter(counts);
            let (mut exchange, order) = Exchange::new(&bigrams, 9, 3);
            for &word in order.iter().chain(&order) {
                exchange.improve(word);
                let (mut classes, found) = (exchange.classes.clone(), log_likelihood(&bigrams, &exchange.classes));
                for class in 0..3 {
                    classes[word] = class;
                    prop_assert!(log_likelihood(&bigrams, &classes) <= found + 1e-6);
                }
            }
        }
    }
}
