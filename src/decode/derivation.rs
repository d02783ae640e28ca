//! One tree of rules over a sentence, and what can be read off it.

use std::f32::consts::LN_10;
use std::ops::Range;

use super::context::{Marks, Surroundings};
use super::forest::{Forest, Step};
use super::functions::Filler;
use super::rule::Rule;
use super::{FeatureVector, Name, Token};

pub struct Derivation<'a> {
    surroundings: &'a Surroundings<'a>,
    pub rule: Rule<'a>,
    pub span: Range<usize>,
    /// In source order.
    pub children: Vec<Derivation<'a>>,
}

impl<'a> Derivation<'a> {
    pub fn new(forest: &'a Forest<'a>, step: &Step, children: Vec<Self>) -> Self {
        Self {
            surroundings: &forest.surroundings,
            rule: forest.rule(step),
            span: forest.span(step),
            children,
        }
    }

    /// Visits this derivation and all those inside it.
    pub fn for_each(&self, visit: &mut impl FnMut(&Self)) {
        visit(self);
        self.children.iter().for_each(|child| child.for_each(visit));
    }

    /// Visits each target word in order, with the derivation that has it and its place in the rule.
    fn for_each_word(&self, visit: &mut impl FnMut(Name, &Self, usize)) {
        for (place, token) in self.rule.target().iter().enumerate() {
            match *token {
                Token::Word(word) => visit(word, self, place),
                Token::Gap(gap) => self.children[gap as usize].for_each_word(visit),
            }
        }
    }

    pub fn words(&self) -> Vec<String> {
        let mut words = Vec::new();
        self.for_each_word(&mut |word, _, _| words.push(word.text()));
        words
    }

    /// The features of a whole sentence's derivation, which has these words. They are worked out
    /// afresh, not taken from the search.
    pub fn features(&self, words: &[String]) -> FeatureVector {
        let (mut features, maker) = (FeatureVector::default(), self.surroundings.maker);
        for (lm, &feature) in maker.lms.iter().zip(&maker.lm_features) {
            let scores = lm.score_sentence(words.iter().map(|word| lm.word(word)));
            features.add(feature, LN_10 * scores.map(|scored| scored.1).sum::<f32>());
        }
        self.for_each(&mut |part| part.add_own_features(&mut features));
        features
    }

    /// Adds the features of the topmost rule where it stands, less the language models'.
    pub fn add_own_features(&self, features: &mut FeatureVector) {
        let Self { surroundings, rule, span, children } = self;
        let filler = |child: &Self| Filler { marks: child.marks(), span: child.span.clone() };
        let mut fired = rule.features().to_vec();
        surroundings.score_gaps(*rule, &Vec::from_iter(children.iter().map(filler)), &mut fired);
        fired.into_iter().for_each(|(feature, value)| features.add(feature, value));
        if let Some(context) =
            surroundings.context(span.clone()).filter(|_| !rule.set.places.is_empty())
        {
            let value =
                surroundings.selection(rule.set, &context, &mut Vec::new())(rule.index as u32);
            features.add(surroundings.maker.own.selection, value);
        }
    }

    fn marks(&self) -> Marks {
        let (mut first, mut last) = (None, None);
        if self.surroundings.reads_outer_words {
            self.for_each_word(&mut |word, _, _| {
                (first, last) = (first.or(Some(word)), Some(word))
            });
        }
        let labels = self.rule.labels().first().copied().unwrap_or([self.surroundings.maker.x; 2]);
        Marks { labels, outer_words: first.zip(last).map(Into::into) }
    }

    /// The links between source and target positions, in target order.
    pub fn alignment(&self) -> Vec<(usize, usize)> {
        let (mut links, mut target) = (Vec::new(), 0);
        self.for_each_word(&mut |_, part, place| {
            let linked = part.rule.links().iter().filter(|link| usize::from(link.target) == place);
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

    /// Appends `(LABEL …)` for each rule but glue, in target order. The label is the target one. With an
    /// `offset` it is followed by `{start-end}`, the span moved by that much.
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
