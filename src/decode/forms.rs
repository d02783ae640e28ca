//! The `[input]` table of a decoder's configuration: what a line may have besides words.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::feature::Feature;

/// The feature that counts the arcs of a lattice that a translation uses.
pub const SOURCE_WORDS: &str = "source_words";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum MarkupMode {
    /// A marked span must have one of its given translations
    Exclusive,
    /// Those compete with the grammars' own
    Inclusive,
}

/// What a line of input may have besides words. By default, all of these are plain text.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct InputForms {
    /// Moses' XML markup, as in <n translation="house">maison</n>.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub markup: Option<MarkupMode>,
    /// A file of terms, each with a tab and the translation that it must have.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub glossary: Option<PathBuf>,
    /// Whether a line that starts with ((( is a word lattice, in PLF.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub lattices: bool,
    /// The feature of an arc's score [default: "lattice"]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lattice_feature: Option<String>,
    /// Whether a line may name grammars of its own, as in cdec's <seg grammar="FILE">words</seg>.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub grammars: bool,
    /// Whether a line may end with ||| and the translation that it must have.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub targets: bool,
    /// Whether the input is escaped as Moses escapes text. The output then is too.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub escaped: bool,
}

impl InputForms {
    pub fn is_plain(&self) -> bool {
        *self == Self::default()
    }

    pub fn lattice_feature(&self) -> &str {
        self.lattice_feature.as_deref().unwrap_or("lattice")
    }

    /// Whether a line can bring features that no grammar has.
    pub fn names_features(&self) -> bool {
        self.lattices || self.grammars
    }

    /// Whether entities in a line are meant as such.
    pub fn has_entities(&self) -> bool {
        self.escaped || self.markup.is_some()
    }

    pub(super) fn check(&self, is_raw: bool) -> Result<()> {
        ensure!(
            !is_raw || !(self.lattices || self.escaped),
            "a lattice and escaped text are tokens, and this system takes raw text; give --tokenised, or drop [prepare]"
        );
        Feature::parse(self.lattice_feature()).map(drop)
    }
}
