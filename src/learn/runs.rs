//! The scores of a system that was tuned several times, and whether two such systems differ (Clark et al. 2011).

use serde::Serialize;

use super::metrics::{Preparation, Statistics, Tokenise, map_on_all_cores};
use super::significance::Bootstrap;

/// How many shuffles a p-value rests on.
const TRIALS: u64 = 10_000;

/// One metric over a system's runs.
#[derive(Clone, Copy, Serialize)]
pub struct Spread {
    pub mean: f64,
    /// The standard deviation of the runs' scores, if there are several.
    pub seed_sd: Option<f64>,
    /// That of a run's score over resampled test sets, in the mean of the runs.
    pub set_sd: f64,
}

pub struct Runs {
    /// By run, and then by sentence.
    sentences: Vec<Vec<Statistics>>,
    /// Of BLEU, chrF and TER.
    pub spreads: [Spread; 3],
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn deviation(values: &[f64]) -> Option<f64> {
    let centre = mean(values);
    let squares: f64 = values.iter().map(|value| (value - centre).powi(2)).sum();
    (values.len() > 1).then(|| (squares / (values.len() - 1) as f64).sqrt())
}

impl Runs {
    /// Takes each run's translations. There must be a run, and each must have a line for every reference.
    pub fn new(runs: &[Vec<String>], references: &[Vec<String>], tokenise: Tokenise) -> Self {
        let preparation = Preparation { tokenise, lowercase: false };
        let sentences = Vec::from_iter(
            runs.iter().map(|run| Statistics::by_sentence(run, references, preparation)),
        );
        let resampled =
            Vec::from_iter(sentences.iter().map(|run| Bootstrap::default().resample(run)));
        let spreads = std::array::from_fn(|metric| {
            let scores = Vec::from_iter(resampled.iter().map(|run| run.whole.scores()[metric]));
            let over_sets =
                Vec::from_iter(resampled.iter().flat_map(|run| deviation(&run.scores(metric))));
            Spread { mean: mean(&scores), seed_sd: deviation(&scores), set_sd: mean(&over_sets) }
        });
        Self { sentences, spreads }
    }

    /// For each metric, how often the means differ as much once the two systems' translations of each sentence
    /// are swapped at random. Runs are paired in order, and any that one system has beyond the other's are left out.
    pub fn p_values(&self, other: &Self) -> [f64; 3] {
        let observed = self.difference(other, || false);
        let trial = |seed| {
            let mut rng = fastrand::Rng::with_seed(seed);
            self.difference(other, || rng.bool())
        };
        let trials = map_on_all_cores(0..TRIALS, trial);
        std::array::from_fn(|metric| {
            let as_large = trials
                .iter()
                .filter(|it| it[metric].abs() >= observed[metric].abs() - 1e-9)
                .count();
            (as_large + 1) as f64 / (TRIALS + 1) as f64
        })
    }

    /// The sum over the runs of this system's scores less the other's.
    fn difference(&self, other: &Self, mut swaps: impl FnMut() -> bool) -> [f64; 3] {
        let mut difference = [0.0; 3];
        for (ours, theirs) in self.sentences.iter().zip(&other.sentences) {
            let mut sums = [Statistics::default(); 2];
            for (ours, theirs) in ours.iter().zip(theirs) {
                let swapped = usize::from(swaps());
                sums[swapped].add(ours, 1.0);
                sums[1 - swapped].add(theirs, 1.0);
            }
            let [ours, theirs] = sums.map(|sum| sum.scores());
            (0..3).for_each(|metric| difference[metric] += ours[metric] - theirs[metric]);
        }
        difference
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two runs of six sentences, in which each word is right with the given probability.
    fn runs(right: f32, rng: &mut fastrand::Rng) -> Vec<Vec<String>> {
        let mut line = || {
            Vec::from_iter(
                "abcdefgh"
                    .chars()
                    .map(|word| if rng.f32() < right { word } else { 'x' }.to_string()),
            )
            .join(" ")
        };
        (0..2).map(|_| (0..6).map(|_| line()).collect()).collect()
    }

    #[test]
    fn the_p_value_is_near_that_of_trying_every_swap() {
        let mut rng = fastrand::Rng::with_seed(1);
        let references = [vec!["a b c d e f g h".to_owned(); 6]];
        let bleu = |run: &[String]| {
            let sentences = Statistics::by_sentence(
                run,
                &references,
                Preparation { tokenise: Tokenise::None, lowercase: false },
            );
            move |other: &[Statistics], swaps: usize| {
                let picked = Vec::from_iter(
                    (0..6).map(|at| if swaps >> at & 1 == 1 { other[at] } else { sentences[at] }),
                );
                Statistics::sum(&picked, std::iter::repeat(1)).scores()[0]
            }
        };
        for right in [0.7, 0.8, 0.95] {
            let texts = [runs(0.7, &mut rng), runs(right, &mut rng)];
            let [a, b] = texts.each_ref().map(|runs| Runs::new(runs, &references, Tokenise::None));
            let leads =
                [0, 1].map(|run| {
                    let (ours, theirs) = (bleu(&texts[0][run]), bleu(&texts[1][run]));
                    Vec::from_iter((0..64).map(|swaps| {
                        ours(&b.sentences[run], swaps) - theirs(&a.sentences[run], swaps)
                    }))
                });
            let all = Vec::from_iter(
                leads[0]
                    .iter()
                    .flat_map(|first| leads[1].iter().map(move |second| (first + second).abs())),
            );
            let exact =
                all.iter().filter(|&&lead| lead >= all[0] - 1e-9).count() as f64 / all.len() as f64;
            assert!((a.p_values(&b)[0] - exact).abs() < 0.015, "{} for {exact}", a.p_values(&b)[0]);
            assert!((2.0 * (a.spreads[0].mean - b.spreads[0].mean).abs() - all[0]).abs() < 1e-9);
            assert_eq!(a.p_values(&a), [1.0; 3]);
        }
    }
}
