//! Minimum Bayes risk: prefers the translation that is most like the other good ones.
//!
//! The model's scores give each of the best translations a probability. Each is then scored by BLEU against the
//! n-gram counts and the length that are expected of a translation (DeNero et al. 2009), which takes linear time.

use hashbrown::HashMap;

use super::name::Name;

const ORDER: usize = 4;

/// The power of the model's probabilities, once its language models' weights add up to 1.
const SHARPNESS: f32 = 0.45;

/// Added to the matches and the n-grams of each order, as usual for one sentence's BLEU.
const SMOOTHING: [f32; ORDER] = [0.01, 1.0, 1.0, 1.0];

/// The expected BLEU of each translation, as a logarithm. They come best first, with their scores, of which
/// `score_of_one_nat` is the unit.
pub fn expected_gains(translations: &[(f32, Vec<Name>)], score_of_one_nat: f32) -> Vec<f32> {
    let odds = |score: f32| (SHARPNESS * (score - translations[0].0) / score_of_one_nat).exp();
    let total: f32 = translations.iter().map(|it| odds(it.0)).sum();
    // The second occurrence of an n-gram is an event of its own, which clips the matches.
    let (mut numbers, mut seen) = (HashMap::new(), HashMap::new());
    let (mut probabilities, mut events, mut length) = (Vec::new(), Vec::new(), 0.0);
    for (score, words) in translations {
        let probability = odds(*score) / total;
        length += probability * words.len() as f32;
        seen.clear();
        for ngram in (1..=ORDER).flat_map(|n| words.windows(n)) {
            let times = *seen.entry(ngram).and_modify(|times| *times += 1).or_insert(0_u32);
            let event = *numbers.entry((ngram, times)).or_insert(probabilities.len());
            probabilities.resize(numbers.len(), 0.0);
            probabilities[event] += probability;
            events.push(event);
        }
    }
    let mut matches = events.into_iter().map(|event| probabilities[event]);
    let gain = |(_, words): &(f32, Vec<Name>)| {
        let precision = |n: usize| {
            let ngrams = words.len().saturating_sub(n);
            let matched: f32 = matches.by_ref().take(ngrams).sum();
            ((matched + SMOOTHING[n]) / (ngrams as f32 + SMOOTHING[n])).ln()
        };
        let brevity = (1.0 - length / (words.len() as f32).max(f32::EPSILON)).min(0.0);
        (0..ORDER).map(precision).sum::<f32>() / ORDER as f32 + brevity
    };
    translations.iter().map(gain).collect()
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn matches_are_the_mean_of_those_with_each_translation(list in vec((-4.0..0.0f32, vec("[abc]", 1..8)), 1..7)) {
            let names = |words: &Vec<String>| words.iter().map(Name::of).collect();
            let gains = expected_gains(&Vec::from_iter(list.iter().map(|(score, it)| (*score, names(it)))), 0.5);
            let odds = Vec::from_iter(list.iter().map(|(score, _)| (SHARPNESS * score / 0.5).exp()));
            let mean = |of: &dyn Fn(&[String]) -> usize| {
                list.iter().zip(&odds).map(|((_, it), odds)| odds * of(it) as f32).sum::<f32>() / odds.iter().sum::<f32>()
            };
            for ((_, words), gain) in list.iter().zip(gains) {
                let mut expected = (1.0 - mean(&|other| other.len()) / words.len() as f32).min(0.0);
                for n in 1..=ORDER {
                    let times = |text: &[String], ngram: &[String]| text.windows(n).filter(|it| *it == ngram).count();
                    let ngrams = || words.windows(n).enumerate();
                    let matches = mean(&|other| ngrams().filter(|&(i, it)| times(other, it) >= times(&words[..i + n], it)).count());
                    expected += ((matches + SMOOTHING[n - 1]) / (ngrams().count() as f32 + SMOOTHING[n - 1])).ln() / 4.0;
                }
                prop_assert!((gain - expected).abs() < 1e-4);
            }
        }
    }
}
