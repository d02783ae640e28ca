use std::cmp::Reverse;

use super::{Pair, Span, contains, has};

pub type PhrasePair = [Span; 2];

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_span: usize,
    pub max_symbols: usize,
    pub max_gaps: usize,
    pub min_gaps: usize,
    pub min_gap_width: usize,
    pub loose: [usize; 2],
}

impl Limits {
    pub const DEFAULT: Self = Self {
        max_span: 10,
        max_symbols: 5,
        max_gaps: 2,
        min_gaps: 0,
        min_gap_width: 1,
        loose: [0, 0],
    };

    pub fn flags(&self) -> String {
        let Self { max_span, max_symbols, max_gaps, min_gaps, min_gap_width, loose } = self;
        let [source, target] =
            loose.map(|n| if n == usize::MAX { "inf".into() } else { n.to_string() });
        format!(
            "--max-span {max_span} --max-symbols {max_symbols} --max-gaps {max_gaps} --min-gaps {min_gaps} \
             --min-gap-width {min_gap_width} --loose-source {source} --loose-target {target}"
        )
    }
}

pub fn overlaps(a: Span, b: Span) -> bool {
    a.0 < b.1 && b.0 < a.1
}

pub fn crosses(a: Span, b: Span) -> bool {
    overlaps(a, b) && !contains(a, b) && !contains(b, a)
}

pub fn phrase_pairs(pair: &Pair, limits: &Limits) -> Vec<PhrasePair> {
    let [sources, targets] = [0, 1].map(|side| {
        let length = pair.sides[side].words.len();
        let spans = (0..length).flat_map(|start| (start + 1..=length).map(move |end| (start, end)));
        let is_allowed = |&(start, end): &Span| {
            let is_free = |position: &usize| !pair.is_aligned(side, *position);
            let loose = (start..end).take_while(is_free).count()
                + (start..end).rev().take_while(is_free).count();
            end - start <= limits.max_span && loose <= limits.loose[side]
        };
        spans.filter(is_allowed).collect::<Vec<_>>()
    });
    let is_phrase = |&[f, e]: &PhrasePair| {
        pair.links.iter().any(|link| has(f, link.0))
            && pair.links.iter().all(|link| has(f, link.0) == has(e, link.1))
    };
    sources.iter().flat_map(|&f| targets.iter().map(move |&e| [f, e])).filter(is_phrase).collect()
}

pub fn nested(pair: &Pair, mut phrases: Vec<PhrasePair>) -> Vec<PhrasePair> {
    let is_punctuation = |word: &String| word.chars().all(|c| ",`。\"".contains(c));
    phrases.sort_by_cached_key(|&[f, e]| {
        let (mut simple, mut crossed, mut punctuated) = (0, 0, false);
        for (sentence, span) in pair.sides.iter().zip([f, e]) {
            simple += sentence.nodes().iter().filter(|node| node.0 == span).count();
            crossed += sentence.nodes().iter().filter(|node| crosses(node.0, span)).count();
            punctuated |= is_punctuation(&sentence.words[span.0])
                || is_punctuation(&sentence.words[span.1 - 1]);
        }
        (Reverse(simple), crossed, punctuated, Reverse(f.0), f.1, Reverse(e.0), e.1)
    });
    let mut kept: Vec<PhrasePair> = Vec::new();
    for phrase in phrases {
        if kept.iter().all(|other| !crosses(other[0], phrase[0]) && !crosses(other[1], phrase[1])) {
            kept.push(phrase);
        }
    }
    kept
}

/// Every list of gaps, in source order, that makes a rule of `root`.
pub fn gap_choices(
    pair: &Pair,
    root: PhrasePair,
    phrases: &[PhrasePair],
    limits: &Limits,
) -> Vec<Vec<PhrasePair>> {
    let width = |span: Span| span.1 - span.0;
    let is_inside = |gap: &&PhrasePair| contains(root[0], gap[0]) && contains(root[1], gap[1]);
    let mut choices: Vec<Vec<PhrasePair>> = vec![Vec::new()];
    for gap in phrases.iter().filter(is_inside).filter(|gap| width(gap[0]) >= limits.min_gap_width)
    {
        let is_apart = |other: &PhrasePair| {
            (other[0].1 < gap[0].0 || gap[0].1 < other[0].0) && !overlaps(other[1], gap[1])
        };
        let open =
            choices.iter().filter(|gaps| gaps.len() < limits.max_gaps && gaps.iter().all(is_apart));
        choices.extend(open.map(|gaps| [&gaps[..], &[*gap]].concat()).collect::<Vec<_>>());
    }
    choices.retain(|gaps| {
        let symbols = width(root[0]) - gaps.iter().map(|gap| width(gap[0]) - 1).sum::<usize>();
        let is_left = |link: &(usize, usize)| {
            has(root[0], link.0) && !gaps.iter().any(|gap| has(gap[0], link.0))
        };
        symbols <= limits.max_symbols && pair.links.iter().any(is_left)
    });
    choices.iter_mut().for_each(|gaps| gaps.sort());
    choices
}
