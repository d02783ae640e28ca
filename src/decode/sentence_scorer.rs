//! Scores what a rule cannot know of itself: what fills its gaps, and where in the sentence it is.
//!
//! The language models are not here, since the search has a faster way to them.

use std::cell::RefCell;
use std::ops::Range;

use super::feature::Weights;
use super::functions::{FeatureValues, Filler, GapScorer, StateNumbers};
use super::model::Model;
use super::name::{Labels, Name};
use super::rule::{Rule, RuleSet};
use crate::classify::Context;
use crate::corpus::{Side, Source};
use crate::support::memo::Memo;
use crate::syntax::Span;

/// The model, prepared for one sentence.
pub struct SentenceScorer<'a> {
    pub model: &'a Model,
    /// Those of this search, which need not be the model's.
    pub weights: &'a Weights,
    pub source: &'a Source,
    gap_scorers: Vec<Box<dyn GapScorer + 'a>>,
    /// Whether [`Self::score_labels`] can add any feature.
    pub reads_labels: bool,
    /// For each side, what a filler's label scores in a gap's. Pairs of those recur far more than pairs of [`Labels`].
    substitutions: RefCell<[Memo<[Name; 2], f32>; 2]>,
    /// A buffer for working those out.
    features: RefCell<FeatureValues>,
}

impl<'a> SentenceScorer<'a> {
    pub fn new(model: &'a Model, weights: &'a Weights, source: &'a Source, words: &[&str]) -> Self {
        let gap_scorers: Vec<_> =
            model.functions.iter().filter_map(|function| function.gap_scorer(words)).collect();
        let reads_labels = model.functions.iter().any(|function| function.reads_labels());
        let memo = |_| Memo::new(if reads_labels { 1 << 12 } else { 1 });
        let (substitutions, features) = (Side::BOTH.map(memo).into(), RefCell::default());
        Self { model, weights, source, gap_scorers, reads_labels, substitutions, features }
    }

    /// Whether [`Self::score_gaps`] can add any feature.
    pub fn scores_gaps(&self) -> bool {
        !self.gap_scorers.is_empty()
    }

    /// The state that a rule with these fillers has under each stateful feature.
    pub fn state(&self, rule: Rule, fillers: &[Filler<StateNumbers>]) -> StateNumbers {
        let mut numbers = StateNumbers::default();
        for (slot, scorer) in self.gap_scorers.iter().enumerate() {
            numbers[slot] = scorer.state(rule, fillers, slot);
        }
        numbers
    }

    /// The labels of a rule's root, which for glue are `X`.
    pub fn root_labels(&self, rule: Rule) -> Labels {
        rule.labels().first().copied().unwrap_or([self.model.x; 2])
    }

    /// Adds the features that fire when a gap is filled by a root with these labels.
    pub fn score_labels(&self, gap: Labels, filler: Labels, features: &mut FeatureValues) {
        Side::BOTH.into_iter().for_each(|side| self.score_side(side, gap, filler, features));
    }

    fn score_side(&self, side: Side, gap: Labels, filler: Labels, features: &mut FeatureValues) {
        let (gap, filler) = (gap[side as usize], filler[side as usize]);
        self.model.functions.iter().for_each(|it| it.score_labels(side, gap, filler, features));
    }

    /// The weighted sum of [`Self::score_labels`].
    #[inline]
    pub fn substitution(&self, gap: Labels, filler: Labels) -> f32 {
        let memos = &mut *self.substitutions.borrow_mut();
        let mut of = |side: Side| {
            let pair = [gap[side as usize], filler[side as usize]];
            let weigh = || self.weigh_side(side, gap, filler);
            memos[side as usize].get_or_make(pair, Name::bits(pair), weigh)
        };
        of(Side::Source) + of(Side::Target)
    }

    #[inline(never)]
    fn weigh_side(&self, side: Side, gap: Labels, filler: Labels) -> f32 {
        let features = &mut *self.features.borrow_mut();
        features.clear();
        self.score_side(side, gap, filler, features);
        self.weights.dot(features)
    }

    /// Adds the features that depend on the words in a rule's gaps.
    #[inline]
    pub fn score_gaps(
        &self,
        rule: Rule,
        fillers: &[Filler<StateNumbers>],
        features: &mut FeatureValues,
    ) {
        for (slot, scorer) in self.gap_scorers.iter().enumerate() {
            scorer.score(rule, fillers, slot, features);
        }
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
