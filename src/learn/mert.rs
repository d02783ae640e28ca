//! Minimum error rate training (Och 2003): exact line searches for the best BLEU on a pool.
//!
//! The pool may be in shares. The holder of each follows the same search, and they meet once for each line.

use anyhow::Result;
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use super::bleu::Statistics;
use super::pool::{Candidate, Pool};
use crate::support::argmax::argmax;

/// How many searches start from random points, besides the one from the last weights.
const RESTARTS: usize = 3;

/// How many random directions each round searches, besides the axes.
const RANDOM_DIRECTIONS: usize = 4;

/// A smaller gain in BLEU ends a search.
const MIN_GAIN: f64 = 0.005;

/// The best weights that any search finds, scaled to the L1 norm of `start`. `best_step` takes this
/// share's view of a line, and gives what [`Line::best_step`] makes of every share's.
pub fn optimise(
    share: &Pool,
    start: &[f64],
    seed: u64,
    mut best_step: impl FnMut(Line) -> Result<(f64, f64)>,
) -> Result<Vec<f64>> {
    let l1_norm = |weights: &[f64]| weights.iter().map(|weight| weight.abs()).sum::<f64>();
    let scale = if l1_norm(start) > 0.0 { l1_norm(start) } else { 1.0 };
    let mut seeds = Rng::with_seed(seed);
    let climbs = (0..=RESTARTS).map(|index| {
        let mut rng = Rng::with_seed(seeds.u64(..));
        let reach = if index == 0 { 0.0 } else { scale / start.len() as f64 };
        let weights = start
            .iter()
            .zip(random(start.len(), &mut rng))
            .map(|(w, noise)| w + reach * noise)
            .collect();
        climb(share, weights, &mut rng, &mut best_step)
    });
    let climbs = climbs.collect::<Result<Vec<_>>>()?;
    let (_, best) = argmax(climbs, |&(bleu, _)| bleu).expect("there is a start");
    Ok(best.iter().map(|weight| weight * scale / l1_norm(&best).max(f64::MIN_POSITIVE)).collect())
}

fn random(length: usize, rng: &mut Rng) -> Vec<f64> {
    (0..length).map(|_| 2.0 * rng.f64() - 1.0).collect()
}

/// Searches along each axis and some random directions, over and over, until that stops helping.
/// Returns the BLEU that it reached, and the weights.
fn climb(
    share: &Pool,
    mut weights: Vec<f64>,
    rng: &mut Rng,
    best_step: &mut impl FnMut(Line) -> Result<(f64, f64)>,
) -> Result<(f64, Vec<f64>)> {
    let standing_still = Line { start: share.statistics(&weights), changes: Vec::new() };
    let (mut bleu, length) = (best_step(standing_still)?.0, weights.len());
    loop {
        let before = bleu;
        let axes = (0..length).map(|axis| (0..length).map(|i| f64::from(i == axis)).collect());
        for direction in axes.chain((0..RANDOM_DIRECTIONS).map(|_| random(length, rng))) {
            let (found, step) = best_step(Line::through(share, &weights, &direction))?;
            if found > bleu + 1e-9 {
                weights
                    .iter_mut()
                    .zip(direction)
                    .for_each(|(weight, slope)| *weight += step * slope);
                bleu = found;
            }
        }
        if bleu < before + MIN_GAIN {
            return Ok((bleu, weights));
        }
    }
}

/// A point along a line at which one sentence's best candidate changes.
#[derive(Serialize, Deserialize)]
struct Change {
    step: f64,
    /// What that does to the statistics of the whole pool.
    difference: Statistics,
}

/// How the statistics of some sentences change along a line.
#[derive(Default, Serialize, Deserialize)]
pub struct Line {
    /// Before the first change.
    start: Statistics,
    changes: Vec<Change>,
}

impl Line {
    fn through(pool: &Pool, weights: &[f64], direction: &[f64]) -> Self {
        let mut line = Self::default();
        for candidates in &pool.sentences {
            let envelope = upper_envelope(candidates, weights, direction);
            line.start = line.start + envelope[0].candidate.statistics;
            line.changes.extend(envelope.windows(2).map(|pair| Change {
                step: pair[1].best_from,
                difference: pair[1].candidate.statistics + pair[0].candidate.statistics * -1.0,
            }));
        }
        line
    }

    /// The best BLEU of all the shares together, and how far to step for it. The statistics are whole
    /// numbers, so it does not matter how the sentences were shared.
    ///
    /// BLEU is constant between changes, so each interval is tried once, at its middle.
    pub fn best_step(shares: Vec<Self>) -> (f64, f64) {
        /// The first and last intervals have no middle, so the step goes this far into them.
        const BEYOND: f64 = 0.1;
        let mut sum: Statistics = shares.iter().map(|share| share.start).sum();
        let mut changes: Vec<_> = shares.into_iter().flat_map(|share| share.changes).collect();
        changes.sort_by(|a, b| a.step.total_cmp(&b.step));
        let mut best_bleu = sum.bleu();
        let mut best_step = changes.first().map_or(0.0, |first| first.step - BEYOND);
        for (index, &Change { step: from, difference }) in changes.iter().enumerate() {
            sum = sum + difference;
            let to = changes.get(index + 1).map_or(from + 2.0 * BEYOND, |next| next.step);
            if to - from > 1e-7 && sum.bleu() > best_bleu {
                (best_bleu, best_step) = (sum.bleu(), from.midpoint(to));
            }
        }
        (best_bleu, best_step)
    }
}

/// A candidate's score, as a function of the step along a direction.
struct ScoreLine<'a> {
    candidate: &'a Candidate,
    slope: f64,
    intercept: f64,
    /// In an envelope, the step at which it becomes the best.
    best_from: f64,
}

/// The candidates that are the best at some step, in order of step.
fn upper_envelope<'a>(
    candidates: &'a [Candidate],
    weights: &[f64],
    direction: &[f64],
) -> Vec<ScoreLine<'a>> {
    let line = |candidate: &'a Candidate| ScoreLine {
        candidate,
        slope: candidate.score(direction),
        intercept: candidate.score(weights),
        best_from: f64::NEG_INFINITY,
    };
    let mut lines: Vec<_> = candidates.iter().map(line).collect();
    // Of parallel lines, only the highest can be the best.
    lines.sort_unstable_by(|a, b| {
        a.slope.total_cmp(&b.slope).then(b.intercept.total_cmp(&a.intercept))
    });
    lines.dedup_by_key(|line| line.slope);
    let mut envelope = Vec::<ScoreLine>::new();
    for line in lines {
        let crossing =
            |other: &ScoreLine| (other.intercept - line.intercept) / (line.slope - other.slope);
        while envelope.pop_if(|last| crossing(last) <= last.best_from).is_some() {}
        let best_from = envelope.last().map_or(f64::NEG_INFINITY, crossing);
        envelope.push(ScoreLine { best_from, ..line });
    }
    envelope
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// Three features, with few values so that lines are often parallel.
    pub fn random_pool(rng: &mut Rng, sentences: usize) -> Pool {
        let mut candidate = || {
            let (length, misses) = (rng.usize(8..12), f64::from(rng.u8(0..4)));
            let unmatched = Statistics::unmatched(length, 10.0);
            let statistics =
                Statistics { matches: unmatched.ngrams.map(|n| n - misses), ..unmatched };
            Candidate {
                features: vec![(0, rng.i8(-2..3).into()), (1, rng.f32()), (2, rng.f32())],
                statistics,
            }
        };
        Pool::of((0..sentences).map(|_| (0..6).map(|_| candidate()).collect()).collect())
    }

    #[test]
    fn no_point_on_a_line_beats_its_search() {
        for mut rng in (0..100).map(Rng::with_seed) {
            let (pool, weights) = (random_pool(&mut rng, 5), random(3, &mut rng));
            let direction = if rng.bool() { random(3, &mut rng) } else { vec![1.0, 0.0, 0.0] };
            let at = |step: f64| {
                let moved: Vec<_> =
                    weights.iter().zip(&direction).map(|(w, d)| w + step * d).collect();
                pool.statistics(&moved).bleu()
            };
            let (bleu, step) = Line::best_step(vec![Line::through(&pool, &weights, &direction)]);
            assert!((at(step) - bleu).abs() < 1e-9);
            assert!((-500..500).all(|i| at(f64::from(i) / 37.0) <= bleu + 1e-9));
        }
    }
}
