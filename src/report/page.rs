//! The results of a pipeline, as JSON and as one self-contained page.

use std::path::Path;

use anyhow::Result;
use serde::Serialize;
use serde_json::Value;

use super::{Census, GraphPicture, Shapes, Statistics};
use crate::decode::UsageSummary;
use crate::learn::{Iteration, Score};
use crate::support::output::Output;
use crate::support::template::render;

/// The figures of the stages that a pipeline lacks are null.
#[derive(Serialize)]
pub struct Report {
    /// A [`TuneReport`].
    pub tune: Value,
    /// A [`TestReport`].
    pub test: Value,
    pub selection: Value,
    pub reordering: Value,
    pub table: Statistics,
    pub rules: Shapes,
    /// Of the first corpus.
    pub census: Option<Census>,
    /// The dataflow of the last extraction.
    pub graph: Option<GraphPicture>,
    /// Each stage with the seconds that it took when it last ran.
    pub times: Vec<(String, f64)>,
}

#[derive(Serialize)]
pub struct TuneReport {
    pub iterations: Vec<Iteration>,
    /// The iteration whose weights were kept.
    pub best: usize,
    /// How many weights that has.
    pub features: usize,
}

#[derive(Serialize)]
pub struct TestReport {
    #[serde(flatten)]
    pub score: Score,
    pub source_usage: UsageSummary,
    pub target_usage: UsageSummary,
    pub samples: Vec<Sample>,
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
        Output::save(Some(html), render(&[("page.html", include_str!("page.html"))], self)?)
    }
}
