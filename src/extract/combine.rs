//! Adds up, within one sentence pair, the choices of gaps that give the same rule.
//!
//! [`super::gaps`] defines a choice. When a rule starts or ends with a gap, the gap and the root can
//! usually grow together without changing the rule, so about half of all choices repeat another.
//! Adding them up here saves packing, sending and sorting the repeats.
//!
//! Two choices give the same rule and alignment if they keep the same word positions, and agree on
//! whether the source side starts with a gap and whether it ends with one. Their corresponding gaps
//! then share a link, which fixes the gaps' places in the target.
//!
//! A choice's *signature* is a 128-bit hash of just those facts. Each boundary between words has a
//! hash, and the signature is the XOR of those at which the root and the gaps start and end. A boundary
//! that two of them share cancels out, which leaves the boundaries of the words that are kept.

use std::hint::select_unpredictable;

use xxhash_rust::xxh3::xxh3_128;

use super::gaps::{Choices, MIN_WIDTH};
use super::{BATCH, PhrasePair};
use crate::counts::Weight;
use crate::syntax::Span;

/// Ends the linked list of a rule's choices.
const NO_CHOICE: u32 = u32::MAX;

/// A small cache is enough, since a repeat nearly always comes soon after the choice that it repeats.
/// A miss does no harm: the sorter adds the two up later.
const CACHE_SIZE: usize = 1 << 13;

/// The running total of the choices with one signature.
#[derive(Clone, Copy, Default)]
struct RuleSum {
    signature: u128,
    weight: Weight,
    /// The head of the linked list of its choices.
    last_choice: u32,
}

/// Groups choices by rule, keeping its buffers between sentence pairs.
pub struct Combiner {
    /// For each boundary between words, its hash in the source and in the target.
    boundary_hashes: Vec<[u128; 2]>,
    /// For each phrase pair, the XOR of its four boundaries' hashes, and its source span. One more
    /// entry, for [`Choices::none`], leaves a signature unchanged.
    phrases: Vec<(u128, Span)>,
    /// By the low bits of a signature, the latest of `rules` that had them. It is never cleared, so
    /// an entry is only a guess until the whole signature has been compared.
    cache: Box<[u16; CACHE_SIZE]>,
    rules: Vec<RuleSum>,
    /// For each choice, the one before it that gave the same rule.
    previous_choice: Vec<u32>,
}

/// One rule and the choices that give it.
#[derive(Clone, Copy)]
pub struct Combined<'a> {
    choices: &'a Choices<'a>,
    previous_choice: &'a [u32],
    last_choice: u32,
    /// How many gaps it has.
    pub gaps: usize,
    /// The sum over its choices.
    pub weight: Weight,
}

impl<'a> Combined<'a> {
    /// The rule of a list of one choice. Its weight is a placeholder, so only its key is of use.
    pub fn alone(choices: &'a Choices) -> Self {
        let gaps = choices.gaps(choices.members);
        Self { choices, previous_choice: &[NO_CHOICE], last_choice: 0, gaps, weight: 1 }
    }

    /// The root and then the gaps of one of its choices. Any of them gives the key and the alignment.
    #[inline]
    pub fn members(self) -> &'a [u32] {
        &self.choices.members[self.last_choice as usize * self.choices.width..][..=self.gaps]
    }

    /// The members and the weight of each of its choices, whose labels may differ.
    #[inline]
    pub fn choices(mut self) -> impl Iterator<Item = (&'a [u32], Weight)> {
        std::iter::from_fn(move || {
            let previous = *self.previous_choice.get(self.last_choice as usize)?;
            let members = self.members();
            self.last_choice = previous;
            Some((members, self.choices.weights[members[0] as usize]))
        })
    }
}

impl Combiner {
    pub fn new() -> Self {
        const { assert!(BATCH <= u16::MAX as usize, "the cache holds a rule's index in 16 bits") };
        Self {
            boundary_hashes: Vec::new(),
            phrases: Vec::new(),
            cache: Box::new([0; _]),
            rules: vec![RuleSum::default(); BATCH],
            previous_choice: vec![NO_CHOICE; BATCH],
        }
    }

    /// Takes in the phrase pairs of a sentence pair whose sides have these `lengths`.
    pub fn load(&mut self, phrases: &[PhrasePair], lengths: [usize; 2]) {
        for boundary in self.boundary_hashes.len()..=lengths[0].max(lengths[1]) {
            let hash = |side: u64| xxh3_128(&(2 * boundary as u64 + side).to_le_bytes());
            self.boundary_hashes.push([hash(0), hash(1)]);
        }
        let hash = |span: Span, side: usize| {
            self.boundary_hashes[span.start()][side] ^ self.boundary_hashes[span.end()][side]
        };
        self.phrases.clear();
        self.phrases
            .extend(phrases.iter().map(|p| (hash(p.source, 0) ^ hash(p.target, 1), p.source)));
        self.phrases.push((0, Span { start: u16::MAX, end: 0 }));
    }

    /// Visits the rules of at most [`BATCH`] choices.
    #[inline]
    pub fn combine(&mut self, choices: &Choices, mut visit: impl FnMut(Combined)) {
        let count = self.add_up(choices);
        let previous_choice = &self.previous_choice;
        for &RuleSum { weight, last_choice, .. } in &self.rules[..count] {
            let members = &choices.members[last_choice as usize * choices.width..][..choices.width];
            let gaps = choices.gaps(members);
            visit(Combined { choices, previous_choice, last_choice, gaps, weight });
        }
    }

    /// Fills the start of `rules`, and returns how many there are.
    #[inline(never)]
    fn add_up(&mut self, choices: &Choices) -> usize {
        // The first arm compiles the loop for a constant width, which the default limits have.
        match choices.width {
            MIN_WIDTH => self.add_up_with_width(choices, MIN_WIDTH),
            width => self.add_up_with_width(choices, width),
        }
    }

    /// The processor cannot predict whether a choice is a repeat, so the loop does not branch on it. It
    /// always writes an empty rule after the last, and counts it only if the choice is added to it.
    #[inline]
    fn add_up_with_width(&mut self, choices: &Choices, width: usize) -> usize {
        let (rules, phrases, mut count) = (&mut self.rules[..BATCH], &self.phrases[..], 0);
        let (mut rest, weights) = (choices.members, choices.weights);
        for (choice, previous) in self.previous_choice[..BATCH].iter_mut().enumerate() {
            let Some(members) = rest.split_off(..width) else { break };
            let signature = signature(phrases, members);
            let cached = &mut self.cache[signature as usize % CACHE_SIZE];
            rules[count] = RuleSum { signature, weight: 0, last_choice: NO_CHOICE };
            // An entry left from an earlier batch may point past this batch's rules.
            let guess = usize::from(*cached).min(count);
            let index = select_unpredictable(rules[guess].signature == signature, guess, count);
            let rule = &mut rules[index];
            rule.weight += weights[members[0] as usize];
            *previous = std::mem::replace(&mut rule.last_choice, choice as u32);
            *cached = index as u16;
            count += usize::from(index == count);
        }
        count
    }
}

fn signature(phrases: &[(u128, Span)], members: &[u32]) -> u128 {
    let (first, rest) = members.split_at(MIN_WIDTH);
    let (mut signature, root) = phrases[first[0] as usize];
    let mut add_gap = |gap: u32| {
        let (hash, span) = phrases[gap as usize];
        signature ^= hash ^ edge_flags(span, root);
    };
    add_gap(first[1]);
    add_gap(first[2]);
    rest.iter().copied().for_each(add_gap);
    signature
}

/// Bit 0 says whether the gap starts the source side, and bit 64 whether it ends it. Only one gap can
/// do each, so the flags never cancel.
fn edge_flags(gap: Span, root: Span) -> u128 {
    u128::from(gap.start == root.start) | u128::from(gap.end == root.end) << 64
}
