//! Bootstrap resampling (Koehn 2004), for confidence intervals and for comparing two systems.

use std::iter::repeat;

use super::metrics::{Statistics, map_on_all_cores};

const SAMPLES: u32 = 1000;
const SEED: u64 = 1;

#[derive(Clone, Copy, clap::Args)]
pub struct Bootstrap {
    /// How many test sets to resample, for the intervals and the p-values
    #[arg(long, value_name = "N", default_value_t = SAMPLES)]
    pub samples: u32,
    /// The seed for resampling
    #[arg(long, default_value_t = SEED)]
    pub seed: u64,
}

impl Default for Bootstrap {
    fn default() -> Self {
        Self { samples: SAMPLES, seed: SEED }
    }
}

/// A system's results on a test set, and on sets drawn from it with replacement.
pub struct Resampled {
    pub bootstrap: Bootstrap,
    pub whole: Statistics,
    /// Each metric's score on each drawn set.
    samples: Vec<[f64; 3]>,
}

impl Bootstrap {
    /// The sets depend only on the seed and the number of sentences, so two systems get the same.
    pub fn resample(self, sentences: &[Statistics]) -> Resampled {
        let mut rng = fastrand::Rng::with_seed(self.seed);
        // Counting the draws lets the sums read the sentences in order, which suits the cache.
        let sets = (0..self.samples).map(move |_| {
            let mut times = vec![0; sentences.len()];
            (0..sentences.len()).for_each(|_| times[rng.usize(..sentences.len())] += 1);
            times
        });
        let score = |times: Vec<u32>| Statistics::sum(sentences, times.into_iter()).scores();
        let whole = Statistics::sum(sentences, repeat(1));
        Resampled { bootstrap: self, whole, samples: map_on_all_cores(sets, score) }
    }
}

impl Resampled {
    /// One metric's score on each drawn set.
    pub fn scores(&self, metric: usize) -> Vec<f64> {
        self.samples.iter().map(|it| it[metric]).collect()
    }

    /// For each metric, the range of its scores, less the lowest and the highest 2.5%.
    pub fn intervals(&self) -> [[f64; 2]; 3] {
        std::array::from_fn(|metric| {
            let mut scores = self.scores(metric);
            scores.sort_by(f64::total_cmp);
            let tail = scores.len() / 40;
            [scores[tail], scores[scores.len() - 1 - tail]]
        })
    }

    /// For each metric, the fraction of the sets on which the better system loses its lead.
    pub fn p_values(&self, other: &Self) -> [f64; 3] {
        std::array::from_fn(|metric| {
            let lead = |a: &[f64; 3], b: &[f64; 3]| a[metric] - b[metric];
            let observed = lead(&self.whole.scores(), &other.whole.scores());
            let pairs = self.samples.iter().zip(&other.samples);
            let reversals = pairs.filter(|(a, b)| lead(a, b) * observed <= 0.0).count();
            // Adding one to both keeps the result above 0, which no finite number of samples could
            // justify.
            (reversals + 1) as f64 / (self.samples.len() + 1) as f64
        })
    }
}
