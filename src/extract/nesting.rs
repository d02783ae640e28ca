//! The nesting heuristic of Chiang (2010), section 2.3.

use std::cmp::Reverse;

use super::{Limits, PhraseFinder, PhrasePair, Punctuation, TooMany, VocabularyInfo};
use crate::corpus::{SentencePair, Side};
use crate::syntax::{Labeller, Span};

/// Less is more syntactic: the sides that are no node, the constituents crossed, punctuation at an
/// edge, and then position.
type Rank = (u8, u32, bool, [(Reverse<u16>, u16); 2]);

fn rank(
    phrase: &PhrasePair,
    pair: &SentencePair,
    labellers: &[Labeller; 2],
    punctuation: &Punctuation,
) -> Rank {
    let has_punctuation_edge = |(side, span): (usize, Span)| {
        let words = &pair.sides[side].words;
        [span.start(), span.end() - 1].iter().any(|&edge| punctuation[side][words[edge].index()])
    };
    let sides = || phrase.spans().into_iter().enumerate();
    let complex = sides().filter(|&(side, span)| !labellers[side].is_simple(span)).count();
    let crossed: usize = sides().map(|(side, span)| labellers[side].crossings(span)).sum();
    let position = phrase.spans().map(|span| (Reverse(span.start), span.end));
    (complex as u8, crossed as u32, sides().any(has_punctuation_edge), position)
}

/// Goes through the phrase pairs from most to least syntactic, and keeps each one that crosses
/// none kept before it. The survivors stay in their order.
pub fn keep_nested(
    phrases: &mut Vec<PhrasePair>,
    pair: &SentencePair,
    labellers: &[Labeller; 2],
    punctuation: &Punctuation,
) {
    phrases.sort_by_cached_key(|phrase| rank(phrase, pair, labellers, punctuation));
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
    let rank = |phrase: &PhrasePair| rank(phrase, pair, &labellers, &vocabulary.punctuation);
    phrases.sort_by_cached_key(rank);
    let (mut kept, crosses) =
        (Vec::new(), |a: Span, b: Span| a.overlaps(b) && !a.contains(b) && !b.contains(a));
    let judge = |(index, &phrase): (usize, &PhrasePair)| {
        let crossing = kept.iter().find_map(|&rival: &usize| {
            let side =
                (0..2).find(|&side| crosses(phrase.spans()[side], phrases[rival].spans()[side]))?;
            Some((rival, Side::BOTH[side], advantage(rank(&phrases[rival]), rank(&phrase))))
        });
        kept.extend(crossing.is_none().then_some(index));
        let mut labelling = Vec::new();
        (0..2).for_each(|side| labellers[side].write_label(phrase.spans()[side], &mut labelling));
        Verdict { phrase, labelling, crossing }
    };
    Ok(phrases.iter().enumerate().map(judge).collect())
}

fn advantage(winner: Rank, loser: Rank) -> &'static str {
    match (winner.0 < loser.0, winner.1 < loser.1, !winner.2 && loser.2) {
        (true, ..) => "is a constituent on more sides",
        (_, true, _) => "crosses fewer constituents",
        (.., true) => "has no punctuation at its edges",
        _ => "ties with it, and starts later or ends sooner",
    }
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
