//! How a scored table is made from a counted one: which rules it keeps, and how it smooths their scores.

use std::num::NonZeroUsize;

use anyhow::Result;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::check_min_count;
use super::significance::Threshold;
use super::smoothing::Smoothing;

/// Pruning changes no score of the rules that it keeps.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, clap::Args, Serialize, Deserialize, JsonSchema,
)]
#[serde(default, deny_unknown_fields)]
pub struct Scoring {
    /// How p(e|f) and p(f|e) are smoothed
    #[arg(long, value_name = "HOW", default_value = "none")]
    pub smoothing: Smoothing,
    /// Keep only the rules whose count is at least X
    #[arg(long, value_name = "X")]
    pub min_count: Option<f64>,
    /// Keep only the N rules of each source side that have the highest counts
    #[arg(long, value_name = "N")]
    pub top: Option<NonZeroUsize>,
    /// Keep only the rules whose -ln p by Fisher's exact test is above this. "a+e" is just above the
    /// significance of a rule whose sides occur once, and "a-e" just below it (Johnson et al. 2007)
    #[arg(long, value_name = "a+e|a-e|X")]
    pub significance: Option<Threshold>,
}

/// How a table was scored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Scored {
    pub scoring: Scoring,
    /// What tells the counted table from any other.
    pub from: Vec<String>,
}

impl Scoring {
    pub fn check(&self) -> Result<()> {
        self.min_count.map_or(Ok(()), check_min_count)?;
        self.significance.map_or(Ok(()), Threshold::check)
    }
}

/// As in `smoothing good-turing, top 20`.
impl std::fmt::Display for Scoring {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let keys = serde_json::json!(self);
        let given = keys.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
        let given = Vec::from_iter(given.map(|(key, value)| format!("{key} {value}")));
        f.write_str(&given.join(", ").replace('"', ""))
    }
}
