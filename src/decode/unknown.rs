//! The rules for a word that no grammar translates: it is copied, dropped, or translated piece by piece.

use std::sync::Arc;

use anyhow::Result;

use super::builder::RuleSetBuilder;
use super::config::{DecoderSettings, UnknownWords};
use super::draft::Draft;
use super::feature::Feature;
use super::grammar::{Grammar, Match};
use super::model::Model;
use super::name::Name;
use super::pieces;
use super::rule::{Rule, RuleSet, Token};
use crate::corpus::Link;
use crate::extract::GrammarKind;
use crate::extract::labelled::Node;

/// The most translations that a word's pieces give it.
const MAX_JOINED: usize = 10;

/// A target label that an unknown word may take, where labels must match.
pub struct UnknownLabel {
    pub label: Name,
    /// The label's log probability, as the value of `p_e_given_f`.
    feature: (Feature, f32),
}

impl UnknownLabel {
    pub fn new(label: &str, probability: f64) -> Self {
        let feature = (Feature::plain("p_e_given_f"), probability.ln() as f32);
        Self { label: Name::of(label), feature }
    }
}

/// One thing to put for an unknown word.
#[derive(Clone, Default)]
struct Rendering {
    words: Vec<String>,
    features: Vec<(Feature, f32)>,
    /// The sum of the scores of its pieces' rules.
    score: f32,
}

impl Rendering {
    /// Adds a piece's words, and the features that its grammar gave it. The builder adds the others again.
    fn followed_by(&self, rule: Rule, score: f32, model: &Model) -> Self {
        let (mut longer, counts) = (self.clone(), [model.built_in.words, model.built_in.rules]);
        longer.words.extend(rule.target().iter().filter_map(|token| match token {
            Token::Word(word) => Some(word.text()),
            Token::Gap(_) => None,
        }));
        let is_grammars = |feature: &Feature| !feature.is_sparse() && !counts.contains(feature);
        longer.features.extend(rule.features().iter().filter(|it| is_grammars(&it.0)));
        longer.score += score;
        longer
    }
}

/// What an unknown word's rules depend on.
pub struct UnknownRules<'a> {
    pub grammars: &'a [Box<dyn Grammar>],
    pub kind: GrammarKind,
    pub model: &'a Model,
    pub settings: &'a DecoderSettings,
    pub labels: &'a [UnknownLabel],
}

impl UnknownRules<'_> {
    /// Each rendering has a rule for each label, or else one for `X`.
    pub fn of(&self, word: &str) -> Result<RuleSet> {
        let (model, mut builder) = (self.model, RuleSetBuilder::new(self.model));
        let mut labels = Vec::from_iter(self.labels.iter().map(|it| (it.label, Some(it.feature))));
        labels.resize(labels.len().max(1), (model.x, None));
        for Rendering { words, features, .. } in self.renderings(word)? {
            let words = Vec::from_iter(words.iter().map(|word| model.target_word(word)));
            for &(label, feature) in &labels {
                let own = [(model.built_in.unknown, 1.0)].into_iter().chain(feature);
                let draft = Draft {
                    target: words.iter().map(Token::Word).collect(),
                    links: (0..words.len()).map(|at| Link { source: 0, target: at as _ }).collect(),
                    labels: vec![[model.x, label]],
                    features: own.chain(features.iter().copied()).collect(),
                };
                builder.add(&[Some(word)], &draft);
            }
        }
        builder.end_group(Vec::new());
        Ok(builder.finish())
    }

    fn renderings(&self, word: &str) -> Result<Vec<Rendering>> {
        let is_dropped = self.settings.unknown_words == UnknownWords::Drop
            && !word.contains(|it: char| it.is_ascii_digit());
        let words = if is_dropped { Vec::new() } else { vec![word.into()] };
        let mut all = vec![Rendering { words, ..Rendering::default() }];
        if let Some(split) = self.model.built_in.split {
            let pieces = pieces::cut(word, |piece| self.rules_of(piece))?;
            if !pieces.is_empty() {
                all.extend(self.join(&pieces, split));
            }
        }
        Ok(all)
    }

    /// Those of the first grammar that translates this word alone.
    fn rules_of(&self, word: &str) -> Result<Option<Arc<RuleSet>>> {
        let source = &[Node::Head, Node::Word(word)][usize::from(!self.kind.is_dependency())..];
        for grammar in self.grammars {
            let mut found = Match::prefix_only();
            for end in 1..=source.len() {
                found = match found.longer.may_exist() {
                    true => grammar.find(&source[..end], &found, self.model)?,
                    false => Match::default(),
                };
            }
            if found.rules.is_some() {
                return Ok(found.rules);
            }
        }
        Ok(None)
    }

    /// The best ways to take one rule for each piece, in order.
    fn join(&self, pieces: &[Arc<RuleSet>], split: Feature) -> Vec<Rendering> {
        let mut best = vec![Rendering { features: vec![(split, 1.0)], ..Rendering::default() }];
        for set in pieces {
            let mut longer = Vec::new();
            for start in &best {
                let ranked = set.ranked.iter().take(MAX_JOINED);
                longer.extend(
                    ranked.map(|it| start.followed_by(set.rule(it.index), it.score, self.model)),
                );
            }
            longer.sort_by(|a, b| b.score.total_cmp(&a.score));
            longer.truncate(MAX_JOINED);
            best = longer;
        }
        best
    }
}
