//! The results of a pipeline, as JSON and as one self-contained page.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::inspect::Skipped;
use super::{Census, GraphPicture, Shapes, Statistics, TestKey};
use crate::corpus::Tally;
use crate::decode::{DecoderSettings, UsageSummary};
use crate::learn::{Iteration, Score, Scores};
use crate::support::output::Output;
use crate::support::template::render;

/// The start of every page.
pub(super) const HEAD: (&str, &str) = ("head.html", include_str!("head.html"));

/// The figures of the stages that a pipeline lacks are null.
#[derive(Serialize)]
pub struct Report {
    pub setup: Setup,
    /// A [`PrepareReport`].
    #[serde(skip_serializing_if = "Value::is_null")]
    pub prepare: Value,
    /// A [`TuneReport`].
    pub tune: Value,
    /// The first of `tests`.
    pub test: Value,
    /// The [`TestReport`] of each test set, less its key.
    pub tests: Vec<Value>,
    pub selection: Value,
    pub reordering: Value,
    /// Absent if the pipeline builds no table.
    #[serde(flatten)]
    pub training: Option<Training>,
    /// Each stage with the seconds that it took when it last ran.
    pub times: Vec<(String, f64)>,
}

/// The figures of the table and its corpus.
#[derive(Serialize)]
pub struct Training {
    pub table: Statistics,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scored: Option<Statistics>,
    pub rules: Shapes,
    /// Of the first corpus.
    pub census: Option<Census>,
    /// The dataflow of the last extraction.
    pub graph: Option<GraphPicture>,
}

/// What was run.
#[derive(Serialize)]
pub struct Setup {
    pub version: &'static str,
    /// The grammar's, for each tier.
    pub limits: Vec<String>,
    /// The tuner's settings, with its seed.
    pub tuning: Value,
    pub decoder: Option<DecoderSettings>,
    /// Those of the dense features, and the largest of the sparse ones.
    pub weights: Vec<(String, f64)>,
}

impl Setup {
    pub fn shown_weights(weights: BTreeMap<String, f64>) -> Vec<(String, f64)> {
        const SPARSE_SHOWN: usize = 20;
        let (mut sparse, dense): (Vec<_>, Vec<_>) =
            weights.into_iter().partition(|(name, _)| name.contains(':'));
        sparse.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        dense.into_iter().chain(sparse.into_iter().take(SPARSE_SHOWN)).collect()
    }
}

/// The raw corpora, as they were tokenised. Arrays are by side.
#[derive(Serialize)]
pub struct PrepareReport {
    languages: [String; 2],
    pairs: u64,
    /// In the pairs that were kept.
    words: [u64; 2],
    skipped: Vec<Skipped>,
}

impl PrepareReport {
    pub fn new(languages: [String; 2], pairs: u64, words: [u64; 2], skipped: &Tally) -> Self {
        Self { languages, pairs, words, skipped: Skipped::all(skipped) }
    }
}

#[derive(Serialize, Deserialize)]
pub struct TuneReport {
    pub iterations: Vec<Iteration>,
    /// The iteration whose weights were kept.
    pub best: usize,
    /// How many weights that has.
    pub features: usize,
}

#[derive(Serialize)]
pub struct TestReport {
    pub name: Option<String>,
    #[serde(flatten)]
    pub score: TestScores,
    /// The percentage of the source words that no rule translated.
    pub unknown: f64,
    pub source_usage: UsageSummary,
    pub target_usage: UsageSummary,
    pub samples: Vec<Sample>,
    /// So that `treegraft compare` needs only the work folder.
    #[serde(flatten)]
    pub key: TestKey,
}

/// Only scores of raw text can be compared with other people's, so only those are given in full.
#[derive(Serialize)]
#[serde(untagged)]
pub enum TestScores {
    Tokenised(Score),
    Raw(Box<Scores>),
}

impl fmt::Display for TestScores {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Tokenised(score) => score.fmt(f),
            Self::Raw(scores) => scores.fmt(f),
        }
    }
}

#[derive(Serialize)]
pub struct Sample {
    pub line: usize,
    pub source: String,
    pub translation: String,
    pub reference: String,
}

impl Report {
    pub fn save(&self, json: &Path, html: &Path) -> Result<()> {
        Output::save(Some(json), serde_json::to_string_pretty(self)? + "\n")?;
        Output::save(Some(html), render(&[("page.html", include_str!("page.html")), HEAD], self)?)
    }
}
