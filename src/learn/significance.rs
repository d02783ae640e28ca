//! Paired bootstrap resampling.

use super::bleu::Statistics;

/// The fraction of `samples` resampled test sets on which the better system loses its lead. Each
/// system has statistics for each sentence.
pub fn p_value(systems: [&[Statistics]; 2], samples: u32, seed: u64) -> f64 {
    let sentences = systems[0].len();
    let lead = |chosen: &[usize]| {
        let [a, b] =
            systems.map(|system| chosen.iter().map(|&i| system[i]).sum::<Statistics>().bleu());
        a - b
    };
    let mut chosen: Vec<_> = (0..sentences).collect();
    let (observed, mut rng) = (lead(&chosen), fastrand::Rng::with_seed(seed));
    let reversals = (0..samples).filter(|_| {
        chosen.fill_with(|| rng.usize(..sentences));
        lead(&chosen) * observed <= 0.0
    });
    // Adding one to both keeps the result above 0, which no finite number of samples could justify.
    (reversals.count() + 1) as f64 / (f64::from(samples) + 1.0)
}
