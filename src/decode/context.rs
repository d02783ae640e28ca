//! The features that depend on more than a rule and the language models: on what fills its gaps, and
//! on where it stands.

use std::ops::Range;

use super::functions::{Filler, Fired, GapScorer, Reads};
use super::maker::RuleMaker;
use super::rule::{Rule, RuleSet, Token};
use super::{MustMatch, Name};
use crate::classify::Context;
use crate::corpus::Source;
use crate::syntax::Span;

/// All that those features can see of a finished hypothesis.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Marks {
    /// Its root's, or X if nothing reads them.
    pub labels: [Name; 2],
    /// Its first and last target words, if it has any and something reads them.
    pub outer_words: Option<[Name; 2]>,
}

/// Those features, for one sentence.
pub struct Surroundings<'a> {
    pub maker: &'a RuleMaker,
    source: &'a Source,
    scorers: Vec<Box<dyn GapScorer + 'a>>,
    reads_labels: bool,
    pub reads_outer_words: bool,
}

impl<'a> Surroundings<'a> {
    pub fn new(maker: &'a RuleMaker, source: &'a Source, words: &[&str]) -> Self {
        let scorers: Vec<_> = maker.functions.iter().filter_map(|it| it.of_gaps(words)).collect();
        let reads = |part| scorers.iter().any(|scorer| scorer.reads() == part);
        let (reads_labels, reads_outer_words) = (reads(Reads::Labels), reads(Reads::OuterWords));
        Self { maker, source, scorers, reads_labels, reads_outer_words }
    }

    /// Whether [`Self::score_gaps`] ever fires anything.
    pub fn scores_gaps(&self) -> bool {
        !self.scorers.is_empty()
    }

    /// Whether hypotheses can differ in their marks.
    pub fn has_marks(&self) -> bool {
        self.scores_gaps() || self.maker.must_match != MustMatch::None
    }

    /// The marks of a rule whose gaps are filled by hypotheses with those that `child` gives.
    #[inline]
    pub fn marks(&self, rule: Rule, child: impl Fn(usize) -> Marks) -> Marks {
        let RuleMaker { x, must_match, .. } = self.maker;
        let root = || rule.labels().first().copied().unwrap_or([*x; 2]);
        let labels = match (self.reads_labels, must_match) {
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
        Marks { labels, outer_words: self.reads_outer_words.then(both).flatten() }
    }

    /// Adds the features that fire as a rule's gaps are filled.
    #[inline]
    pub fn score_gaps(&self, rule: Rule, fillers: &[Filler], fired: &mut Fired) {
        self.scorers.iter().for_each(|scorer| scorer.score(rule, fillers, fired));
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
