//! The results of a pipeline, as JSON and as one self-contained page.

use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::decode::UsageSummary;
use crate::learn::{Iteration, Score};
use crate::output::Output;

#[derive(Serialize)]
pub struct Report {
    pub tune: Option<TuneReport>,
    pub test: TestReport,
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
    #[serde(flatten)]
    pub score: Score,
    pub source_usage: UsageSummary,
    pub target_usage: UsageSummary,
}

impl Report {
    pub fn save(&self, json: &Path, html: &Path) -> Result<()> {
        Output::save(Some(json), serde_json::to_string_pretty(self)? + "\n")?;
        // The name's ending turns HTML escaping on.
        let page = minijinja::Environment::new().render_named_str(
            "page.html",
            include_str!("page.html"),
            minijinja::value::Serde(self),
        )?;
        Output::save(Some(html), page + "\n")
    }
}
