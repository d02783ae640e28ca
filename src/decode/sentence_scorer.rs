//! Scores what a rule cannot know of itself: what fills its gaps, and where in the sentence it is.
//!
//! The language models are not here, since the search has a faster way to them.

use std::cell::RefCell;
use std::ops::Range;

use super::config::MustMatch;
use super::feature::Weights;
use super::functions::{FeatureState, FeatureValues, Filler, GapScorer};
use super::model::Model;
use super::name::Labels;
use super::rule::{Rule, RuleSet, Token};
use crate::classify::Context;
use crate::corpus::Source;
use crate::syntax::Span;

/// The model, prepared for one sentence.
pub struct SentenceScorer<'a> {
    pub model: &'a Model,
    /// Those of this search, which need not be the model's.
    pub weights: &'a Weights,
    source: &'a Source,
    gap_scorers: Vec<Box<dyn GapScorer + 'a>>,
    /// Whether [`Self::score_labels`] can add any feature.
    pub reads_labels: bool,
    /// A buffer for [`Self::substitution`].
    features: RefCell<FeatureValues>,
}

impl<'a> SentenceScorer<'a> {
    pub fn new(model: &'a Model, weights: &'a Weights, source: &'a Source, words: &[&str]) -> Self {
        let gap_scorers: Vec<_> =
            model.functions.iter().filter_map(|function| function.gap_scorer(words)).collect();
        let reads_labels = model.functions.iter().any(|function| function.reads_labels());
        Self { model, weights, source, gap_scorers, reads_labels, features: RefCell::default() }
    }

    /// Whether [`Self::score_gaps`] can add any feature.
    pub fn scores_gaps(&self) -> bool {
        !self.gap_scorers.is_empty()
    }

    /// Whether hypotheses can differ in their [`FeatureState`].
    pub fn has_state(&self) -> bool {
        self.scores_gaps() || self.model.must_match != MustMatch::None
    }

    /// The state that a rule gives, where `filler` has the state in each gap. What nothing reads is
    /// left blank, so that more hypotheses recombine.
    #[inline]
    pub fn state(&self, rule: Rule, filler: impl Fn(usize) -> FeatureState) -> FeatureState {
        let labels = self.model.labels_to_match(self.root_labels(rule));
        let outer_words_of = |token: &Token| match *token {
            Token::Word(word) => Some([word; 2]),
            Token::Gap(gap) => filler(gap as usize).outer_words,
        };
        let outer_words = || {
            let [first, _] = rule.target().iter().find_map(outer_words_of)?;
            let [_, last] = rule.target().iter().rev().find_map(outer_words_of)?;
            Some([first, last])
        };
        FeatureState { labels, outer_words: self.scores_gaps().then(outer_words).flatten() }
    }

    /// The labels of a rule's root, which for glue are `X`.
    pub fn root_labels(&self, rule: Rule) -> Labels {
        rule.labels().first().copied().unwrap_or([self.model.x; 2])
    }

    /// Adds the features that fire when a gap is filled by a root with these labels.
    pub fn score_labels(&self, gap: Labels, filler: Labels, features: &mut FeatureValues) {
        self.model.functions.iter().for_each(|it| it.score_labels(gap, filler, features));
    }

    /// The weighted sum of [`Self::score_labels`].
    pub fn substitution(&self, gap: Labels, filler: Labels) -> f32 {
        let features = &mut *self.features.borrow_mut();
        features.clear();
        self.score_labels(gap, filler, features);
        self.weights.dot(features)
    }

    /// Adds the features that depend on the words in a rule's gaps.
    #[inline]
    pub fn score_gaps(&self, rule: Rule, fillers: &[Filler], features: &mut FeatureValues) {
        self.gap_scorers.iter().for_each(|scorer| scorer.score(rule, fillers, features));
    }

    /// What rule selection knows of a span, or `None` if there is no rule selection.
    pub fn selection_context(&self, span: Range<usize>) -> Option<Context> {
        self.model.selector.as_ref()?;
        let name = |category| self.source.category(category).as_bytes();
        Some(Context::new(&self.source.tree, Span::new(span.start, span.end), name))
    }

    /// Returns a function from a rule's index in `set` to its log probability of being selected.
    ///
    /// A group of competitors is scored all at once, and `scratch` keeps the last group's scores.
    pub fn selection_scores<'b>(
        &'b self,
        set: &'b RuleSet,
        context: &'b Context,
        scratch: &'b mut Vec<f32>,
    ) -> impl FnMut(u32) -> f32 + 'b {
        let mut last_group = None;
        move |rule| {
            let (Some(selector), Some(slot)) =
                (&self.model.selector, set.selection_slots.get(rule as usize))
            else {
                return 0.0;
            };
            if last_group.replace(slot.group) != Some(slot.group) {
                selector.log_probabilities(&set.competitors[slot.group as usize], context, scratch);
            }
            scratch[slot.index as usize]
        }
    }
}
