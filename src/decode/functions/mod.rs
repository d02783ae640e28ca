//! The feature functions that a configuration can switch on, one in each file.
//!
//! The search and the n-best lists call the same functions, so a translation's score always equals
//! the weighted sum of its features.

mod reordering;
mod syntax;
mod words;

use std::ops::Range;

use anyhow::Result;

use super::config::Config;
use super::draft::Draft;
use super::feature::Feature;
use super::name::{Labels, Name};
use super::rule::Rule;

/// Makes a feature function, or gives `None` if the configuration does not ask for it.
type Open = fn(&Config) -> Result<Option<Box<dyn FeatureFunction>>>;

const ALL: [Open; 3] = [syntax::open, words::open, reordering::open];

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

    /// Adds the features of one gap that depend on its labels and on those of its filler's root.
    fn score_labels(&self, _gap: Labels, _filler: Labels, _features: &mut FeatureValues) {}

    /// A scorer for one sentence, if some features depend on the words that fill a rule's gaps.
    fn gap_scorer<'a>(&'a self, _sentence: &[&str]) -> Option<Box<dyn GapScorer + 'a>> {
        None
    }
}

pub trait GapScorer {
    /// Adds the features of a rule with these fillers, which are in source order.
    fn score(&self, rule: Rule, fillers: &[Filler], features: &mut FeatureValues);
}

/// All that a [`GapScorer`] and label matching can see of a finished hypothesis. Hypotheses that differ
/// here do not recombine.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FeatureState {
    /// The labels of its root, with `X` on each side that need not match.
    pub labels: Labels,
    /// Its first and last target word, if it has any words and something reads them.
    pub outer_words: Option<[Name; 2]>,
}

/// The hypothesis in a gap.
pub struct Filler {
    pub state: FeatureState,
    /// The source words that it covers.
    pub span: Range<usize>,
}
