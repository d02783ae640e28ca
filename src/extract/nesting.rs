//! The nesting heuristic of Chiang (2010), section 2.3.
//!
//! Two phrase pairs *cross* if, on either side, their spans overlap and neither contains the other. Of
//! any two that cross, nesting keeps only the one that fits the trees better.

use std::cmp::Reverse;

use super::vocabulary::Punctuation;
use super::{Limits, PhraseFinder, PhrasePair, TooMany, VocabularyInfo};
use crate::corpus::{SentencePair, Side};
use crate::syntax::{Labeller, Span};

/// Chiang's order of preference among phrase pairs. The fields are compared in turn, and the smallest
/// is tried first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// On how many sides the span is not one node of the tree.
    complex_sides: u8,
    /// How many constituents the spans cross, on both sides together.
    crossed_constituents: u32,
    /// Whether either span starts or ends with punctuation.
    punctuation_at_edge: bool,
    /// Breaks ties, by the source span and then the target's: a later start, and then an earlier end.
    position: [(Reverse<u16>, u16); 2],
}

impl Rank {
    fn of(
        phrase: &PhrasePair,
        pair: &SentencePair,
        labellers: &[Labeller; 2],
        punctuation: &Punctuation,
    ) -> Self {
        let has_punctuation_edge = |(side, span): (usize, Span)| {
            let words = &pair.sides[side].words;
            [span.start(), span.end() - 1]
                .iter()
                .any(|&edge| punctuation[side][words[edge].index()])
        };
        let sides = || phrase.spans().into_iter().enumerate();
        Self {
            complex_sides: sides().filter(|&(side, span)| !labellers[side].is_simple(span)).count()
                as u8,
            crossed_constituents: sides()
                .map(|(side, span)| labellers[side].crossings(span) as u32)
                .sum(),
            punctuation_at_edge: sides().any(has_punctuation_edge),
            position: phrase.spans().map(|span| (Reverse(span.start), span.end)),
        }
    }

    /// Why a phrase pair of this rank is tried before one of a later rank.
    fn advantage_over(self, later: Self) -> &'static str {
        if self.complex_sides < later.complex_sides {
            "is a constituent on more sides"
        } else if self.crossed_constituents < later.crossed_constituents {
            "crosses fewer constituents"
        } else if !self.punctuation_at_edge && later.punctuation_at_edge {
            "has no punctuation at its edges"
        } else {
            "ties with it, and starts later or ends sooner"
        }
    }
}

/// Goes through the phrase pairs in order of [`Rank`], and keeps each one that crosses none kept
/// before it. Those that are kept end up in order of position again.
pub fn keep_nested(
    phrases: &mut Vec<PhrasePair>,
    pair: &SentencePair,
    labellers: &[Labeller; 2],
    punctuation: &Punctuation,
) {
    phrases.sort_by_cached_key(|phrase| Rank::of(phrase, pair, labellers, punctuation));
    keep_uncrossed(phrases, pair.lengths());
    phrases.sort_unstable();
}

/// What nesting makes of a phrase pair.
pub struct Verdict {
    pub phrase: PhrasePair,
    /// Its packed source and target label.
    pub labelling: Vec<u8>,
    /// If it is dropped: the position of the first kept pair that it crosses, on which side, and why
    /// that one came first.
    pub crossing: Option<(usize, Side, &'static str)>,
}

/// The phrase pairs in the order that nesting takes them.
pub fn judge_phrases(
    pair: &SentencePair,
    limits: &Limits,
    vocabulary: VocabularyInfo,
) -> Result<Vec<Verdict>, TooMany> {
    let (mut phrases, mut labellers) = (Vec::new(), vocabulary.codes().map(Labeller::new));
    PhraseFinder::default().find(pair, limits, &mut phrases)?;
    (0..2).for_each(|side| labellers[side].load(&pair.sides[side].tree));
    let rank = |phrase: &PhrasePair| Rank::of(phrase, pair, &labellers, &vocabulary.punctuation);
    phrases.sort_by_cached_key(rank);
    let (mut kept, crosses) =
        (Vec::new(), |a: Span, b: Span| a.overlaps(b) && !a.contains(b) && !b.contains(a));
    let judge = |(index, &phrase): (usize, &PhrasePair)| {
        let crossing = kept.iter().find_map(|&rival: &usize| {
            let side =
                (0..2).find(|&side| crosses(phrase.spans()[side], phrases[rival].spans()[side]))?;
            Some((rival, Side::BOTH[side], rank(&phrases[rival]).advantage_over(rank(&phrase))))
        });
        kept.extend(crossing.is_none().then_some(index));
        let mut labelling = Vec::new();
        (0..2).for_each(|side| labellers[side].write_label(phrase.spans()[side], &mut labelling));
        Verdict { phrase, labelling, crossing }
    };
    Ok(phrases.iter().enumerate().map(judge).collect())
}

/// Keeps each phrase pair that crosses none kept before it, in sentences of the given lengths.
pub fn keep_uncrossed(phrases: &mut Vec<PhrasePair>, lengths: [usize; 2]) {
    let mut kept = lengths.map(SpanSet::new);
    phrases.retain(|phrase| {
        let nests = !kept[0].crosses(phrase.source) && !kept[1].crosses(phrase.target);
        if nests {
            kept[0].add(phrase.source);
            kept[1].add(phrase.target);
        }
        nests
    });
}

/// A set of spans that can tell, in time linear in another span's width, whether any crosses it.
///
/// For each position between words it holds the earliest start of the spans that end there, and the
/// latest end of those that start there.
struct SpanSet(Vec<Span>);

impl SpanSet {
    fn new(length: usize) -> Self {
        Self((0..=length).map(|position| Span::new(position, position)).collect())
    }

    fn add(&mut self, span: Span) {
        self.0[span.start()].end = self.0[span.start()].end.max(span.end);
        self.0[span.end()].start = self.0[span.end()].start.min(span.start);
    }

    /// A span of the set crosses `span` if one of its edges is strictly inside that, and the other outside.
    fn crosses(&self, span: Span) -> bool {
        self.0[span.start() + 1..span.end()].iter().any(|&reach| !span.contains(reach))
    }
}
