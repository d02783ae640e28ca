//! Turns drafts into a [`RuleSet`]: adds the model's features, and scores each rule's words.

use super::draft::{Draft, TargetWord};
use super::feature::Feature;
use super::model::{LmWeights, Model};
use super::name::Labels;
use super::rule::{Group, RuleSet, TargetPart, Token};
use crate::lm::{self, Phrase};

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
        Self { model, lm_weights, set: RuleSet::default() }
    }

    /// Makes room for this many rules of a typical size.
    pub fn reserve(&mut self, rules: usize) {
        let RuleSet {
            ends,
            target,
            links,
            labels,
            features,
            parts,
            lm_states,
            lm_scores,
            ranked,
            ..
        } = &mut self.set;
        ends.reserve_exact(rules);
        ranked.reserve_exact(rules);
        lm_scores.reserve_exact(rules * self.lm_weights.len());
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
        let (Model { built_in, lms, .. }, weights) = (self.model, self.model.choosing_weights());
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
        self.set.end_rule();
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
        self.set.end_rule();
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
        self.set.rank(self.model, limit);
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
