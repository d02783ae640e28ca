//! The results of a pipeline, as JSON and as one self-contained page.

use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Census, Shapes, Statistics};
use crate::decode::UsageSummary;
use crate::learn::{Iteration, Score};
use crate::output::Output;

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
    /// Of the first pairs of the first corpus.
    pub census: Option<Census>,
    /// Each stage with the seconds that it took when it last ran.
    pub times: Vec<(String, f64)>,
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

/// Fills in the first of some named templates. A name that ends in .html or .xml turns escaping on.
pub fn render(templates: &[(&str, &str)], values: &impl Serialize) -> Result<String> {
    let mut environment = minijinja::Environment::new();
    environment.add_filter("count", |count: u64| indicatif::HumanCount(count).to_string());
    environment.add_filter("bytes", |bytes: u64| indicatif::HumanBytes(bytes).to_string());
    environment.add_filter("fixed", |value: f64, digits: usize| format!("{value:.digits$}"));
    templates.iter().try_for_each(|(name, text)| environment.add_template(name, text))?;
    let page = environment.get_template(templates[0].0)?.render(minijinja::value::Serde(values))?;
    // XML forbids these, even escaped.
    Ok(page.replace(|char: char| char < ' ' && !char.is_ascii_whitespace(), "\u{fffd}") + "\n")
}
