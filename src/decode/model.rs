//! The log-linear model: every source of features, and their weights.

use std::f32::consts::LN_10;

use anyhow::Result;

use super::config::Config;
use super::draft::TargetWord;
use super::feature::{Feature, Weights};
use super::functions::{self, FeatureFunction};
use super::name::{Labels, Name};
use super::settings::MustMatch;
use crate::classify::Selector;
use crate::extract::GrammarKind;
use crate::lm;

/// One for each language model.
pub type LmWeights = smallvec::SmallVec<[f32; 4]>;

/// The features that the decoder fires itself.
pub struct BuiltInFeatures {
    /// Counts target words.
    pub words: Feature,
    /// Counts rules other than the built-in glue.
    pub rules: Feature,
    /// Counts the joins that glue rules make.
    pub glue: Feature,
    /// Counts source words that no grammar translates.
    pub unknown: Feature,
    /// Counts those of them that were translated in pieces, if that is allowed.
    pub split: Option<Feature>,
    /// The log probability of an unknown word's label, if the settings list those.
    pub unknown_label: Option<Feature>,
    /// The log probability that rule selection gives.
    pub selection: Feature,
}

/// All that scores a translation, with the settings that decide which rules may be used.
pub struct Model {
    pub lms: Vec<lm::Model>,
    /// One for each language model.
    pub lm_features: Vec<Feature>,
    pub selector: Option<Selector>,
    pub functions: Vec<Box<dyn FeatureFunction>>,
    pub built_in: BuiltInFeatures,
    pub weights: Weights,
    /// In tuning, fixed weights that shortlist each source side's rules. The others then choose among those,
    /// so the rules need not be read again whenever they change.
    pub shortlisting: Option<Weights>,
    /// How many rules are kept, by score, for each source side and labelling of its gaps.
    pub rule_limit: usize,
    /// How many of a table's rules are read, by count, before `rule_limit` applies.
    pub top_rules: Option<usize>,
    pub must_match: MustMatch,
    pub has_own_glue: bool,
    /// The label `X`, which stands in wherever there is no other.
    pub x: Name,
}

impl Model {
    /// `kind` is that of the grammar, and sets some defaults.
    pub fn open(config: &Config, kind: GrammarKind) -> Result<Self> {
        config.check_suits(kind)?;
        let Config { lm: lm_files, selection, decoder: settings, .. } = config;
        let has_hard_labels = kind.has_hard_labels();
        let needs_labels = has_hard_labels || config.has_own_glue();
        let default_match = if needs_labels { MustMatch::Target } else { MustMatch::None };
        let has_top_rules = has_hard_labels || selection.is_some() || settings.top_rules.is_some();
        let lm_feature = |index| Feature::plain(&format!("lm{index}"));
        Ok(Self {
            lms: lm_files
                .iter()
                .map(|file| {
                    lm::Model::open(&file.path, file.unescape)?
                        .with_classes(file.classes.as_deref())
                })
                .collect::<Result<_>>()?,
            lm_features: (0..lm_files.len()).map(lm_feature).collect(),
            selector: selection.as_ref().map(|file| Selector::open(&file.path)).transpose()?,
            functions: functions::open(config)?,
            built_in: BuiltInFeatures {
                words: Feature::plain("words"),
                rules: Feature::plain("rules"),
                glue: Feature::plain("glue"),
                unknown: Feature::plain("unknown"),
                split: settings.split_unknown_words.then(|| Feature::plain("split")),
                unknown_label: (!settings.unknown_labels.is_empty())
                    .then(|| Feature::plain("unknown_label")),
                selection: Feature::plain("selection"),
            },
            weights: config.weights()?,
            shortlisting: None,
            rule_limit: settings.rule_limit.get(),
            top_rules: has_top_rules.then(|| settings.competitors()),
            must_match: settings.must_match.unwrap_or(default_match),
            has_own_glue: config.has_own_glue(),
            x: Name::of("X"),
        })
    }

    /// The dense features that do not come from a grammar.
    pub fn dense_features(&self) -> Vec<Feature> {
        let BuiltInFeatures { words, rules, glue, unknown, split, unknown_label, selection } =
            self.built_in;
        let lms = self.lm_features.iter().copied();
        lms.chain([words, rules, glue, unknown])
            .chain(split)
            .chain(unknown_label)
            .chain(self.functions.iter().flat_map(|function| function.dense_features()))
            .chain(self.selector.as_ref().and(Some(selection)))
            .collect()
    }

    /// Fails if any score so far may be wrong, because a store is damaged or has been overwritten.
    pub fn check(&self) -> Result<()> {
        self.lms.iter().try_for_each(lm::Model::check)
    }

    pub fn target_word(&self, text: &str) -> TargetWord {
        let lm_ids = self.lms.iter().map(|lm| lm.word(text)).collect();
        TargetWord { name: Name::of(text), lm_ids }
    }

    /// The weights that decide which of a source side's rules are kept.
    pub fn choosing_weights(&self) -> &Weights {
        self.shortlisting.as_ref().unwrap_or(&self.weights)
    }

    /// What to multiply each language model's scores by. They are in base 10, and its feature is a
    /// natural logarithm.
    pub fn lm_weights(&self, weights: &Weights) -> LmWeights {
        self.lm_features.iter().map(|&feature| weights.of(feature) * LN_10).collect()
    }

    /// What one nat under every language model adds to a score, unless that is nothing. Settings are given in
    /// this unit, so that scaling all the weights changes no result.
    pub fn score_of_one_nat(&self, weights: &Weights) -> Option<f32> {
        let sum = self.lm_weights(weights).iter().map(|weight| weight.abs() / LN_10).sum();
        (sum > 0.0).then_some(sum)
    }

    /// What a gap and its filler must agree on.
    pub fn labels_to_match(&self, labels: Labels) -> Labels {
        self.must_match.reduce(labels, self.x)
    }
}
