//! The feature functions that a configuration can switch on, one in each file.
//!
//! The search and the n-best lists call the same functions, so a translation's score always equals
//! the weighted sum of its features.

mod oov;
mod reordering;
mod state;
mod syntax;
mod words;

pub use state::{Filler, GapScorer, StateNumbers, StatefulFeature, numbered};

use anyhow::Result;

use super::config::Config;
use super::draft::Draft;
use super::feature::Feature;
use super::name::{Labels, Name};
use crate::corpus::Side;

/// Makes a feature function, or gives `None` if the configuration does not ask for it.
type Open = fn(&Config) -> Result<Option<Box<dyn FeatureFunction>>>;

const ALL: [Open; 4] = [syntax::open, words::open, reordering::open, oov::open];

/// The functions that a configuration asks for.
pub fn open(config: &Config) -> Result<Vec<Box<dyn FeatureFunction>>> {
    ALL.iter().filter_map(|open| open(config).transpose()).collect()
}

/// Features with their values. A feature may be listed more than once.
pub type FeatureValues = Vec<(Feature, f32)>;

pub trait FeatureFunction: Send + Sync {
    /// The features that every n-best line shows, and that MERT tunes.
    fn dense_features(&self) -> Vec<Feature> {
        Vec::new()
    }

    /// Adds the features that depend on the rule alone. `source` has its source words, with `None`
    /// for each gap.
    fn score_rule(&self, _source: &[Option<&str>], _rule: &Draft, _features: &mut FeatureValues) {}

    /// Whether [`Self::score_labels`] adds any feature.
    fn reads_labels(&self) -> bool {
        false
    }

    /// Adds the features of one gap that depend on its label and on that of its filler's root, on one side.
    fn score_labels(&self, _side: Side, _gap: Name, _filler: Name, _features: &mut FeatureValues) {}

    /// If it depends on the words that fill a rule's gaps: its [`StatefulFeature`] for one sentence, [`numbered`].
    fn gap_scorer<'a>(&'a self, _sentence: &[&str]) -> Option<Box<dyn GapScorer + 'a>> {
        None
    }
}

/// All that features and label matching can see of a finished hypothesis, but for the language models.
/// Hypotheses that differ here do not recombine.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FeatureState {
    /// The labels of its root, with `X` on each side that need not match.
    pub labels: Labels,
    pub numbers: StateNumbers,
}
