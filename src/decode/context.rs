//! The features that depend on more than a rule and the language models: labels that meet, rule
//! selection, and reordering.

use std::cell::RefCell;
use std::ops::Range;

use hashbrown::HashMap;

use super::maker::RuleMaker;
use super::rule::{Rule, RuleSet, Token};
use super::{Feature, MustMatch, Name};
use crate::classify::{Context, Reordering};
use crate::corpus::{Side, Source};
use crate::syntax::Span;

/// All that those features can see of a finished hypothesis.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Marks {
    /// Its root's, or X if nothing reads them.
    pub labels: [Name; 2],
    /// Its first and last target words, if it has any and reordering reads them.
    pub outer_words: Option<[Name; 2]>,
}

/// Those features, for one sentence.
pub struct Surroundings<'a> {
    pub maker: &'a RuleMaker,
    source: &'a Source,
    /// The reordering weights of the source words, and of the target words met so far.
    source_weights: Vec<[f32; 4]>,
    target_weights: RefCell<HashMap<Name, [f32; 4]>>,
}

impl<'a> Surroundings<'a> {
    pub fn new(maker: &'a RuleMaker, source: &'a Source, words: &[&str]) -> Self {
        let weights =
            |model: &'a Reordering| words.iter().map(|word| model.weights(Side::Source, word));
        let source_weights = maker.reordering.iter().flat_map(weights).collect();
        Self { maker, source, source_weights, target_weights: RefCell::default() }
    }

    /// Whether [`Self::for_each_feature`] ever has any.
    pub fn has_features(&self) -> bool {
        self.maker.has_syntax_features || self.maker.reordering.is_some()
    }

    /// The marks of a rule whose gaps are filled by hypotheses with those that `child` gives.
    #[inline]
    pub fn marks(&self, rule: Rule, child: impl Fn(usize) -> Marks) -> Marks {
        let RuleMaker { x, has_syntax_features, must_match, reordering, .. } = self.maker;
        let root = || rule.labels().first().copied().unwrap_or([*x; 2]);
        let labels = match (has_syntax_features, must_match) {
            (true, _) => root(),
            (_, MustMatch::None) => [*x; 2],
            _ => self.maker.constraint(root()),
        };
        let outer = |token: &Token| match *token {
            Token::Word(word) => Some([word; 2]),
            Token::Gap(gap) => child(gap as usize).outer_words,
        };
        let both = || {
            Some([
                rule.target().iter().find_map(outer)?[0],
                rule.target().iter().rev().find_map(outer)?[1],
            ])
        };
        Marks { labels, outer_words: reordering.as_ref().and_then(|_| both()) }
    }

    /// Visits the features that fire as a rule's gaps are filled. `child` gives each one's marks and span.
    #[inline]
    pub fn for_each_feature(
        &self,
        rule: Rule,
        child: impl Fn(usize) -> (Marks, Range<usize>),
        mut visit: impl FnMut(Feature, f32),
    ) {
        let RuleMaker { own, has_syntax_features, reordering, .. } = self.maker;
        if *has_syntax_features {
            for (gap, &labels) in rule.labels().iter().skip(1).enumerate() {
                own.substitution(labels, child(gap).0.labels)
                    .as_flattened()
                    .iter()
                    .for_each(|&it| visit(it, 1.0));
            }
        }
        if let (Some(model), Some(is_inverted)) = (reordering, rule.set.inverts) {
            let score = model.bias()
                + self.block_score(model, 0, child(0))
                + self.block_score(model, 1, child(1));
            visit(own.reordering, Reordering::log_probability(score, is_inverted));
        }
    }

    fn block_score(
        &self,
        model: &Reordering,
        block: usize,
        (marks, span): (Marks, Range<usize>),
    ) -> f32 {
        let mut known = self.target_weights.borrow_mut();
        let mut target = |word: Name| {
            *known.entry(word).or_insert_with(|| model.weights(Side::Target, &word.text()))
        };
        let (first, last) = (2 * block, 2 * block + 1);
        self.source_weights[span.start][first]
            + self.source_weights[span.end - 1][last]
            + marks
                .outer_words
                .map_or(0.0, |outer| target(outer[0])[first] + target(outer[1])[last])
    }

    /// What rule selection sees of a span, if it is on.
    pub fn context(&self, span: Range<usize>) -> Option<Context> {
        let name = |category| self.source.category(category).as_bytes();
        self.maker
            .selector
            .as_ref()
            .map(|_| Context::new(&self.source.tree, Span::new(span.start, span.end), name))
    }

    /// Returns a function that gives the log probability of selecting each rule of a set.
    pub fn selection<'b>(
        &'b self,
        set: &'b RuleSet,
        context: &'b Context,
        room: &'b mut Vec<f32>,
    ) -> impl FnMut(u32) -> f32 + 'b {
        let mut current = None;
        move |rule| {
            let (Some(selector), Some(&(rivals, place))) =
                (&self.maker.selector, set.places.get(rule as usize))
            else {
                return 0.0;
            };
            if current.replace(rivals) != Some(rivals) {
                selector.log_probabilities(&set.rivals[rivals as usize], context, room);
            }
            room[place as usize]
        }
    }
}
