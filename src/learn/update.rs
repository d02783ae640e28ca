//! The update that batch and online MIRA share.
//!
//! Of a sentence's translations, the *hope* is best by model score plus BLEU, and the *fear* by
//! model score minus BLEU: one that the model likes, but should not. An update moves the weights
//! towards the hope and away from the fear.

use serde::{Deserialize, Serialize};

use super::bleu::Background;
use super::list::Candidate;
use crate::counts::consolidate;
use crate::support::argmax::argmax;

/// The largest step that one sentence can take.
const MAX_STEP: f64 = 0.01;

/// How fast a sparse feature's weight moves, relative to a dense one's. Most sparse features occur
/// in only a few sentences, which they would overfit at the full rate.
const SPARSE_RATE: f64 = 0.01;

/// Weights, and their mean over every sentence so far.
#[derive(Default, Serialize, Deserialize)]
pub struct Learner {
    pub weights: Vec<f64>,
    /// For each weight, the sum of its changes, each times the number of sentences before it. This
    /// gives the mean without adding up every weight after every sentence.
    timed_changes: Vec<f64>,
    sentences: f64,
    /// The dense features come first, and there are this many.
    dense: usize,
    pub background: Background,
    /// Each dense weight's learning rate. Online MIRA, whose learner is the one that is saved, leaves this
    /// empty, which means 1 for all.
    #[serde(skip)]
    dense_rates: Vec<f64>,
}

/// What the model and BLEU each think of a candidate.
struct Value<'a> {
    candidate: Candidate<'a>,
    score: f64,
    gain: f64,
}

impl Learner {
    pub fn new(weights: Vec<f64>, dense: usize) -> Self {
        Self { timed_changes: vec![0.0; weights.len()], weights, dense, ..Self::default() }
    }

    pub fn with_rates(weights: Vec<f64>, dense_rates: Vec<f64>) -> Self {
        let dense = dense_rates.len();
        Self { dense_rates, ..Self::new(weights, dense) }
    }

    fn rate(&self, feature: u32) -> f64 {
        let usual = if (feature as usize) < self.dense { 1.0 } else { SPARSE_RATE };
        self.dense_rates.get(feature as usize).copied().unwrap_or(usual)
    }

    pub fn grow(&mut self, features: usize) {
        self.weights.resize(features, 0.0);
        self.timed_changes.resize(features, 0.0);
    }

    fn values<'a>(&self, candidates: impl Iterator<Item = Candidate<'a>>) -> Vec<Value<'a>> {
        let value_of = |candidate: Candidate<'a>| Value {
            candidate,
            score: candidate.score(&self.weights),
            gain: self.background.gain(candidate.statistics()),
        };
        candidates.map(value_of).collect()
    }

    /// The candidates, in their order, that are now among the `most` best as hope, as fear or by score.
    pub fn contenders<'a>(
        &self,
        candidates: impl Iterator<Item = Candidate<'a>>,
        most: usize,
    ) -> Vec<Candidate<'a>> {
        let (values, mut kept) = (self.values(candidates), Vec::new());
        let mut ranked = Vec::from_iter(0..values.len());
        for gain_weight in [1.0, -1.0, 0.0] {
            let worth = |at: usize| values[at].score + gain_weight * values[at].gain;
            if ranked.len() > most {
                ranked.select_nth_unstable_by(most, |&a, &b| {
                    worth(b).total_cmp(&worth(a)).then(a.cmp(&b))
                });
            }
            kept.extend(ranked.iter().take(most));
        }
        kept.sort_unstable();
        kept.dedup();
        kept.into_iter().map(|at: usize| values[at].candidate).collect()
    }

    /// Moves the weights just enough that the hope beats the fear by the difference in their gains.
    /// Returns the numbers of the features that changed.
    pub fn learn<'a>(
        &mut self,
        candidates: impl Iterator<Item = Candidate<'a>>,
        decay: f64,
    ) -> Vec<u32> {
        let values = self.values(candidates);
        let best = |gain_weight: f64| {
            argmax(0..values.len(), |&index| values[index].score + gain_weight * values[index].gain)
                .expect("a sentence has a translation")
        };
        let (hope, fear, preferred) = (best(1.0), best(-1.0), best(0.0));
        let loss =
            (values[hope].gain - values[fear].gain) - (values[hope].score - values[fear].score);
        let direction = difference(&values[hope].candidate, &values[fear].candidate);
        let norm: f64 =
            direction.iter().map(|&(feature, value)| self.rate(feature) * value * value).sum();
        let step = if loss > 0.0 && norm > 0.0 { MAX_STEP.min(loss / norm) } else { 0.0 };
        self.background.absorb(values[preferred].candidate.statistics(), decay);
        for &(feature, value) in &direction {
            let change = step * self.rate(feature) * value;
            self.weights[feature as usize] += change;
            self.timed_changes[feature as usize] += change * self.sentences;
        }
        self.sentences += 1.0;
        direction.into_iter().map(|(feature, _)| feature).collect()
    }

    pub fn averaged(&self) -> Vec<f64> {
        self.weights
            .iter()
            .zip(&self.timed_changes)
            .map(|(weight, timed)| weight - timed / self.sentences.max(1.0))
            .collect()
    }
}

/// The features of `a` minus those of `b`, without those that cancel.
fn difference(a: &Candidate, b: &Candidate) -> Vec<(u32, f64)> {
    // The sum is in fixed point, so that equal values cancel exactly.
    const SCALE: f64 = (1 << 20) as f64;
    let signed = |candidate: &Candidate, sign: f64| -> Vec<_> {
        candidate
            .features()
            .map(|(feature, value)| (feature, (sign * SCALE * f64::from(value)) as i64))
            .collect()
    };
    let mut sum = [signed(a, 1.0), signed(b, -1.0)].concat();
    consolidate(&mut sum);
    sum.into_iter().map(|(feature, value)| (feature, value as f64 / SCALE)).collect()
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::learn::mert::tests::random_pool;
    use crate::learn::pool::Pool;

    #[test]
    fn fresh_contenders_teach_what_all_the_candidates_do() {
        let pool = random_pool(&mut Rng::with_seed(2), 200);
        let [mut few, mut all] = [(); 2].map(|()| Learner::new(vec![0.1, -0.2, 0.3], 2));
        for sentence in pool.sentences() {
            let contenders = few.contenders(pool.candidates(sentence), 1);
            assert!(contenders.len() <= 3);
            few.learn(contenders.into_iter(), 0.999);
            all.learn(pool.candidates(sentence), 0.999);
        }
        assert_eq!(few.weights, all.weights);
    }

    /// A feature that is a quarter of the size needs four times the weight, and so sixteen times the rate.
    #[test]
    fn a_rate_makes_up_for_the_size_of_its_feature() {
        let pool = random_pool(&mut Rng::with_seed(3), 100);
        let shrunk = |sentence| {
            let mut list = Vec::new();
            for candidate in pool.candidates(sentence) {
                let mut features = Vec::from_iter(candidate.features());
                features.iter_mut().filter(|it| it.0 == 0).for_each(|it| it.1 /= 4.0);
                Candidate::pack(0, candidate.statistics(), &features, &mut list);
            }
            list
        };
        let small = Pool::of(pool.sentences().map(shrunk).collect());
        let mut plain = Learner::new(vec![0.1, -0.2, 0.3], 2);
        let mut fast = Learner::with_rates(vec![0.4, -0.2, 0.3], vec![16.0, 1.0]);
        for sentence in pool.sentences() {
            plain.learn(pool.candidates(sentence), 0.999);
            fast.learn(small.candidates(sentence), 0.999);
        }
        assert_ne!(plain.weights[0], 0.1);
        fast.weights[0] /= 4.0;
        assert!(fast.weights.iter().zip(plain.weights).all(|(a, b)| (a - b).abs() < 1e-9));
    }

    #[test]
    fn the_average_is_that_of_the_weights_after_each_sentence() {
        let pool = random_pool(&mut Rng::with_seed(1), 50);
        let (mut learner, mut sum) = (Learner::new(vec![0.1, -0.2, 0.3], 2), [0.0; 3]);
        for sentence in pool.sentences() {
            learner.learn(pool.candidates(sentence), 0.999);
            sum.iter_mut().zip(&learner.weights).for_each(|(sum, weight)| *sum += weight / 50.0);
        }
        assert_ne!(learner.weights, [0.1, -0.2, 0.3]);
        assert!(learner.averaged().iter().zip(sum).all(|(a, b)| (a - b).abs() < 1e-9));
    }
}
