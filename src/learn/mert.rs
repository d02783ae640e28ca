//! Minimum error rate training (Och 2003): exact line searches for the best BLEU on a pool.

use anyhow::Result;
use fastrand::Rng;

use super::bleu::Statistics;
use super::pool::{Candidate, Pool};
use crate::support::argmax::argmax;
use crate::support::parallel;

/// How many searches start from random points, besides the one from the last weights.
const RESTARTS: usize = 3;
const RANDOM_DIRECTIONS: usize = 4;

/// A smaller gain in BLEU ends a search.
const MIN_GAIN: f64 = 0.005;

/// The result has the same scale as `start`.
pub fn optimise(pool: &Pool, start: &[f64], rng: &mut Rng, threads: usize) -> Result<Vec<f64>> {
    let size = |weights: &[f64]| weights.iter().map(|weight| weight.abs()).sum::<f64>();
    let scale = if size(start) > 0.0 { size(start) } else { 1.0 };
    let seeds: Vec<_> = (0..=RESTARTS).map(|_| rng.u64(..)).collect();
    let climbs = parallel::map(seeds.into_iter().enumerate(), threads, |(index, seed)| {
        let mut rng = Rng::with_seed(seed);
        let reach = if index == 0 { 0.0 } else { scale / start.len() as f64 };
        let weights = start
            .iter()
            .zip(random(start.len(), &mut rng))
            .map(|(w, noise)| w + reach * noise)
            .collect();
        Ok(climb(pool, weights, &mut rng))
    })?;
    let (_, best) = argmax(climbs, |climb| climb.0).expect("there is a start");
    Ok(best.iter().map(|weight| weight * scale / size(&best).max(f64::MIN_POSITIVE)).collect())
}

fn random(length: usize, rng: &mut Rng) -> Vec<f64> {
    (0..length).map(|_| 2.0 * rng.f64() - 1.0).collect()
}

/// Searches along each axis and some random directions, over and over, until that stops helping.
fn climb(pool: &Pool, mut weights: Vec<f64>, rng: &mut Rng) -> (f64, Vec<f64>) {
    let (mut bleu, length) = (pool.bleu(&weights), weights.len());
    loop {
        let before = bleu;
        let axes = (0..length).map(|axis| (0..length).map(|i| f64::from(i == axis)).collect());
        for direction in axes.chain((0..RANDOM_DIRECTIONS).map(|_| random(length, rng))) {
            let (found, step) = line_search(pool, &weights, &direction);
            if found > bleu + 1e-9 {
                weights
                    .iter_mut()
                    .zip(direction)
                    .for_each(|(weight, slope)| *weight += step * slope);
                bleu = found;
            }
        }
        if bleu < before + MIN_GAIN {
            return (bleu, weights);
        }
    }
}

/// The best BLEU along a line, and how far to step for it.
fn line_search(pool: &Pool, weights: &[f64], direction: &[f64]) -> (f64, f64) {
    let (mut sum, mut changes) = (Statistics::default(), Vec::new());
    for candidates in &pool.sentences {
        let winners = envelope(candidates, weights, direction);
        sum = sum + winners[0].1.statistics;
        changes.extend(
            winners
                .windows(2)
                .map(|pair| (pair[1].0, pair[1].1.statistics + pair[0].1.statistics * -1.0)),
        );
    }
    changes.sort_by(|a, b| a.0.total_cmp(&b.0));
    // The two unbounded stretches are entered by this much.
    const BEYOND: f64 = 0.1;
    let mut best = (sum.bleu(), changes.first().map_or(0.0, |first| first.0 - BEYOND));
    for (index, &(from, change)) in changes.iter().enumerate() {
        sum = sum + change;
        let to = changes.get(index + 1).map_or(from + 2.0 * BEYOND, |next| next.0);
        if to - from > 1e-7 && sum.bleu() > best.0 {
            best = (sum.bleu(), from.midpoint(to));
        }
    }
    best
}

/// The candidates that win somewhere along the line, each with the step at which it takes over.
fn envelope<'a>(
    candidates: &'a [Candidate],
    weights: &[f64],
    direction: &[f64],
) -> Vec<(f64, &'a Candidate)> {
    let mut lines: Vec<_> =
        candidates.iter().map(|c| (c.score(direction), c.score(weights), c)).collect();
    lines.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(b.1.total_cmp(&a.1)));
    lines.dedup_by_key(|line| line.0);
    let mut hull: Vec<(f64, (f64, f64, &Candidate))> = Vec::new();
    for line in lines {
        let crossing = |other: &(f64, f64, _)| (other.1 - line.1) / (line.0 - other.0);
        while hull.pop_if(|(start, other)| crossing(other) <= *start).is_some() {}
        hull.push((hull.last().map_or(f64::NEG_INFINITY, |(_, other)| crossing(other)), line));
    }
    hull.into_iter().map(|(start, line)| (start, line.2)).collect()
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
                pool.bleu(
                    &weights.iter().zip(&direction).map(|(w, d)| w + step * d).collect::<Vec<_>>(),
                )
            };
            let (bleu, step) = line_search(&pool, &weights, &direction);
            assert!((at(step) - bleu).abs() < 1e-9);
            assert!((-500..500).all(|i| at(f64::from(i) / 37.0) <= bleu + 1e-9));
        }
    }
}
