//! The nesting heuristic of Chiang (2010), section 2.3.

use std::cmp::Reverse;

use super::{PhrasePair, Punctuation};
use crate::corpus::SentencePair;
use crate::syntax::{Labeller, Span};

/// Goes through the phrase pairs from most to least syntactic, and keeps each one that crosses
/// none kept before it. The survivors stay in their order.
pub fn keep_nested(
    phrases: &mut Vec<PhrasePair>,
    pair: &SentencePair,
    labellers: &[Labeller; 2],
    punctuation: &Punctuation,
) {
    let has_punctuation_edge = |side: usize, span: Span| {
        let words = &pair.sides[side].words;
        [span.start(), span.end() - 1].iter().any(|&edge| punctuation[side][words[edge].index()])
    };
    phrases.sort_by_cached_key(|phrase| {
        let sides = || phrase.spans().into_iter().enumerate();
        let complex = sides().filter(|&(side, span)| !labellers[side].is_simple(span)).count();
        let crossed: usize = sides().map(|(side, span)| labellers[side].crossings(span)).sum();
        let punctuated = sides().any(|(side, span)| has_punctuation_edge(side, span));
        let position = phrase.spans().map(|span| (Reverse(span.start), span.end));
        (complex as u8, crossed as u32, punctuated, position)
    });
    keep_uncrossed(phrases, pair.lengths());
    phrases.sort_unstable();
}

/// Keeps each phrase pair that crosses none kept before it, in sentences of the given lengths.
pub fn keep_uncrossed(phrases: &mut Vec<PhrasePair>, lengths: [usize; 2]) {
    let mut kept = lengths.map(Fences::new);
    phrases.retain(|phrase| {
        let nests = !kept[0].crosses(phrase.source) && !kept[1].crosses(phrase.target);
        if nests {
            kept[0].add(phrase.source);
            kept[1].add(phrase.target);
        }
        nests
    });
}

/// Spans, held so that testing another against them all costs only its width.
struct Fences(Vec<Span>);

impl Fences {
    /// For each position, how far the spans that end there reach back, and those that start there
    /// reach on.
    fn new(length: usize) -> Self {
        Self((0..=length).map(|position| Span::new(position, position)).collect())
    }

    fn add(&mut self, span: Span) {
        self.0[span.start()].end = self.0[span.start()].end.max(span.end);
        self.0[span.end()].start = self.0[span.end()].start.min(span.start);
    }

    /// A span crosses this one if it has one edge strictly inside and the other outside.
    fn crosses(&self, span: Span) -> bool {
        self.0[span.start() + 1..span.end()].iter().any(|&reach| !span.contains(reach))
    }
}
