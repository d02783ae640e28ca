//! Turns drafts into a [`RuleSet`]: adds the model's features, and scores each rule's words.

use super::draft::{Draft, TargetWord};
use super::feature::Feature;
use super::label_trie::{self, LabelGroup};
use super::model::Model;
use super::name::Labels;
use super::rule::{RankedRule, RuleSet, TargetPart, Token};
use crate::lm::{self, Phrase};

/// Takes rules in groups, each of which is closed by [`Self::end_group`].
pub struct RuleSetBuilder<'a> {
    model: &'a Model,
    lm_weights: Vec<f32>,
    set: RuleSet,
    groups: Vec<LabelGroup>,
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
        let lm_weights = model.lm_weights(&model.weights);
        Self { model, lm_weights, set: RuleSet::default(), groups: Vec::new() }
    }

    /// Makes room for this many rules of a typical size.
    pub fn reserve(&mut self, rules: usize) {
        let RuleSet { ends, target, links, labels, features, parts, lm_states, ranked, .. } =
            &mut self.set;
        ends.reserve_exact(rules);
        ranked.reserve_exact(rules);
        target.reserve_exact(6 * rules);
        links.reserve_exact(4 * rules);
        labels.reserve_exact(3 * rules);
        features.reserve_exact(8 * rules);
        parts.reserve_exact(4 * rules);
        lm_states.reserve_exact(3 * rules * self.lm_weights.len() / 2 + 1);
    }

    /// A rough score, for deciding whether to add a rule at all. It leaves out the feature
    /// functions.
    pub fn estimate(&self, draft: &Draft) -> f32 {
        let Model { weights, built_in, lms, .. } = self.model;
        let mut score =
            weights.dot(&draft.features) + weights.of(built_in.words) * draft.target_words() as f32;
        for (index, weight) in self.lm_weights.iter().enumerate() {
            let between_gaps = draft.target.split(|token| matches!(token, Token::Gap(_)));
            let phrases = between_gaps.filter_map(|words| score_words(words, &lms[index], index));
            score += weight * phrases.map(|phrase| phrase.score).sum::<f32>();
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
        self.begin_lm_scores();
        for part in draft.target.chunk_by(|a, b| matches!((a, b), (Token::Word(_), Token::Word(_))))
        {
            match part[0] {
                Token::Gap(gap) => self.set.parts.push(TargetPart::Gap(gap)),
                Token::Word(_) => self
                    .push_words(|lm, index| score_words(part, lm, index).expect("it has a word")),
            }
        }
        self.end_rule();
    }

    pub fn add_glue(&mut self, rule: GlueRule) {
        self.set.target.extend(rule.gaps.iter().copied().map(Token::Gap));
        self.set.features.extend(rule.features);
        self.begin_lm_scores();
        if rule.starts_sentence {
            self.push_words(|lm, _| lm.sentence_start());
        }
        self.set.parts.extend(rule.gaps.iter().copied().map(TargetPart::Gap));
        if rule.ends_sentence {
            self.push_words(|lm, _| lm.sentence_end());
        }
        self.end_rule();
    }

    /// Gives the new rule a score of zero under each language model, for `push_words` to add to.
    fn begin_lm_scores(&mut self) {
        self.set.lm_scores.extend(self.lm_weights.iter().map(|_| 0.0));
    }

    /// Adds some adjacent words to the rule. `score` is called with each language model and its
    /// index.
    fn push_words(&mut self, score: impl Fn(&lm::Model, usize) -> Phrase) {
        self.set.parts.push(TargetPart::Words(self.set.lm_states.len() as u32));
        let first_score = self.set.lm_scores.len() - self.model.lms.len();
        for (index, lm) in self.model.lms.iter().enumerate() {
            let phrase = score(lm, index);
            self.set.lm_states.push(phrase.state);
            self.set.lm_scores[first_score + index] += phrase.score;
        }
    }

    fn end_rule(&mut self) {
        let index = self.set.end_rule();
        let score = self.set.rule(index).score(&self.model.weights, &self.lm_weights);
        self.set.ranked.push(RankedRule { score, index });
    }

    /// Closes the group of rules added since the last one. Their gaps take `gap_labels`, or any
    /// labels if that is empty.
    pub fn end_group(&mut self, gap_labels: Vec<Labels>) {
        let rules =
            self.groups.last().map_or(0, |last| last.rules.end)..self.set.ranked.len() as u32;
        let ranked = &mut self.set.ranked[rules.start as usize..];
        ranked.sort_by(|a, b| b.score.total_cmp(&a.score));
        let best = ranked.first().map_or(f32::MIN, |rule| rule.score);
        self.groups.push(LabelGroup { gap_labels, rules, best });
    }

    pub fn finish(mut self) -> RuleSet {
        self.set.best = self.set.ranked.iter().map(|rule| rule.score).fold(f32::MIN, f32::max);
        if self.groups.first().is_some_and(|group| !group.gap_labels.is_empty()) {
            self.set.label_trie = label_trie::build(self.groups.iter().collect(), self.set.best);
        }
        self.set
    }
}

/// Scores adjacent words with no context, under the language model at `index`. No words give
/// `None`.
fn score_words(words: &[Token<&TargetWord>], lm: &lm::Model, index: usize) -> Option<Phrase> {
    let mut ids = words.iter().filter_map(|token| match token {
        Token::Word(word) => Some(word.lm_ids[index]),
        Token::Gap(_) => None,
    });
    let mut phrase = lm.unigram(ids.next()?);
    for word in ids {
        phrase.score += lm.append(&mut phrase.state, word);
    }
    Some(phrase)
}
