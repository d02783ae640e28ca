//! Tunes for expected BLEU (Smith and Eisner 2006; Rosti et al. 2010).
//!
//! The weights give each of a sentence's candidates a probability, and so the pool some expected statistics. The
//! BLEU of those is a smooth function of the weights, whose gradient can be followed.
//!
//! The pool has only translations that earlier weights liked, so it misleads about weights that are far from those.
//! A penalty on turning away from the last weights keeps each step to where the pool can be trusted.

use super::bleu::{ORDER, Statistics};
use super::lbfgs::{self, dot};
use super::pool::Pool;

/// The precisions of Gaussian priors on the dense and the sparse weights, against BLEU times the references' words.
const DENSE_PRIOR: f64 = 0.5;
const SPARSE_PRIOR: f64 = 10.0;

/// The penalty on turning, for each word of the references.
const TURNING: f64 = 5e-4;

/// The length of the dense weights that the search starts from.
const FIRST_LENGTH: f64 = 4.0;

/// The corner of the brevity penalty is rounded off over about this much of the length ratio.
const ROUNDING: f64 = 0.005;

/// A candidate that is less probable than this is left out of the gradient.
const NEGLIGIBLE: f32 = 1e-7;

const MAX_STEPS: usize = 30;

/// The search stops at a step that gains less than this, in BLEU from 0 to 1.
const TOLERANCE: f64 = 1e-5;

pub struct Improved {
    pub weights: Vec<f64>,
    /// What they add to the expected BLEU, in points, over the old ones at the same length.
    pub gain: f64,
}

/// Improves the weights on some of the pool's sentences. The first `dense` features are the dense ones.
pub fn optimise(pool: &Pool, sentences: &[usize], start: &[f64], dense: usize) -> Improved {
    let mut objective = Objective::new(pool, sentences, start, dense);
    let old = Vec::from_iter(start.iter().zip(&objective.spreads).map(|(it, by)| it * by));
    // Only the direction of the weights decides a translation, so the result gets the old length.
    let old_length = Some(length(&old[..dense])).filter(|&it| it > 0.0).unwrap_or(1.0);
    let tolerance = TOLERANCE * objective.words;
    let first = scaled(&old, FIRST_LENGTH / old_length);
    let new = lbfgs::minimise(first, MAX_STEPS, tolerance, |at| objective.loss(at));
    let new_length = length(&new[..dense]).max(f64::MIN_POSITIVE);
    let before = objective.bleu(&scaled(&old, new_length / old_length)).0;
    let gain = 100.0 * (objective.bleu(&new).0 - before);
    Improved { weights: scaled(&objective.weights(&new), old_length / new_length), gain }
}

fn length(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}

fn scaled(vector: &[f64], factor: f64) -> Vec<f64> {
    vector.iter().map(|it| it * factor).collect()
}

/// Its *points* are weights times their features' spreads, so that the penalties treat all features alike.
struct Objective<'a> {
    pool: &'a Pool,
    sentences: &'a [usize],
    /// For a dense feature, its standard deviation among a sentence's candidates. For a sparse one, 1.
    spreads: Vec<f64>,
    /// The dense part of the starting point, with length 1.
    heading: Vec<f64>,
    /// Of the references.
    words: f64,
    /// Each candidate's, at the last point.
    probabilities: Vec<f32>,
}

impl<'a> Objective<'a> {
    fn new(pool: &'a Pool, sentences: &'a [usize], start: &[f64], dense: usize) -> Self {
        let mut spreads =
            Vec::from_iter(pool.variances(sentences, dense).into_iter().map(f64::sqrt));
        let point = Vec::from_iter(spreads.iter().zip(start).map(|(by, it)| by * it));
        let heading = scaled(&point, 1.0 / length(&point).max(f64::MIN_POSITIVE));
        spreads.resize(start.len(), 1.0);
        let firsts = sentences.iter().filter_map(|&sentence| pool.candidates(sentence).next());
        let words = firsts.map(|first| first.statistics().reference_length).sum();
        Self { pool, sentences, spreads, heading, words, probabilities: Vec::new() }
    }

    fn weights(&self, point: &[f64]) -> Vec<f64> {
        point.iter().zip(&self.spreads).map(|(it, by)| it / by).collect()
    }

    /// The expected BLEU at a point, as [`smooth_bleu`] gives it, and each sentence's expected statistics.
    fn bleu(&mut self, point: &[f64]) -> (f64, Statistics, Vec<Statistics>) {
        let (weights, mut scores, mut expected) = (self.weights(point), Vec::new(), Vec::new());
        self.probabilities.clear();
        for &sentence in self.sentences {
            scores.clear();
            scores.extend(self.pool.candidates(sentence).map(|it| it.score(&weights)));
            let best = scores.iter().copied().fold(f64::MIN, f64::max);
            scores.iter_mut().for_each(|score| *score = (*score - best).exp());
            let total: f64 = scores.iter().sum();
            let candidates = self.pool.candidates(sentence).zip(&scores);
            expected.push(candidates.map(|(it, score)| it.statistics() * (score / total)).sum());
            self.probabilities.extend(scores.iter().map(|score| (score / total) as f32));
        }
        let (bleu, slopes) = smooth_bleu(expected.iter().copied().sum());
        (bleu, slopes, expected)
    }

    /// What is minimised, and its gradient.
    fn loss(&mut self, point: &[f64]) -> (f64, Vec<f64>) {
        let (bleu, slopes, expected) = self.bleu(point);
        let (mut gradient, mut probabilities) = (vec![0.0; point.len()], self.probabilities.iter());
        for (&sentence, expected) in self.sentences.iter().zip(expected) {
            let (candidates, usual) = (self.pool.candidates(sentence), worth(expected, slopes));
            for (candidate, &probability) in candidates.zip(&mut probabilities) {
                if probability > NEGLIGIBLE {
                    let pull =
                        f64::from(probability) * (worth(candidate.statistics(), slopes) - usual);
                    for (feature, value) in candidate.features() {
                        gradient[feature as usize] -= pull * f64::from(value);
                    }
                }
            }
        }
        gradient.iter_mut().zip(&self.spreads).for_each(|(it, by)| *it *= self.words / by);
        (self.penalty(point, &mut gradient) - self.words * bleu, gradient)
    }

    /// The priors and the penalty on turning, whose slopes are added to `gradient`.
    fn penalty(&self, point: &[f64], gradient: &mut [f64]) -> f64 {
        let (along, mut sum) = (dot(point, &self.heading), 0.0);
        for (feature, (&value, slope)) in point.iter().zip(gradient).enumerate() {
            let mut add = |precision: f64, distance: f64| {
                sum += precision * distance * distance / 2.0;
                *slope += precision * distance;
            };
            match self.heading.get(feature) {
                Some(heading) => {
                    add(DENSE_PRIOR, value);
                    add(TURNING * self.words, value - along * heading);
                }
                None => add(SPARSE_PRIOR, value),
            }
        }
        sum
    }
}

/// BLEU from 0 to 1, and its slope in each of the statistics.
fn smooth_bleu(sum: Statistics) -> (f64, Statistics) {
    /// Added to each count, so that an order without a match does not flatten the whole.
    const FLOOR: f64 = 0.1;
    let [matches, ngrams] = [sum.matches, sum.ngrams].map(|counts| counts.map(|it| it + FLOOR));
    let precision = (0..ORDER).map(|n| (matches[n] / ngrams[n]).ln()).sum::<f64>() / ORDER as f64;
    let shortfall = (sum.reference_length / ngrams[0] - 1.0) / ROUNDING;
    let brevity = ROUNDING * (shortfall.max(0.0) + (-shortfall.abs()).exp().ln_1p());
    let bleu = (precision - brevity).exp();
    let is_short = 1.0 / (1.0 + (-shortfall).exp());
    let mut slopes = Statistics {
        matches: matches.map(|it| bleu / ORDER as f64 / it),
        ngrams: ngrams.map(|it| -bleu / ORDER as f64 / it),
        reference_length: -bleu * is_short / ngrams[0],
    };
    slopes.ngrams[0] += bleu * is_short * sum.reference_length / ngrams[0].powi(2);
    (bleu, slopes)
}

/// What some statistics add to BLEU, to a first approximation.
fn worth(statistics: Statistics, slopes: Statistics) -> f64 {
    dot(&statistics.matches, &slopes.matches)
        + dot(&statistics.ngrams, &slopes.ngrams)
        + statistics.reference_length * slopes.reference_length
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::learn::mert::tests::random_pool;

    #[test]
    fn the_gradient_is_the_slope_of_the_loss() {
        for mut rng in (0..50).map(Rng::with_seed) {
            let (pool, sentences) = (random_pool(&mut rng, 9), Vec::from_iter(0..9));
            let [start, point] = [(); 2].map(|()| [(); 3].map(|()| 4.0 * rng.f64() - 2.0));
            let mut objective = Objective::new(&pool, &sentences, &start, 2);
            let gradient = objective.loss(&point).1;
            for axis in 0..3 {
                let [below, above] = [-1e-5, 1e-5].map(|step| {
                    let mut moved = point;
                    moved[axis] += step;
                    objective.loss(&moved).0
                });
                assert!(((above - below) / 2e-5 - gradient[axis]).abs() < 1e-4);
            }
        }
    }

    #[test]
    fn sharp_weights_expect_the_bleu_of_their_choices() {
        let (pool, weights) = (random_pool(&mut Rng::with_seed(1), 300), [0.3, -0.5, 0.2]);
        let sentences = Vec::from_iter(pool.sentences());
        let mut objective = Objective::new(&pool, &sentences, &weights, 0);
        let expected = 100.0 * objective.bleu(&scaled(&weights, 1e6)).0;
        assert!((expected - pool.statistics(&weights).bleu()).abs() < 0.01);
    }

    #[test]
    fn weights_of_zero_are_improved() {
        let pool = random_pool(&mut Rng::with_seed(2), 30);
        let improved = optimise(&pool, &Vec::from_iter(pool.sentences()), &[0.0; 3], 3);
        assert!(improved.gain > 0.0 && improved.weights.iter().all(|it| it.is_finite()));
    }
}
