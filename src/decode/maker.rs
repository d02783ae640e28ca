//! Completes the rules of any grammar with the features that all of them share.

use std::f32::consts::LN_10;
use std::sync::Arc;

use hashbrown::HashMap;

use super::functions;
use super::rule::{Labels, Piece, RuleSet, Rules, Token};
use super::{Config, Feature, MustMatch, Name, Weights};
use crate::classify::Selector;
use crate::corpus::{Link, WordId};
use crate::extract::GrammarKind;
use crate::lm::{Model, State};

/// A target word, with its number in each language model.
pub struct Word {
    pub name: Name,
    numbers: Box<[WordId]>,
}

/// A rule as a grammar gives it.
#[derive(Default)]
pub struct Draft<'a> {
    pub target: Vec<Token<&'a Word>>,
    pub links: Vec<Link>,
    pub labels: Vec<Labels>,
    pub features: Vec<(Feature, f32)>,
}

/// The rules that a grammar has for one source side, by position.
pub trait Offer<'a> {
    /// Fills in the rule's labels.
    fn label(&mut self, rule: usize, draft: &mut Draft<'a>);

    /// Fills in the rest.
    fn describe(&mut self, rule: usize, draft: &mut Draft<'a>) -> anyhow::Result<()>;

    /// Whether its gaps take any label, even where labels must match.
    fn takes_any(&self) -> bool {
        false
    }
}

/// The features that the decoder fires itself.
pub struct Own {
    pub words: Feature,
    pub rules: Feature,
    pub glue: Feature,
    pub unknown: Feature,
    pub selection: Feature,
}

/// The models, and the settings that decide which rules are kept and what they fire.
pub struct RuleMaker {
    pub lms: Vec<Model>,
    pub lm_features: Vec<Feature>,
    pub selector: Option<Selector>,
    pub functions: Vec<functions::Opened>,
    pub own: Own,
    pub weights: Weights,
    pub rule_limit: usize,
    pub top_rules: Option<usize>,
    pub must_match: MustMatch,
    /// The label of rules that have none.
    pub x: Name,
}

impl RuleMaker {
    pub fn new(config: &Config, kind: GrammarKind) -> anyhow::Result<Self> {
        let (Config { lm, selection, decoder: settings, .. }, is_hard) =
            (config, kind.has_hard_labels());
        config.check_suits(kind)?;
        let names = ["words", "rules", "glue", "unknown", "selection"];
        let [words, rules, glue, unknown, selects] = names.map(Feature::plain);
        Ok(Self {
            lms: lm.iter().map(|lm| Model::open(&lm.path)).collect::<anyhow::Result<_>>()?,
            lm_features: (0..lm.len()).map(|index| Feature::plain(&format!("lm{index}"))).collect(),
            selector: selection.as_ref().map(|file| Selector::open(&file.path)).transpose()?,
            functions: functions::open(config)?,
            own: Own { words, rules, glue, unknown, selection: selects },
            weights: config.weights()?,
            rule_limit: settings.rule_limit.get(),
            top_rules: (is_hard || selection.is_some() || settings.top_rules.is_some())
                .then(|| settings.competitors()),
            must_match: settings.must_match.unwrap_or(if is_hard {
                MustMatch::Target
            } else {
                MustMatch::None
            }),
            x: Name::of("X"),
        })
    }

    pub fn dense_features(&self) -> Vec<Feature> {
        let Own { words, rules, glue, unknown, selection } = self.own;
        let lms = self.lm_features.iter().copied();
        lms.chain([words, rules, glue, unknown])
            .chain(self.functions.iter().flat_map(|function| function.dense_features()))
            .chain(self.selector.as_ref().and(Some(selection)))
            .collect()
    }

    pub fn word(&self, text: &str) -> Word {
        Word { name: Name::of(text), numbers: self.lms.iter().map(|lm| lm.word(text)).collect() }
    }

    /// The weight of each model's base-10 score. Features are natural logarithms.
    pub fn lm_weights(&self, weights: &Weights) -> Vec<f32> {
        self.lm_features.iter().map(|&feature| weights.of(feature) * LN_10).collect()
    }

    /// As much of some labels as a gap and its filler must share.
    #[inline(always)]
    pub fn constraint(&self, labels: Labels) -> Labels {
        match self.must_match {
            MustMatch::None => [self.x; 2],
            MustMatch::Target => [self.x, labels[1]],
            MustMatch::Both => labels,
        }
    }

    /// Makes the best of `count` rules, and returns them with their positions in the offer. `source`
    /// has their words, with none for a gap.
    pub fn choose<'a>(
        &self,
        source: &[Option<&str>],
        count: usize,
        offer: &mut impl Offer<'a>,
    ) -> anyhow::Result<(RuleSet, Vec<usize>)> {
        let (mut builder, mut draft, mut chosen) =
            (Builder::new(self), Draft::default(), Vec::new());
        let groups = self.group(count, source.contains(&None), offer);
        builder.reserve(groups.iter().map(|group| group.1.len().min(self.rule_limit)).sum());
        for (labels, mut rules) in groups {
            if rules.len() > self.rule_limit {
                let mut estimate = |&rule: &usize| {
                    offer.describe(rule, &mut draft).map(|()| (builder.estimate(&draft), rule))
                };
                let mut scored =
                    rules.iter().map(&mut estimate).collect::<anyhow::Result<Vec<_>>>()?;
                scored.sort_by(|a, b| b.0.total_cmp(&a.0));
                rules = scored[..self.rule_limit].iter().map(|scored| scored.1).collect();
            }
            for &rule in &rules {
                offer.label(rule, &mut draft);
                offer.describe(rule, &mut draft)?;
                builder.add(source, &draft);
            }
            builder.end_group(labels);
            chosen.extend(rules);
        }
        Ok((builder.finish(), chosen))
    }

    /// The rules by what their gaps take, in the order that those are first met.
    fn group<'a>(
        &self,
        count: usize,
        has_gaps: bool,
        offer: &mut impl Offer<'a>,
    ) -> Vec<(Vec<Labels>, Vec<usize>)> {
        if self.must_match == MustMatch::None || !has_gaps || offer.takes_any() {
            return vec![(Vec::new(), (0..count).collect())];
        }
        let (mut groups, mut draft) = (Vec::new(), Draft::default());
        let mut places = HashMap::<Vec<Labels>, usize>::new();
        for rule in 0..count {
            offer.label(rule, &mut draft);
            draft.labels.iter_mut().for_each(|labels| *labels = self.constraint(*labels));
            let place = *places.entry_ref(&draft.labels[1..]).or_insert_with(|| {
                groups.push((draft.labels[1..].to_vec(), Vec::new()));
                groups.len() - 1
            });
            groups[place].1.push(rule);
        }
        groups
    }

    /// The rules that copy a word which no grammar translates: one for each label, with a feature.
    pub fn copy(&self, text: &str, labels: &[(Name, (Feature, f32))]) -> Rules {
        let (word, mut builder) = (self.word(text), Builder::new(self));
        let labelled = labels.iter().map(|&(label, feature)| (label, Some(feature)));
        for (label, feature) in labelled.chain(labels.is_empty().then_some((self.x, None))) {
            let draft = Draft {
                target: vec![Token::Word(&word)],
                links: vec![Link { source: 0, target: 0 }],
                labels: vec![[self.x, label]],
                features: [(self.own.unknown, 1.0)].into_iter().chain(feature).collect(),
            };
            builder.add(&[Some(text)], &draft);
        }
        builder.end_group(Vec::new());
        Arc::new(builder.finish())
    }
}

/// Fills a [`RuleSet`].
pub(super) struct Builder<'a> {
    maker: &'a RuleMaker,
    lm_weights: Vec<f32>,
    pub set: RuleSet,
    groups: Vec<(Vec<Labels>, std::ops::Range<u32>)>,
}

impl<'a> Builder<'a> {
    pub fn new(maker: &'a RuleMaker) -> Self {
        Self {
            maker,
            lm_weights: maker.lm_weights(&maker.weights),
            set: RuleSet::default(),
            groups: Vec::new(),
        }
    }

    fn reserve(&mut self, rules: usize) {
        let RuleSet { ends, target, links, labels, features, pieces, states, ranked, .. } =
            &mut self.set;
        ends.reserve_exact(rules);
        ranked.reserve_exact(rules);
        target.reserve_exact(6 * rules);
        links.reserve_exact(4 * rules);
        labels.reserve_exact(3 * rules);
        features.reserve_exact(8 * rules);
        pieces.reserve_exact(4 * rules);
        states.reserve_exact(3 * rules * self.lm_weights.len() / 2 + 1);
    }

    /// What ranks the rules of a source side: their own dense features and their words.
    fn estimate(&self, Draft { target, features, .. }: &Draft) -> f32 {
        let RuleMaker { weights, own, .. } = self.maker;
        let words = target.iter().filter(|token| matches!(token, Token::Word(_))).count();
        let mut score = weights.dot(features) + weights.of(own.words) * words as f32;
        for (lm, weight) in self.lm_weights.iter().enumerate() {
            let stretches = target.split(|token| matches!(token, Token::Gap(_)));
            score += weight
                * stretches
                    .filter_map(|words| self.score_stretch(words, lm))
                    .map(|it| it.1)
                    .sum::<f32>();
        }
        score
    }

    fn score_stretch(&self, words: &[Token<&Word>], lm: usize) -> Option<(State, f32)> {
        let mut numbers = words.iter().filter_map(|token| match token {
            Token::Word(word) => Some(word.numbers[lm]),
            Token::Gap(_) => None,
        });
        let model = &self.maker.lms[lm];
        let (mut state, first) = model.piece(numbers.next()?);
        let score = numbers.fold(first, |score, word| score + model.append(&mut state, word));
        Some((state, score))
    }

    fn add(&mut self, source: &[Option<&str>], draft: &Draft) {
        let (RuleMaker { own, functions, .. }, set) = (self.maker, &mut self.set);
        let words = draft.target.iter().filter(|token| matches!(token, Token::Word(_))).count();
        set.target.extend(draft.target.iter().map(|token| token.map(|word| word.name)));
        set.links.extend(&draft.links);
        set.labels.extend(&draft.labels);
        set.features.extend(&draft.features);
        set.features.extend([(own.words, words as f32), (own.rules, 1.0)]);
        functions.iter().for_each(|function| function.of_rule(source, draft, &mut set.features));
        self.begin_pieces();
        for piece in
            draft.target.chunk_by(|a, b| matches!((a, b), (Token::Word(_), Token::Word(_))))
        {
            match piece[0] {
                Token::Gap(gap) => self.set.pieces.push(Piece::Gap(gap)),
                Token::Word(_) => self
                    .push_words(|this, lm| this.score_stretch(piece, lm).expect("it has a word")),
            }
        }
        self.end_rule();
    }

    pub fn begin_pieces(&mut self) {
        self.set.lm_scores.extend(self.lm_weights.iter().map(|_| 0.0));
    }

    /// Adds a stretch of words, given as its state and score under each model.
    pub fn push_words(&mut self, scored: impl Fn(&Self, usize) -> (State, f32)) {
        self.set.pieces.push(Piece::Words(self.set.states.len() as u32));
        let first = self.set.lm_scores.len() - self.lm_weights.len();
        for lm in 0..self.lm_weights.len() {
            let (state, score) = scored(self, lm);
            self.set.states.push(state);
            self.set.lm_scores[first + lm] += score;
        }
    }

    pub fn end_rule(&mut self) {
        let index = self.set.end_rule();
        self.set
            .ranked
            .push((self.set.rule(index).score(&self.maker.weights, &self.lm_weights), index));
    }

    /// Ends the rules whose gaps take these labels, or any if there are none.
    pub fn end_group(&mut self, labels: Vec<Labels>) {
        let start = self.groups.last().map_or(0, |group| group.1.end);
        self.set.ranked[start as usize..].sort_by(|a, b| b.0.total_cmp(&a.0));
        self.groups.push((labels, start..self.set.ranked.len() as u32));
    }

    pub fn finish(mut self) -> RuleSet {
        self.set.best = self.set.ranked.iter().map(|ranked| ranked.0).fold(f32::MIN, f32::max);
        if !self.groups[0].0.is_empty() {
            self.set.index(&mut self.groups);
        }
        self.set
    }
}
