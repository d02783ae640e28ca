//! The decoder's configuration file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::feature::{Feature, Weights};
use super::forms::{InputForms, MarkupMode};
use super::settings::{DecoderSettings, MustMatch};
use crate::extract::GrammarKind;
use crate::prepare::TextSettings;
use crate::support::{file_kind, progress};
use crate::table::Scores;

/// What treegraft-decode translates with. Paths are relative to this file.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub prepare: Option<TextSettings>,
    #[serde(default, skip_serializing_if = "InputForms::is_plain")]
    pub input: InputForms,
    #[serde(default)]
    pub grammar: Vec<GrammarFile>,
    /// Their features are lm0, lm1, …
    #[serde(default)]
    pub lm: Vec<LmFile>,
    /// A model of rule selection, trained for the first grammar. Its feature is `selection`.
    pub selection: Option<ModelFile>,
    /// A model of BTG reordering, for wf-dep2str. Its feature is `reordering`.
    pub reordering: Option<ModelFile>,
    #[serde(default)]
    pub decoder: DecoderSettings,
    /// By feature name. A feature that is not listed has weight 0.
    #[serde(default)]
    pub weights: BTreeMap<String, f64>,
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum GrammarFormat {
    /// A folder made by `treegraft extract`
    #[default]
    #[value(skip)]
    Table,
    Moses,
    Cdec,
    Joshua,
    /// Its hierarchical rules
    Travatar,
    /// A file made by `treegraft import` or `treegraft compile`
    #[value(skip)]
    Compiled,
}

impl GrammarFormat {
    pub fn name(self) -> &'static str {
        match self {
            Self::Table => "table",
            Self::Moses => "moses",
            Self::Cdec => "cdec",
            Self::Joshua => "joshua",
            Self::Travatar => "travatar",
            Self::Compiled => "compiled",
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GrammarFile {
    pub path: PathBuf,
    #[serde(default)]
    pub format: GrammarFormat,
    /// For a table: goes before the names of its features, so that it has weights of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prefix: Option<String>,
    /// For a text grammar: a feature that counts its rules.
    pub feature: Option<String>,
    /// For a text grammar: the features of its unnamed scores [default: a table's four]
    pub scores: Option<Vec<String>>,
    /// For a text grammar: whether its rules replace the built-in glue.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub glue: bool,
}

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LmFile {
    /// A store or an ARPA file.
    pub path: PathBuf,
    /// Whether the ARPA file's words are escaped as Moses escapes them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unescape: bool,
    /// For a model of word classes, the file that it was trained with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub classes: Option<PathBuf>,
    /// Whether a feature such as `lm0_oov` counts the words that it lacks.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub oov_feature: bool,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ModelFile {
    /// A file that `treegraft run` made.
    pub path: PathBuf,
}

impl GrammarFile {
    /// The feature that counts its rules, if it has one.
    pub fn counter(&self) -> Result<Option<Feature>> {
        self.feature.as_deref().map(Feature::parse).transpose()
    }

    fn check(&self) -> Result<()> {
        let (path, is_text) = (self.path.display(), self.format != GrammarFormat::Table);
        if !is_text && self.path.is_file() {
            let error = anyhow!(
                "{path} is a file, not a table; give its format, \"moses\" or \"cdec\", or \"joshua\" or \"travatar\""
            );
            return Err(file_kind::explain(&self.path, "a grammar", error));
        }
        ensure!(
            self.format != GrammarFormat::Travatar || self.scores.is_none(),
            "Travatar names all its scores; drop `scores` from {path}"
        );
        ensure!(
            self.format != GrammarFormat::Compiled || self.scores.is_none(),
            "the scores of {path} were named when it was compiled; drop `scores`"
        );
        ensure!(
            !self.glue || (is_text && self.format != GrammarFormat::Compiled),
            "a glue grammar must be text; give the format of {path}, or drop `glue`"
        );
        if let Some(prefix) = &self.prefix {
            ensure!(!is_text, "`prefix` is for tables; name the features of {path} under `scores`");
            ensure!(
                !prefix.is_empty() && !prefix.contains([' ', '\t', '=', '|', ':']),
                "\"{prefix}\" cannot start a feature's name; give one with no space, =, | or :"
            );
        }
        ensure!(
            is_text || (self.feature.is_none() && self.scores.is_none()),
            "`feature` and `scores` are for text grammars, and {path} is a table"
        );
        Ok(())
    }
}

impl Config {
    pub fn read(path: &Path) -> Result<Self> {
        Ok(crate::support::config::read::<Self>(path)?
            .relative_to(path.parent().unwrap_or(Path::new(""))))
    }

    /// As [`Self::read`], but without any `[prepare]` if the user's text `is_tokenised`.
    pub fn read_for(path: &Path, is_tokenised: bool) -> Result<Self> {
        let mut config = Self::read(path)?;
        if is_tokenised && config.prepare.take().is_none() {
            progress::warn_ignored("--tokenised", "this system takes nothing but tokens");
        }
        Ok(config)
    }

    pub fn relative_to(mut self, folder: &Path) -> Self {
        let paths = self.grammar.iter_mut().map(|file| &mut file.path);
        paths
            .chain(self.lm.iter_mut().flat_map(|it| it.classes.iter_mut().chain([&mut it.path])))
            .chain(self.selection.iter_mut().chain(&mut self.reordering).map(|file| &mut file.path))
            .chain(&mut self.input.glossary)
            .for_each(|path| *path = folder.join(&path));
        self.prepare.iter_mut().for_each(|settings| settings.resolve(folder));
        self
    }

    pub fn check(&self) -> Result<()> {
        ensure!(
            !self.grammar.is_empty() || self.input.grammars,
            "there is no grammar; add a [[grammar]]"
        );
        self.decoder.check()?;
        self.input.check(self.prepare.is_some())?;
        self.grammar.iter().try_for_each(GrammarFile::check)?;
        self.weights().map(drop)
    }

    /// Whether a glue grammar or a goal label takes the place of the built-in glue.
    pub fn has_own_glue(&self) -> bool {
        self.decoder.goal.is_some() || self.grammar.iter().any(|file| file.glue)
    }

    /// Fails on a model or a setting that this kind of table has no use for.
    pub fn check_suits(&self, kind: GrammarKind) -> Result<()> {
        let Self { selection, reordering, decoder: settings, .. } = self;
        ensure!(
            selection.is_none() || kind.spec().has_selection,
            "{kind} has no rule selection; drop [selection]"
        );
        ensure!(
            reordering.is_none() || kind.has_btg_rules(),
            "{kind} has no BTG rules; drop [reordering]"
        );
        let is_soft = settings.must_match.is_none_or(|sides| sides == MustMatch::None);
        ensure!(is_soft || !kind.is_dependency(), "{kind} has no labels; drop must_match");
        ensure!(
            !kind.is_dependency() || !self.has_own_glue(),
            "{kind} follows the input's tree, and has no glue; drop `goal` and any glue grammar"
        );
        ensure!(
            !kind.is_dependency() || self.input.markup != Some(MarkupMode::Inclusive),
            "{kind} can only require a marked translation; choose \"exclusive\" markup"
        );
        ensure!(
            !self.input.lattices || !(kind.is_dependency() || selection.is_some()),
            "this system reads its input's parses, and a lattice has none; give it sentences"
        );
        Ok(())
    }

    pub fn weights(&self) -> Result<Weights> {
        let parse = |(name, &weight): (&String, &f64)| {
            ensure!(
                weight.abs() < 1e9,
                "the weight of {name} is {weight}; give one between -1e9 and 1e9"
            );
            Ok((Feature::parse(name)?, weight as f32))
        };
        self.weights.iter().map(parse).collect()
    }
}

/// Weights that translate passably, for tuning to start from.
pub fn starting_weights(lms: usize) -> BTreeMap<String, f64> {
    let scores = Scores::NAMES.map(|name| (name, 0.2));
    let counts = [("words", 0.8), ("rules", 0.0), ("glue", 0.0), ("unknown", -3.0)];
    let others = scores.into_iter().chain(counts).map(|(name, weight)| (name.into(), weight));
    (0..lms).map(|index| (format!("lm{index}"), 0.5 / lms as f64)).chain(others).collect()
}
