//! Adds up, within one sentence pair, the choices of gaps that give the same rule.
//!
//! A gap at the edge of a rule can usually have several widths, so about half of all choices repeat
//! another. Catching them here spares spelling, sending and sorting them.
//!
//! Two choices give the same rule and alignment if they leave the same word positions and have
//! gaps at the same source edges: corresponding gaps then share a link, which fixes their place in
//! the target. A set of positions is named by the XOR of a 128-bit hash of each of its boundaries.

use std::hint::select_unpredictable;

use xxhash_rust::xxh3::xxh3_128;

use super::gaps::{Choices, MIN_WIDTH};
use super::{BATCH, PhrasePair};
use crate::counts::Weight;
use crate::syntax::Span;

const NONE: u32 = u32::MAX;

/// A repeat nearly always comes soon. One that is missed is left for the sorter to find.
const RECENT: usize = 1 << 13;

#[derive(Clone, Copy, Default)]
struct Rule {
    signature: u128,
    weight: Weight,
    /// The latest of its choices.
    last: u32,
}

pub struct Combiner {
    boundaries: Vec<[u128; 2]>,
    /// The last is for no phrase pair.
    phrases: Vec<(u128, Span)>,
    /// The rule that last had a signature with these low bits. It may be left from other choices.
    recent: Box<[u16; RECENT]>,
    rules: Vec<Rule>,
    /// For each choice, its rule's choice before it.
    previous: Vec<u32>,
}

/// One rule and the choices that give it.
#[derive(Clone, Copy)]
pub struct Combined<'a> {
    choices: &'a Choices<'a>,
    previous: &'a [u32],
    last: u32,
    pub gaps: usize,
    pub weight: Weight,
}

impl<'a> Combined<'a> {
    /// A rule of one choice, for a caller that wants only its key.
    pub fn alone(choices: &'a Choices) -> Self {
        Self { choices, previous: &[NONE], last: 0, gaps: choices.gaps(choices.members), weight: 1 }
    }

    /// The root and then the gaps of any one choice.
    #[inline(always)]
    pub fn members(self) -> &'a [u32] {
        &self.choices.members[self.last as usize * self.choices.width..][..=self.gaps]
    }

    /// The members of each choice, with its weight.
    #[inline(always)]
    pub fn choices(mut self) -> impl Iterator<Item = (&'a [u32], Weight)> {
        std::iter::from_fn(move || {
            let (previous, members) = (*self.previous.get(self.last as usize)?, self.members());
            self.last = previous;
            Some((members, self.choices.weights[members[0] as usize]))
        })
    }
}

impl Combiner {
    pub fn new() -> Self {
        const { assert!(BATCH <= u16::MAX as usize) };
        let (boundaries, phrases) = Default::default();
        let (rules, previous) = (vec![Rule::default(); BATCH], vec![NONE; BATCH]);
        Self { boundaries, phrases, recent: Box::new([0; _]), rules, previous }
    }

    pub fn load(&mut self, phrases: &[PhrasePair], lengths: [usize; 2]) {
        for position in self.boundaries.len()..=lengths[0].max(lengths[1]) {
            let hash = |side: u64| xxh3_128(&(2 * position as u64 + side).to_le_bytes());
            self.boundaries.push([hash(0), hash(1)]);
        }
        let edges = |span: Span, side: usize| {
            self.boundaries[span.start()][side] ^ self.boundaries[span.end()][side]
        };
        self.phrases.clear();
        self.phrases
            .extend(phrases.iter().map(|p| (edges(p.source, 0) ^ edges(p.target, 1), p.source)));
        self.phrases.push((0, Span { start: u16::MAX, end: 0 }));
    }

    /// Visits the rules of at most [`BATCH`] choices.
    #[inline(always)]
    pub fn combine(&mut self, choices: &Choices, mut visit: impl FnMut(Combined)) {
        let count = self.add_up(choices);
        for &Rule { weight, last, .. } in &self.rules[..count] {
            let gaps =
                choices.gaps(&choices.members[last as usize * choices.width..][..choices.width]);
            visit(Combined { choices, previous: &self.previous, last, gaps, weight });
        }
    }

    #[inline(never)]
    fn add_up(&mut self, choices: &Choices) -> usize {
        // The usual width gets a loop of its own.
        match choices.width {
            MIN_WIDTH => self.add_up_wide(choices, MIN_WIDTH),
            width => self.add_up_wide(choices, width),
        }
    }

    /// Fills `rules`, and returns how many there are. Each choice is written down as a new rule, which
    /// is kept only if it is one.
    #[inline(always)]
    fn add_up_wide(&mut self, choices: &Choices, width: usize) -> usize {
        let (rules, phrases, mut count) = (&mut self.rules[..BATCH], &self.phrases[..], 0);
        let (mut rest, weights, previous) =
            (choices.members, choices.weights, &mut self.previous[..BATCH]);
        for (index, previous) in previous.iter_mut().enumerate() {
            let Some(members) = rest.split_off(..width) else { break };
            let signature = signature(phrases, members);
            let recent = &mut self.recent[signature as usize % RECENT];
            rules[count] = Rule { signature, weight: 0, last: NONE };
            let known = usize::from(*recent).min(count);
            let at = select_unpredictable(rules[known].signature == signature, known, count);
            let rule = &mut rules[at];
            rule.weight += weights[members[0] as usize];
            *previous = std::mem::replace(&mut rule.last, index as u32);
            *recent = at as u16;
            count += usize::from(at == count);
        }
        count
    }
}

#[inline(always)]
fn signature(phrases: &[(u128, Span)], members: &[u32]) -> u128 {
    let (first, rest) = members.split_at(MIN_WIDTH);
    let (mut signature, whole) = phrases[first[0] as usize];
    let mut add = |gap: u32| {
        let (hash, span) = phrases[gap as usize];
        // At most one gap is at each edge.
        signature ^= hash
            ^ (u128::from(span.start == whole.start) | u128::from(span.end == whole.end) << 64);
    };
    add(first[1]);
    add(first[2]);
    rest.iter().copied().for_each(add);
    signature
}
