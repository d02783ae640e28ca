//! The rules for a word that no grammar translates: it is copied, dropped, or translated piece by piece.
//! Translations that the user gives for some words are built in the same way.

use std::sync::Arc;

use anyhow::Result;

use super::builder::RuleSetBuilder;
use super::choose::Purpose;
use super::draft::Draft;
use super::feature::Feature;
use super::grammar::{Grammar, MIN_LOG_PROBABILITY, Match};
use super::model::Model;
use super::name::Name;
use super::pieces;
use super::rule::{Rule, RuleSet, Token};
use super::settings::{DecoderSettings, UnknownWords};
use crate::corpus::Link;
use crate::extract::GrammarKind;
use crate::extract::labelled::Node;

/// The most translations that a word's pieces give it.
const MAX_JOINED: usize = 10;

/// A target label that an unknown word may take, where labels must match.
pub struct UnknownLabel {
    pub label: Name,
    /// With the label's log probability as its value.
    feature: (Feature, f32),
}

impl UnknownLabel {
    pub fn new(label: &str, probability: f64, feature: Feature) -> Self {
        let feature = (feature, (probability.ln() as f32).max(MIN_LOG_PROBABILITY));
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
    pub grammars: &'a [&'a dyn Grammar],
    pub kind: GrammarKind,
    pub model: &'a Model,
    pub settings: &'a DecoderSettings,
    pub labels: &'a [UnknownLabel],
}

impl UnknownRules<'_> {
    pub fn of(&self, word: &str) -> Result<RuleSet> {
        let unknown = (self.model.built_in.unknown, 1.0);
        let features = |label: Option<&UnknownLabel>| {
            [unknown].into_iter().chain(label.map(|it| it.feature)).collect()
        };
        Ok(self.build(&[word], self.renderings(word)?, features))
    }

    /// The rules of given translations, each with its log probability. They take any label at no cost.
    pub fn given(&self, source: &[&str], choices: &[(String, f32)]) -> RuleSet {
        static WARNING: std::sync::Once = std::sync::Once::new();
        let feature = Feature::plain("p_e_given_f");
        if self.model.weights.of(feature) == 0.0 && choices.iter().any(|it| it.1 != 0.0) {
            let warning =
                "the markup's prob counts for nothing; give p_e_given_f a weight under [weights]";
            WARNING.call_once(|| crate::support::progress::warn(warning));
        }
        let rendering = |(tokens, log_probability): &(String, f32)| Rendering {
            words: crate::corpus::words(tokens).map(String::from).collect(),
            features: Vec::from_iter(
                (*log_probability != 0.0).then_some((feature, *log_probability)),
            ),
            score: 0.0,
        };
        self.build(source, choices.iter().map(rendering).collect(), |_| Vec::new())
    }

    /// Each rendering has a rule for each label, or else one for `X`. Every word is linked to every other.
    fn build(
        &self,
        source: &[&str],
        renderings: Vec<Rendering>,
        features_of: impl Fn(Option<&UnknownLabel>) -> Vec<(Feature, f32)>,
    ) -> RuleSet {
        let (model, mut builder) = (self.model, RuleSetBuilder::new(self.model));
        let mut labels = Vec::from_iter(self.labels.iter().map(Some));
        labels.resize(labels.len().max(1), None);
        let source = Vec::from_iter(source.iter().copied().map(Some));
        for Rendering { words, features, .. } in renderings {
            let words = Vec::from_iter(words.iter().map(|word| model.target_word(word)));
            let links_to =
                |target| (0..source.len() as u16).map(move |source| Link { source, target });
            for &label in &labels {
                let draft = Draft {
                    target: words.iter().map(Token::Word).collect(),
                    links: (0..words.len() as u16).flat_map(links_to).collect(),
                    labels: vec![[model.x, label.map_or(model.x, |it| it.label)]],
                    features: [features_of(label), features.clone()].concat(),
                };
                builder.add(&source, &draft);
            }
        }
        builder.end_group(Vec::new());
        builder.finish()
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
                    true => grammar.find(
                        &source[..end],
                        &found,
                        Purpose { model: self.model, target: None },
                    )?,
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
