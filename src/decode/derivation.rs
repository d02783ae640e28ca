//! One tree of rules over a sentence, and what can be read off it.

use std::f32::consts::LN_10;
use std::ops::Range;

use super::feature::FeatureVector;
use super::forest::{Forest, Step};
use super::functions::{FeatureState, Filler};
use super::name::Name;
use super::rule::{Rule, Token};
use super::sentence_scorer::SentenceScorer;

pub struct Derivation<'a> {
    scorer: &'a SentenceScorer<'a>,
    pub rule: Rule<'a>,
    pub span: Range<usize>,
    /// The fillers of its gaps, in source order.
    pub children: Vec<Derivation<'a>>,
}

impl<'a> Derivation<'a> {
    pub fn new(forest: &'a Forest<'a>, step: &Step, children: Vec<Self>) -> Self {
        Self { scorer: &forest.scorer, rule: forest.rule(step), span: forest.span(step), children }
    }

    /// Visits this derivation and all those inside it.
    pub fn for_each(&self, visit: &mut impl FnMut(&Self)) {
        visit(self);
        self.children.iter().for_each(|child| child.for_each(visit));
    }

    /// Whether its rule stands in for a word that no grammar translates.
    pub fn is_unknown_word(&self) -> bool {
        self.rule
            .features()
            .iter()
            .any(|&(feature, _)| feature == self.scorer.model.built_in.unknown)
    }

    /// Visits each target word in order, with the derivation that has it and its index in the rule.
    fn for_each_word(&self, visit: &mut impl FnMut(Name, &Self, usize)) {
        for (index, token) in self.rule.target().iter().enumerate() {
            match *token {
                Token::Word(word) => visit(word, self, index),
                Token::Gap(gap) => self.children[gap as usize].for_each_word(visit),
            }
        }
    }

    pub(super) fn names(&self) -> Vec<Name> {
        let mut names = Vec::new();
        self.for_each_word(&mut |word, _, _| names.push(word));
        names
    }

    pub fn words(&self) -> Vec<String> {
        self.names().into_iter().map(Name::text).collect()
    }

    /// The features of a whole sentence's derivation, which has these words. The search keeps
    /// only scores, so they are worked out again from the tree.
    pub fn features(&self, words: &[String]) -> FeatureVector {
        let (mut features, model) = (FeatureVector::default(), self.scorer.model);
        for (lm, &feature) in model.lms.iter().zip(&model.lm_features) {
            let scores = lm.score_sentence(words.iter().map(|word| lm.word(word)));
            features.add(feature, LN_10 * scores.map(|(_, score)| score).sum::<f32>());
        }
        self.for_each(&mut |part| part.add_own_features(&mut features));
        features
    }

    /// Adds the features of the topmost rule, with its fillers and span, but not the language
    /// models'.
    pub fn add_own_features(&self, features: &mut FeatureVector) {
        let Self { scorer, rule, span, children } = self;
        let filler = |child: &Self| Filler { state: child.state(), span: child.span.clone() };
        let mut own = rule.features().to_vec();
        for (&gap, child) in rule.gap_labels().iter().zip(children) {
            scorer.score_labels(gap, scorer.root_labels(child.rule), &mut own);
        }
        scorer.score_gaps(*rule, &Vec::from_iter(children.iter().map(filler)), &mut own);
        own.into_iter().for_each(|(feature, value)| features.add(feature, value));
        if rule.set.has_selection()
            && let Some(context) = scorer.selection_context(span.clone())
        {
            let value =
                scorer.selection_scores(rule.set, &context, &mut Vec::new())(rule.index as u32);
            features.add(scorer.model.built_in.selection, value);
        }
    }

    fn state(&self) -> FeatureState {
        let (mut first, mut last) = (None, None);
        if self.scorer.scores_gaps() {
            self.for_each_word(&mut |word, _, _| {
                (first, last) = (first.or(Some(word)), Some(word))
            });
        }
        let labels = self.scorer.model.labels_to_match(self.scorer.root_labels(self.rule));
        FeatureState { labels, outer_words: first.zip(last).map(Into::into) }
    }

    /// The links between source and target positions, in target order.
    pub fn alignment(&self) -> Vec<(usize, usize)> {
        let (mut links, mut target) = (Vec::new(), 0);
        self.for_each_word(&mut |_, part, index| {
            let linked = part.rule.links().iter().filter(|link| usize::from(link.target) == index);
            links.extend(linked.map(|link| (part.source_position(link.source.into()), target)));
            target += 1;
        });
        links
    }

    /// Where a source symbol of the rule is in the sentence.
    fn source_position(&self, symbol: usize) -> usize {
        let skip_gap = |position, child: &Self| {
            if child.span.start < position { position + child.span.len() - 1 } else { position }
        };
        self.children.iter().fold(self.span.start + symbol, skip_gap)
    }

    /// Appends `(LABEL …)` for each rule but glue, in target order and with target labels. With an
    /// `offset`, each label is followed by `{start-end}`: its source span, moved by that many
    /// words.
    pub fn write_tree(&self, offset: Option<usize>, out: &mut String) {
        let escaped = |name: Name| name.text().replace('(', "-LRB-").replace(')', "-RRB-");
        let root = self.rule.labels().first();
        if let Some([_, label]) = root {
            *out += &format!(" ({}", escaped(*label));
            out.extend(
                offset.map(|by| format!("{{{}-{}}}", by + self.span.start, by + self.span.end)),
            );
        }
        for token in self.rule.target() {
            match *token {
                Token::Word(word) => *out += &format!(" {}", escaped(word)),
                Token::Gap(gap) => self.children[gap as usize].write_tree(offset, out),
            }
        }
        out.extend(root.map(|_| ')'));
    }
}
