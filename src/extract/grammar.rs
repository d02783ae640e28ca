//! The settings that decide which rules a corpus gives.

use std::str::FromStr;

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::rule::MAX_GAPS;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum GrammarKind {
    /// Hierarchical phrase rules with the one label X
    Hiero,
    /// The same rules, labelled from the trees of both sides
    Fuzzy,
}

impl GrammarKind {
    pub fn has_labels(self) -> bool {
        self == Self::Fuzzy
    }
}

/// A number of unaligned words, or "inf" for any number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "a number of words, or \"inf\"")]
pub enum Loose {
    Words(u16),
    Any(Infinite),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(inline)]
pub enum Infinite {
    #[serde(rename = "inf")]
    Inf,
}

impl Loose {
    pub fn words(self) -> usize {
        match self {
            Self::Words(words) => words.into(),
            Self::Any(_) => u16::MAX.into(),
        }
    }
}

impl FromStr for Loose {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "inf" => Ok(Self::Any(Infinite::Inf)),
            _ => text.parse().map(Self::Words).map_err(|_| "give a number of words, or inf"),
        }
    }
}

/// The limits on phrase pairs and rules, as the options of the same names describe them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Limits {
    pub max_span: u16,
    pub max_symbols: u16,
    pub max_gaps: u16,
    pub min_gaps: u16,
    pub min_gap_width: u16,
    pub loose_source: Loose,
    pub loose_target: Loose,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_span: 10,
            max_symbols: 5,
            max_gaps: 2,
            min_gaps: 0,
            min_gap_width: 1,
            loose_source: Loose::Words(0),
            loose_target: Loose::Words(0),
        }
    }
}

/// The tiers that a corpus belongs to, one bit for each.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct TierSet(pub u8);

impl TierSet {
    pub const CAPACITY: usize = 8;
    pub const FIRST: Self = Self(1);

    pub fn insert(&mut self, tier: usize) {
        self.0 |= 1 << tier;
    }

    pub fn iter(self) -> impl Iterator<Item = usize> {
        (0..Self::CAPACITY).filter(move |tier| self.0 >> tier & 1 == 1)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Grammar {
    pub kind: GrammarKind,
    pub nesting: bool,
    /// A pair that would give more rule occurrences than this is skipped.
    pub max_rules: u64,
    /// Each tier applies its limits to some of the corpora, and the grammar adds them up.
    pub tiers: Vec<Limits>,
}

impl Grammar {
    pub fn uses_trees(&self) -> bool {
        self.kind.has_labels() || self.nesting
    }

    pub fn check(&self) -> Result<()> {
        let most = TierSet::CAPACITY;
        ensure!(self.tiers.len() <= most, "a grammar can have at most {most} tiers");
        for limits in &self.tiers {
            let Limits { min_gaps, max_gaps, .. } = *limits;
            ensure!(limits.max_span > 0, "--max-span is 0, which allows no rule; give at least 1");
            ensure!(
                limits.max_symbols > 0,
                "--max-symbols is 0, which allows no rule; give at least 1"
            );
            ensure!(
                usize::from(max_gaps) <= MAX_GAPS,
                "--max-gaps is {max_gaps}; give at most {MAX_GAPS}"
            );
            ensure!(
                min_gaps <= max_gaps,
                "--min-gaps is {min_gaps} but --max-gaps is {max_gaps}, which allows no rule"
            );
        }
        Ok(())
    }
}
