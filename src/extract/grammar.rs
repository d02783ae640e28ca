//! The settings that decide which rules a corpus gives.

use std::str::FromStr;

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::GrammarKind;
use super::domain::{CorpusSettings, TierSet};
use super::rule::MAX_GAPS;
use crate::corpus::{Column, CorpusFiles, Side, TreeUse};
use crate::syntax::Binarisation;

/// What a `ghkm` rule's p(e|f) is conditioned on.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum Normalisation {
    /// The source side with its gaps' labels
    Labelled,
    /// The source side alone
    Source,
}

/// The limits on rules from trees, as the options of the same names describe them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct TreeLimits {
    pub max_frontier: u16,
    pub max_depth: u16,
    pub max_size: u16,
    pub max_nodes: u16,
    pub max_scope: u16,
    pub normalise: Normalisation,
    pub max_members: u16,
    pub max_choices: u16,
    pub open_class: Vec<String>,
}

impl Default for TreeLimits {
    fn default() -> Self {
        let open_class = "N* V* ADJ ADV INTJ PROPN JJ* RB* AD CD FW";
        Self {
            max_frontier: 7,
            max_depth: 3,
            max_size: 3,
            max_nodes: 15,
            max_scope: 3,
            normalise: Normalisation::Labelled,
            max_members: 10,
            max_choices: 7,
            open_class: open_class.split(' ').map(String::from).collect(),
        }
    }
}

impl TreeLimits {
    pub fn is_open_class(&self, tag: &[u8]) -> bool {
        self.open_class.iter().any(|pattern| match pattern.strip_suffix('*') {
            Some(start) => tag.starts_with(start.as_bytes()),
            None => tag == pattern.as_bytes(),
        })
    }

    fn check(&self) -> Result<()> {
        for (flag, value, range) in [
            ("max-frontier", self.max_frontier, 1..=100),
            ("max-nodes", self.max_nodes, 0..=1000),
            ("max-scope", self.max_scope, 0..=1000),
            ("max-members", self.max_members, 1..=1000),
            ("max-choices", self.max_choices, 3..=20),
        ] {
            ensure!(
                range.contains(&value),
                "--{flag} is {value}; give from {} to {}",
                range.start(),
                range.end()
            );
        }
        Ok(())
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

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Grammar {
    pub kind: GrammarKind,
    pub nesting: bool,
    /// A pair that would give more rule occurrences than this is skipped.
    pub max_rules: u64,
    /// Each tier applies its limits to some of the corpora, and the grammar adds them up.
    pub tiers: Vec<Limits>,
    /// Absent from a hierarchical grammar.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tree_limits: Option<TreeLimits>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub binarise: Option<Binarisation>,
    /// Empty unless the corpora have weights, or the rules their provenance.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub corpora: Vec<CorpusSettings>,
    /// Whether each rule records which of `corpora` it came from.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub provenance: bool,
}

impl Grammar {
    pub fn tree_uses(&self) -> [TreeUse; 2] {
        // Phrase pairs nest by whatever trees there are.
        let uses = if self.nesting { [TreeUse::Optional; 2] } else { self.kind.spec().trees };
        uses.map(|it| self.binarise.filter(|_| it.is_required()).map_or(it, TreeUse::Binarised))
    }

    pub fn check_has_trees(&self, files: &CorpusFiles) -> Result<()> {
        for (side, tree_use) in Side::BOTH.into_iter().zip(self.tree_uses()) {
            ensure!(
                !tree_use.is_required()
                    || files.has(Column::Trees(side))
                    || files.has(Column::Both),
                "{} needs {side} trees; give --{side}-trees",
                self.kind
            );
        }
        Ok(())
    }

    /// For each tier, the limits that this kind of grammar reads, as in `max_span 10, max_gaps 2`.
    pub fn limits_in_force(&self) -> Vec<String> {
        let keys = self.kind.spec().limits;
        let describe = |tier| {
            let limits =
                self.tree_limits.as_ref().map_or_else(|| json!(tier), |limits| json!(limits));
            keys.iter()
                .map(|key| format!("{key} {}", limits[key]))
                .collect::<Vec<_>>()
                .join(", ")
                .replace('"', "")
        };
        let binarised =
            self.binarise.map(|how| format!("binarise {}", json!(how)).replace('"', ""));
        self.tiers.iter().map(describe).chain(binarised).collect()
    }

    /// Whether p(e|f) is conditioned on the gaps' labels too.
    pub fn normalises_by_labels(&self) -> bool {
        let is_asked = |limits: &TreeLimits| limits.normalise == Normalisation::Labelled;
        self.kind.has_hard_labels() && self.tree_limits.as_ref().is_some_and(is_asked)
    }

    pub fn check(&self) -> Result<()> {
        self.tree_limits.iter().try_for_each(TreeLimits::check)?;
        ensure!(self.max_rules > 0, "--max-rules is 0, which allows no rule; give at least 1");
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
