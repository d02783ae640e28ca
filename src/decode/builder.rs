//! Turns drafts into a [`RuleSet`]: adds the model's features, and scores each rule's words.

use std::cell::Cell;

use super::draft::Draft;
use super::feature::Feature;
use super::model::{LmWeights, Model};
use super::name::Labels;
use super::rule::{Group, RuleSet, Token};
use crate::corpus::WordId;
use crate::lm::{self, BEGIN, END, Phrase};

thread_local! {
    /// Arrays that a builder has emptied. Most sets are tiny, so growing new ones would be much of the work.
    static SPARE: Cell<RuleSet> = Cell::default();
}

/// Takes rules in groups, each of which is closed by [`Self::end_group`].
pub struct RuleSetBuilder<'a> {
    model: &'a Model,
    /// Under the weights that choose the rules.
    lm_weights: LmWeights,
    set: RuleSet,
}

/// A rule that has gaps and no words or labels.
#[derive(Clone, Copy, Default)]
pub struct GlueRule<'a> {
    /// The gaps, in target order.
    pub gaps: &'a [u32],
    /// Whether the language models see `<s>` before it.
    pub starts_sentence: bool,
    /// Whether they see `</s>` after it.
    pub ends_sentence: bool,
    pub features: &'a [(Feature, f32)],
}

impl<'a> RuleSetBuilder<'a> {
    pub fn new(model: &'a Model) -> Self {
        let lm_weights = model.lm_weights(model.choosing_weights());
        Self { model, lm_weights, set: SPARE.take() }
    }

    /// A rough score, for deciding whether to add a rule at all. It leaves out the feature
    /// functions.
    pub fn estimate(&self, draft: &Draft) -> f32 {
        let (Model { built_in, lms, .. }, weights) = (self.model, self.model.choosing_weights());
        let mut score =
            weights.dot(&draft.features) + weights.of(built_in.words) * draft.target_words() as f32;
        for (index, weight) in self.lm_weights.iter().enumerate() {
            score += weight * score_words(draft.lm_target(index), &lms[index]);
        }
        score
    }

    /// Adds a rule of a grammar. `source` has its source words, with `None` for each gap.
    pub fn add(&mut self, source: &[Option<&str>], draft: &Draft) {
        let (Model { built_in, functions, .. }, set) = (self.model, &mut self.set);
        set.target.extend(draft.target.iter().map(|token| token.map(|word| word.name)));
        set.links.extend(&draft.links);
        set.labels.extend(&draft.labels);
        set.has_labelled_root |= draft.labels[0] != [self.model.x; 2];
        set.features.extend(&draft.features);
        set.features.extend([(built_in.words, draft.target_words() as f32), (built_in.rules, 1.0)]);
        for function in functions {
            function.score_rule(source, draft, &mut set.features);
        }
        self.end_rule(|index| draft.lm_target(index));
    }

    pub fn add_glue(&mut self, rule: GlueRule) {
        self.set.target.extend(rule.gaps.iter().copied().map(Token::Gap));
        self.set.features.extend(rule.features);
        let [start, end] = [(rule.starts_sentence, BEGIN), (rule.ends_sentence, END)]
            .map(|(is_seen, marker)| is_seen.then_some(Token::Word(marker)));
        let gaps = || rule.gaps.iter().copied().map(Token::Gap);
        self.end_rule(|_| start.into_iter().chain(gaps()).chain(end));
    }

    /// `lm_target` gives the rule's target side under the language model at an index.
    fn end_rule<I: Iterator<Item = Token<WordId>>>(&mut self, lm_target: impl Fn(usize) -> I) {
        for (index, lm) in self.model.lms.iter().enumerate() {
            self.set.lm_target.extend(lm_target(index));
            self.set.lm_scores.push(score_words(lm_target(index), lm));
        }
        self.set.end_rule();
    }

    /// Closes the group of rules added since the last one. Their gaps take `gap_labels`. If that is empty
    /// they take any, and so must those of every group.
    pub fn end_group(&mut self, gap_labels: Vec<Labels>) {
        let group = Group { gap_labels: gap_labels[..].into(), end: self.set.ends.len() as u32 };
        self.set.groups.extend((!gap_labels.is_empty()).then_some(group));
    }

    pub fn finish(self) -> RuleSet {
        self.finish_within(usize::MAX)
    }

    /// The search will see only so many rules of each group.
    pub fn finish_within(mut self, limit: usize) -> RuleSet {
        let mut set = self.set.take_fitted();
        SPARE.set(self.set);
        set.rank(self.model, limit);
        set
    }
}

/// The log probability of a target side's words, with no context from its gaps.
fn score_words(target: impl Iterator<Item = Token<WordId>>, lm: &lm::Model) -> f32 {
    let (mut sum, mut open) = (0.0, None::<Phrase>);
    for token in target {
        match (token, &mut open) {
            (Token::Word(word), Some(phrase)) => phrase.score += lm.append(&mut phrase.state, word),
            (Token::Word(word), None) => open = Some(lm.phrase(word)),
            (Token::Gap(_), _) => sum += open.take().map_or(0.0, |phrase| phrase.score),
        }
    }
    sum + open.map_or(0.0, |phrase| phrase.score)
}
