//! A rule as the search uses it, and every feature that rules and their combinations fire.

use std::f32::consts::LN_10;
use std::sync::Arc;

use super::{DecoderSettings, Feature, Name, Weights};
use crate::corpus::{Link, Side, WordId};
use crate::lm::{Model, State};

/// A symbol of a target side. Gaps are numbered from 0, in source order.
#[derive(Clone, Copy)]
pub enum Token<W = Name> {
    Word(W),
    Gap(usize),
}

impl<W> Token<W> {
    pub fn gap(self) -> Option<usize> {
        if let Self::Gap(gap) = self { Some(gap) } else { None }
    }

    pub fn map<V>(self, convert: impl FnOnce(W) -> V) -> Token<V> {
        match self {
            Self::Word(word) => Token::Word(convert(word)),
            Self::Gap(gap) => Token::Gap(gap),
        }
    }
}

/// A target word, with its number in each language model.
pub struct Word {
    pub name: Name,
    numbers: Box<[WordId]>,
}

/// A source and a target label.
pub type Labels = [Name; 2];

/// A target side to the language models: gaps, and stretches of words that are already scored.
#[derive(Clone, Copy)]
pub enum Piece {
    /// Where the stretch's state for each model starts in [`Rule::states`].
    Words(u32),
    Gap(u32),
}

#[derive(Default)]
pub struct Rule {
    pub target: Vec<Token>,
    /// Between words, as symbol positions.
    pub links: Vec<Link>,
    /// The root's, then each gap's. Glue has none.
    pub labels: Vec<Labels>,
    /// Those that do not depend on other rules, less the language models'.
    pub features: Vec<(Feature, f32)>,
    pub pieces: Vec<Piece>,
    pub states: Vec<State>,
    /// For each model, the base-10 log probability of the stretches, each taken alone.
    pub lm_scores: Vec<f32>,
}

/// The best rules of one source side.
pub type Rules = Arc<[Rule]>;

/// A rule as a grammar gives it.
pub struct Draft<'a> {
    /// Its words, with none for a gap.
    pub source: &'a [Option<&'a str>],
    pub target: Vec<Token<&'a Word>>,
    pub links: Vec<Link>,
    pub labels: Vec<Labels>,
    pub features: Vec<(Feature, f32)>,
}

/// The rules that start a sentence with a span, append a span, and end the sentence.
pub struct Glue {
    pub start: Rules,
    pub append: Rules,
    pub end: Rules,
}

/// Completes rules with the features that every grammar shares.
pub struct RuleMaker {
    pub lms: Vec<Model>,
    pub lm_features: Vec<Feature>,
    pub weights: Weights,
    pub rule_limit: usize,
    pub syntax: Option<Syntax>,
    pub glue: Glue,
    /// The label of rules that have none.
    pub x: Name,
    has_word_features: bool,
    words: Feature,
    rules: Feature,
    unknown: Feature,
}

impl RuleMaker {
    pub fn new(lms: Vec<Model>, settings: &DecoderSettings, weights: Weights) -> Self {
        Self {
            lm_features: (0..lms.len())
                .map(|index| Feature::plain(&format!("lm{index}")))
                .collect(),
            glue: Glue::new(&lms),
            lms,
            weights,
            rule_limit: settings.rule_limit.get(),
            syntax: settings.syntax_features.unwrap_or(false).then(Syntax::new),
            x: Name::of("X"),
            has_word_features: settings.word_features,
            words: Feature::plain("words"),
            rules: Feature::plain("rules"),
            unknown: Feature::plain("unknown"),
        }
    }

    pub fn dense_features(&self) -> Vec<Feature> {
        let counts = [self.words, self.rules, Feature::plain("glue"), self.unknown];
        let syntax = self.syntax.iter().flat_map(|syntax| syntax.matches.as_flattened());
        self.lm_features.iter().chain(&counts).chain(syntax).copied().collect()
    }

    pub fn word(&self, text: &str) -> Word {
        Word { name: Name::of(text), numbers: self.lms.iter().map(|lm| lm.word(text)).collect() }
    }

    /// The weight of each model's base-10 score. Features are natural logarithms.
    pub fn lm_weights(&self, weights: &Weights) -> Vec<f32> {
        self.lm_features.iter().map(|&feature| weights.of(feature) * LN_10).collect()
    }

    /// What ranks the rules of a source side: their own dense features and their words.
    pub fn estimate(&self, target: &[Token<&Word>], features: &[(Feature, f32)]) -> f32 {
        let words = target.iter().filter(|token| matches!(token, Token::Word(_))).count();
        let mut score = self.weights.dot(features) + self.weights.of(self.words) * words as f32;
        for (index, &feature) in self.lm_features.iter().enumerate() {
            let stretches = target.split(|token| matches!(token, Token::Gap(_)));
            let lm: f32 = stretches
                .filter_map(|words| self.score_stretch(words, index))
                .map(|scored| scored.1)
                .sum();
            score += self.weights.of(feature) * LN_10 * lm;
        }
        score
    }

    fn score_stretch(&self, words: &[Token<&Word>], lm: usize) -> Option<(State, f32)> {
        let mut numbers = words.iter().filter_map(|token| match token {
            Token::Word(word) => Some(word.numbers[lm]),
            Token::Gap(_) => None,
        });
        let (mut state, first) = self.lms[lm].piece(numbers.next()?);
        let score =
            numbers.fold(first, |score, word| score + self.lms[lm].append(&mut state, word));
        Some((state, score))
    }

    pub fn make(&self, Draft { source, target, links, labels, mut features }: Draft) -> Rule {
        let names: Vec<_> = target.iter().map(|token| token.map(|word| word.name)).collect();
        let words = names.iter().filter(|token| matches!(token, Token::Word(_))).count();
        features.extend([(self.words, words as f32), (self.rules, 1.0)]);
        features.extend(self.syntax.as_ref().map(|_| (Feature::root(labels[0]), 1.0)));
        if self.has_word_features {
            add_word_features(source, &names, &links, &mut features);
        }
        let mut rule = Rule {
            target: names,
            links,
            labels,
            features,
            lm_scores: vec![0.0; self.lms.len()],
            ..Rule::default()
        };
        for piece in target.chunk_by(|a, b| matches!((a, b), (Token::Word(_), Token::Word(_)))) {
            match piece[0] {
                Token::Gap(gap) => rule.pieces.push(Piece::Gap(gap as u32)),
                Token::Word(_) => rule
                    .push_words((0..self.lms.len()).filter_map(|lm| self.score_stretch(piece, lm))),
            }
        }
        rule
    }

    /// The rule that copies a word which no grammar translates.
    pub fn copy(&self, text: &str) -> Rules {
        let word = self.word(text);
        let (links, labels) = (vec![Link { source: 0, target: 0 }], vec![[self.x; 2]]);
        let target = vec![Token::Word(&word)];
        Arc::new([self.make(Draft {
            source: &[Some(text)],
            target,
            links,
            labels,
            features: vec![(self.unknown, 1.0)],
        })])
    }
}

fn add_word_features(
    source: &[Option<&str>],
    target: &[Token],
    links: &[Link],
    features: &mut Vec<(Feature, f32)>,
) {
    for (position, token) in target.iter().enumerate() {
        let Token::Word(word) = *token else { continue };
        let before = features.len();
        let linked = links.iter().filter(|link| usize::from(link.target) == position);
        let sources = linked.filter_map(|link| source[usize::from(link.source)]);
        features.extend(sources.map(|source| (Feature::pair(Name::of(source), word), 1.0)));
        if features.len() == before {
            features.push((Feature::insert(word), 1.0));
        }
    }
}

impl Rule {
    /// Adds a stretch of words, given as its state and score under each model.
    fn push_words(&mut self, scored: impl Iterator<Item = (State, f32)>) {
        self.pieces.push(Piece::Words(self.states.len() as u32));
        for (total, (state, score)) in self.lm_scores.iter_mut().zip(scored) {
            self.states.push(state);
            *total += score;
        }
    }

    pub fn is_glue(&self) -> bool {
        self.labels.is_empty()
    }

    pub fn heap_bytes(&self) -> usize {
        /// The rule, and its short vectors.
        const FIXED: usize = 400;
        FIXED + size_of_val(&self.states[..]) + size_of_val(&self.features[..])
    }
}

impl Glue {
    fn new(lms: &[Model]) -> Self {
        let rule = |gaps: usize, marker: Option<usize>| -> Rules {
            let mut rule = Rule {
                target: (0..gaps).map(Token::Gap).collect(),
                lm_scores: vec![0.0; lms.len()],
                ..Rule::default()
            };
            if let Some(marker) = marker {
                rule.push_words(lms.iter().map(|lm| lm.markers()[marker]));
            }
            let is_end = marker == Some(1);
            let at = if is_end { 0 } else { rule.pieces.len() };
            rule.pieces.splice(at..at, (0..gaps as u32).map(Piece::Gap));
            rule.features.extend((!is_end).then(|| (Feature::plain("glue"), 1.0)));
            Arc::new([rule])
        };
        Self { start: rule(1, Some(0)), append: rule(2, None), end: rule(1, Some(1)) }
    }
}

/// The features that fire when one rule fills another's gap (Chiang 2010, section 3).
pub struct Syntax {
    /// For each side, the feature for a mismatch and the one for a match.
    matches: [[Feature; 2]; 2],
}

impl Syntax {
    fn new() -> Self {
        Self {
            matches: Side::BOTH.map(|side| {
                ["mismatch", "match"].map(|what| Feature::plain(&format!("{side}_{what}")))
            }),
        }
    }

    #[inline(always)]
    pub fn features(&self, gap: Labels, filler: Labels) -> [[Feature; 2]; 2] {
        Side::BOTH.map(|side| {
            let (gap, filler) = (gap[side as usize], filler[side as usize]);
            [
                self.matches[side as usize][usize::from(gap == filler)],
                Feature::substitution(side, gap, filler),
            ]
        })
    }
}
