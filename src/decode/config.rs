//! The decoder's configuration file.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::feature::{Feature, Weights};
use crate::extract::GrammarKind;
use crate::prepare::TextSettings;
use crate::support::{file_kind, progress};
use crate::syntax::LabelStyle;
use crate::table::Scores;

/// What treegraft-decode translates with. Paths are relative to this file.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub prepare: Option<TextSettings>,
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

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum GrammarFormat {
    /// A folder made by `treegraft extract`
    #[default]
    Table,
    Moses,
    Cdec,
    Joshua,
    /// Its hierarchical rules
    Travatar,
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
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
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
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ModelFile {
    /// A file that `treegraft run` made.
    pub path: PathBuf,
}

/// The sides on which a rule must have the label of the gap that it fills.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum MustMatch {
    None,
    Target,
    Both,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum UnknownWords {
    /// Copy it into the translation
    #[default]
    Copy,
    /// Leave it out, unless it has a digit
    Drop,
}

impl UnknownWords {
    fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

/// The limits of the search, and the optional features.
#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DecoderSettings {
    /// The most hypotheses that cube pruning takes for one span.
    pub pop_limit: NonZeroUsize,
    /// The most rules for one source side of a grammar.
    pub rule_limit: NonZeroUsize,
    /// The widest span that a rule other than glue may cover.
    pub distortion_limit: NonZeroUsize,
    /// How far below a span's best a hypothesis may be, in nats of language-model score; inf for any.
    pub beam: f64,
    /// The features of Chiang (2010) on labels: matches, substitutions and roots [default: off; in a
    /// pipeline, on for a fuzzy or exact grammar unless MERT tunes it]
    pub syntax_features: Option<bool>,
    /// A feature for each linked pair of words, and each inserted target word.
    pub word_features: bool,
    /// What becomes of a word that no grammar translates.
    #[serde(skip_serializing_if = "UnknownWords::is_default")]
    pub unknown_words: UnknownWords,
    /// Whether such a word may be translated as the known words inside it. Its feature is `split`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub split_unknown_words: bool,
    /// Choose among this many of the best translations by minimum Bayes risk [default: take the best]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mbr: Option<NonZeroUsize>,
    /// Which labels are hard constraints [default: "target" for a ghkm table, otherwise "none"]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub must_match: Option<MustMatch>,
    /// Read only this many of a table's rules for each source side, the most frequent [default: 30 for
    /// ghkm or with rule selection, otherwise all]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub top_rules: Option<NonZeroUsize>,
    /// For wf-dep2str: whether neighbouring blocks may swap [default: true]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inversion: Option<bool>,
    /// Take the tags of CoNLL input from XPOS, and not from UPOS [default: false; in a pipeline, as its
    /// first corpus does]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub xpos: Option<bool>,
    /// Drop function tags from the labels of the input's trees [default: false; in a pipeline, as its
    /// first corpus does]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drop_function_tags: Option<bool>,
}

impl Default for DecoderSettings {
    fn default() -> Self {
        let limit = |n| NonZeroUsize::new(n).expect("not zero");
        Self {
            pop_limit: limit(200),
            rule_limit: limit(20),
            distortion_limit: limit(20),
            beam: 15.0,
            syntax_features: None,
            word_features: false,
            unknown_words: UnknownWords::Copy,
            split_unknown_words: false,
            mbr: None,
            must_match: None,
            top_rules: None,
            inversion: None,
            xpos: None,
            drop_function_tags: None,
        }
    }
}

impl GrammarFile {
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

impl DecoderSettings {
    pub fn label_style(&self) -> LabelStyle {
        LabelStyle {
            xpos: self.xpos == Some(true),
            drop_function_tags: self.drop_function_tags == Some(true),
        }
    }

    pub fn has_sparse_features(&self) -> bool {
        self.syntax_features == Some(true) || self.word_features
    }

    pub fn allows_inversion(&self) -> bool {
        self.inversion.unwrap_or(true)
    }

    /// How many rules of a source side compete in rule selection.
    pub fn competitors(&self) -> usize {
        self.top_rules.map_or(30, usize::from)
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
            .for_each(|path| *path = folder.join(&path));
        self.prepare.iter_mut().for_each(|settings| settings.resolve(folder));
        self
    }

    pub fn check(&self) -> Result<()> {
        ensure!(!self.grammar.is_empty(), "there is no grammar; add a [[grammar]]");
        ensure!(
            self.decoder.beam > 0.0,
            "the beam is {}; give a positive number, or inf",
            self.decoder.beam
        );
        super::limits::check_pop_limit(self.decoder.pop_limit.get())?;
        self.decoder.mbr.map_or(Ok(()), |n| super::check_n_best("mbr", n.get()))?;
        self.grammar.iter().try_for_each(GrammarFile::check)?;
        self.weights().map(drop)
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
