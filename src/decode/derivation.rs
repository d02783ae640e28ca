//! One tree of rules over a sentence, and what can be read off it.

use std::f32::consts::LN_10;
use std::ops::Range;

use super::cube::{Forest, Step};
use super::rule::{Rule, RuleMaker};
use super::{FeatureVector, Name, Token};

pub struct Derivation<'a> {
    maker: &'a RuleMaker,
    pub rule: &'a Rule,
    span: Range<usize>,
    /// In source order.
    pub children: Vec<Derivation<'a>>,
}

impl<'a> Derivation<'a> {
    pub fn new(forest: &'a Forest, step: &Step, children: Vec<Self>) -> Self {
        Self { maker: forest.maker, rule: forest.rule(step), span: forest.span(step), children }
    }

    /// Visits this derivation and all those inside it.
    pub fn for_each(&self, visit: &mut impl FnMut(&Self)) {
        visit(self);
        self.children.iter().for_each(|child| child.for_each(visit));
    }

    /// Visits each target word in order, with the derivation that has it and its place in the rule.
    fn for_each_word(&self, visit: &mut impl FnMut(Name, &Self, usize)) {
        for (place, token) in self.rule.target.iter().enumerate() {
            match *token {
                Token::Word(word) => visit(word, self, place),
                Token::Gap(gap) => self.children[gap].for_each_word(visit),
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
        let mut features = FeatureVector::default();
        for (lm, &feature) in self.maker.lms.iter().zip(&self.maker.lm_features) {
            let scores = lm.score_sentence(words.iter().map(|word| lm.word(word)));
            features.add(feature, LN_10 * scores.map(|scored| scored.1).sum::<f32>());
        }
        self.for_each(&mut |part| {
            part.rule.features.iter().for_each(|&(feature, value)| features.add(feature, value));
            let Some(syntax) = &self.maker.syntax else { return };
            for (&gap, child) in part.rule.labels.iter().skip(1).zip(&part.children) {
                syntax
                    .features(gap, child.rule.labels[0])
                    .as_flattened()
                    .iter()
                    .for_each(|&feature| features.add(feature, 1.0));
            }
        });
        features
    }

    /// The links between source and target positions, in target order.
    pub fn alignment(&self) -> Vec<(usize, usize)> {
        let (mut links, mut target) = (Vec::new(), 0);
        self.for_each_word(&mut |_, part, place| {
            let linked = part.rule.links.iter().filter(|link| usize::from(link.target) == place);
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

    /// Appends `(LABEL{start-end} …)` for each rule but glue, in target order. Spans are moved by
    /// `offset`, and the label is the target one.
    pub fn write_tree(&self, offset: usize, out: &mut String) {
        let escaped = |name: Name| name.text().replace('(', "-LRB-").replace(')', "-RRB-");
        if let Some([_, label]) = self.rule.labels.first() {
            *out += &format!(
                " ({}{{{}-{}}}",
                escaped(*label),
                offset + self.span.start,
                offset + self.span.end
            );
        }
        for token in &self.rule.target {
            match *token {
                Token::Word(word) => *out += &format!(" {}", escaped(word)),
                Token::Gap(gap) => self.children[gap].write_tree(offset, out),
            }
        }
        out.extend((!self.rule.is_glue()).then_some(')'));
    }
}
