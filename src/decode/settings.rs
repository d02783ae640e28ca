//! The `[decoder]` table, which a decoder's configuration and a pipeline share.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::limits::{check_n_best, check_pop_limit};
use super::name::{Labels, Name};
use crate::syntax::LabelStyle;

/// The sides on which a rule must have the label of the gap that it fills.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum MustMatch {
    None,
    Target,
    Both,
}

impl MustMatch {
    /// The labels with `x` on each side that need not match. A filler fits a gap if the two give the
    /// same result.
    pub fn reduce(self, labels: Labels, x: Name) -> Labels {
        match self {
            Self::None => [x; 2],
            Self::Target => [x, labels[1]],
            Self::Both => labels,
        }
    }

    /// What a unary rule's gap must match. If it took any label, the rule could apply to itself for ever.
    pub fn for_unary_rules(self) -> Self {
        if self == Self::None { Self::Target } else { self }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum UnknownWords {
    /// Copy it into the translation
    #[default]
    Copy,
    /// Leave it out, unless it has a digit
    Drop,
    /// Copy it, and show it as `unknown_mark` says
    Mark,
    /// Copy it only if the sentence has no derivation otherwise
    Avoid,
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
    /// The most hypotheses that cube pruning takes for one span. In exact and ghkm, the spans that matter
    /// most get two and four times as many.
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
    /// How such a word is marked; {} stands for the word [default: "UNK{}"]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unknown_mark: Option<String>,
    /// The target labels that such a word may have, with their probabilities. Their feature is
    /// `unknown_label` [default: those of a ghkm table, or X]
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub unknown_labels: BTreeMap<String, f64>,
    /// Whether every word may be treated as unknown, as in cdec and Joshua.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub copy_known_words: bool,
    /// Whether such a word may be translated as the known words inside it. Its feature is `split`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub split_unknown_words: bool,
    /// Choose among this many of the best translations by minimum Bayes risk [default: take the best]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mbr: Option<NonZeroUsize>,
    /// Which labels are hard constraints [default: "target" for a ghkm table, or with `goal` or a glue
    /// grammar; otherwise "none"]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub must_match: Option<MustMatch>,
    /// The label that a whole sentence must have. The built-in glue is then not used [default: with a
    /// glue grammar, the root of its first rule]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub goal: Option<String>,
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
            unknown_mark: None,
            unknown_labels: BTreeMap::new(),
            copy_known_words: false,
            split_unknown_words: false,
            mbr: None,
            must_match: None,
            goal: None,
            top_rules: None,
            inversion: None,
            xpos: None,
            drop_function_tags: None,
        }
    }
}

impl DecoderSettings {
    pub(super) fn check(&self) -> Result<()> {
        ensure!(self.beam > 0.0, "the beam is {}; give a positive number, or inf", self.beam);
        if let Some(mark) = &self.unknown_mark {
            ensure!(
                mark.contains("{}") && !mark.contains(char::is_whitespace),
                "unknown_mark is \"{mark}\"; give one with {{}} for the word, and no space"
            );
        }
        for (label, probability) in &self.unknown_labels {
            ensure!(
                (0.0..f64::INFINITY).contains(probability),
                "the unknown label {label} has {probability}; give a probability"
            );
        }
        check_pop_limit(self.pop_limit.get())?;
        self.mbr.map_or(Ok(()), |n| check_n_best("mbr", n.get()))
    }

    /// How an unknown word is shown, if not as it is.
    pub fn mark(&self) -> Option<&str> {
        let mark = self.unknown_mark.as_deref().unwrap_or("UNK{}");
        (self.unknown_words == UnknownWords::Mark).then_some(mark)
    }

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
