//! The aligner's settings as a user gives them, on the command line or in a pipeline.

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Pass, Symmetrisation};

const MAX_ITERATIONS: u32 = 100;

/// A corpus with fewer distinct words gets more passes of Model 1. Its few counts move slowly against the priors,
/// and the HMMs would then link words by their order alone.
const FEW_WORDS: usize = 1000;

/// How words are aligned.
#[derive(Clone, Copy, Debug, PartialEq, clap::Args, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct AlignOptions {
    /// How the two directions are made into one set of links [default: posterior, or for two files of
    /// links grow-diag-final-and]
    #[arg(long, value_name = "HOW", alias = "symmetrize")]
    pub symmetrise: Option<Symmetrisation>,
    /// The posterior that a link needs; a lower one gives more links
    #[arg(long, value_name = "P", default_value_t = Self::default().threshold)]
    #[schemars(range(min = 0, max = 1))]
    pub threshold: f32,
    /// Iterations of IBM Model 1; a corpus of under 1,000 distinct words gets four times as many
    #[arg(long, value_name = "N", default_value_t = Self::default().model1_iterations)]
    #[schemars(range(min = 1, max = MAX_ITERATIONS))]
    pub model1_iterations: u32,
    /// Iterations of the HMMs
    #[arg(long, value_name = "N", default_value_t = Self::default().hmm_iterations)]
    #[schemars(range(min = 1, max = MAX_ITERATIONS))]
    pub hmm_iterations: u32,
    /// Train a stored model again once more than this percentage of the pairs is new to it
    #[arg(long, value_name = "PERCENT", default_value_t = Self::default().retrain_above)]
    #[schemars(range(min = 0, max = 100))]
    pub retrain_above: f64,
}

impl Default for AlignOptions {
    fn default() -> Self {
        Self {
            symmetrise: None,
            threshold: 0.5,
            model1_iterations: 2,
            hmm_iterations: 4,
            retrain_above: 20.0,
        }
    }
}

impl AlignOptions {
    pub fn check(&self) -> Result<()> {
        let Self { threshold, retrain_above, .. } = *self;
        ensure!(
            0.0 < threshold && threshold < 1.0,
            "the aligner's threshold is {threshold}; give a probability between 0 and 1, such as 0.5"
        );
        ensure!(
            (0.0..=100.0).contains(&retrain_above),
            "the share of new pairs to retrain above is {retrain_above}; give a percentage from 0 to 100"
        );
        for (model, count) in
            [("Model 1", self.model1_iterations), ("the HMMs", self.hmm_iterations)]
        {
            ensure!(
                (1..=MAX_ITERATIONS).contains(&count),
                "{count} iterations of {model} were asked for; give 1 to {MAX_ITERATIONS}"
            );
        }
        Ok(())
    }

    /// The passes over a corpus of so many distinct source `words`. Whole words are counted only once the
    /// links are fairly sure, since until then nearly any two words would have a count.
    pub fn passes(&self, words: usize) -> impl Iterator<Item = Pass> + use<> {
        let model1 = self.model1_iterations * if words < FEW_WORDS { 4 } else { 1 };
        let hmm = self.hmm_iterations;
        let counts_words = move |iteration| iteration > 1 || iteration == hmm;
        std::iter::repeat_n(Pass { is_hmm: false, counts_words: false }, model1 as usize)
            .chain((1..=hmm).map(move |it| Pass { is_hmm: true, counts_words: counts_words(it) }))
    }

    /// Whether a model that was trained with `other` is the one that these would train.
    pub fn trains_as(&self, other: &Self) -> bool {
        (self.model1_iterations, self.hmm_iterations)
            == (other.model1_iterations, other.hmm_iterations)
    }

    /// Whether they choose the same links from the same posteriors.
    pub fn links_as(&self, other: &Self) -> bool {
        let choice = |it: &Self| (it.symmetrise.unwrap_or_default(), it.threshold);
        choice(self) == choice(other)
    }
}
