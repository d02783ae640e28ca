//! The feature functions that a configuration can switch on, one in each file.
//!
//! The search and the n-best lists both ask them, so a score always equals its features' weighted sum.

mod reordering;
mod syntax;
mod words;

use std::ops::Range;

use anyhow::Result;

use super::context::Marks;
use super::maker::Draft;
use super::rule::Rule;
use super::{Config, Feature};

const ALL: [FunctionSpec; 3] = [syntax::SPEC, words::SPEC, reordering::SPEC];

struct FunctionSpec {
    /// The forms of its sparse features: a prefix, and a placeholder for each of one or two names.
    sparse: &'static [&'static str],
    /// Gives nothing if the configuration does not ask for it.
    open: fn(&Config) -> Result<Option<Opened>>,
}

pub type Opened = Box<dyn Function>;

/// Features with their values.
pub type Fired = Vec<(Feature, f32)>;

pub trait Function: Send + Sync {
    /// Those that every n-best line shows, and that MERT tunes.
    fn dense_features(&self) -> Vec<Feature> {
        Vec::new()
    }

    /// Adds what a rule fires wherever it stands. `source` has its words, with none for a gap.
    fn of_rule(&self, _source: &[Option<&str>], _rule: &Draft, _fired: &mut Fired) {}

    /// Its scorer for one sentence, if it has features that depend on what fills a rule's gaps.
    fn of_gaps<'a>(&'a self, _sentence: &[&str]) -> Option<Box<dyn GapScorer + 'a>> {
        None
    }
}

pub trait GapScorer {
    /// Hypotheses that differ in what it reads are kept apart.
    fn reads(&self) -> Reads;

    /// Adds what a rule fires with these in its gaps, in source order.
    fn score(&self, rule: Rule, fillers: &[Filler], fired: &mut Fired);
}

/// A part of [`Marks`].
#[derive(Clone, Copy, PartialEq)]
pub enum Reads {
    Labels,
    OuterWords,
}

/// What fills a gap.
pub struct Filler {
    pub marks: Marks,
    /// Its source words.
    pub span: Range<usize>,
}

pub fn open(config: &Config) -> Result<Vec<Opened>> {
    ALL.iter().filter_map(|spec| (spec.open)(config).transpose()).collect()
}

/// The form of every kind of sparse feature, such as `pair:F:E`.
pub fn sparse_forms() -> impl Iterator<Item = &'static str> {
    ALL.iter().flat_map(|spec| spec.sparse).copied()
}
