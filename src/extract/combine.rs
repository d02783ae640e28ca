//! Adds up, within one sentence pair, the choices of gaps that give the same rule.
//!
//! A gap at the edge of a rule can usually have several widths, so about half of all choices repeat
//! another. Catching them here spares spelling, sending and sorting them.
//!
//! Two choices give the same rule and alignment if they leave the same word positions and have
//! gaps at the same source edges: corresponding gaps then share a link, which fixes their place in
//! the target. A set of positions is named by the XOR of a 128-bit hash of each of its boundaries.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use xxhash_rust::xxh3::xxh3_128;

use super::PhrasePair;
use crate::counts::Weight;
use crate::syntax::Span;

const NONE: u32 = u32::MAX;

struct Rule {
    signature: u128,
    weight: Weight,
    /// The latest of its choices.
    last: u32,
    gaps: u32,
}

struct Link {
    /// Where the choice starts in `Combiner::members`.
    start: u32,
    /// The rule's choice before this one.
    previous: u32,
    weight: Weight,
}

#[derive(Default)]
pub struct Combiner {
    /// Whether every choice is wanted, or only one for each rule.
    keeps_all: bool,
    boundaries: Vec<[u128; 2]>,
    phrases: Vec<(u128, Span)>,
    index: HashTable<u32>,
    rules: Vec<Rule>,
    links: Vec<Link>,
    /// For each choice, the root and then the gaps.
    members: Vec<u32>,
}

/// One rule and the choices that give it.
#[derive(Clone, Copy)]
pub struct Combined<'a> {
    combiner: &'a Combiner,
    last: u32,
    pub gaps: usize,
    pub weight: Weight,
}

impl<'a> Combined<'a> {
    /// Each choice as its root followed by its gaps, with its weight. There is at least one.
    #[inline(always)]
    pub fn choices(self) -> impl Iterator<Item = (&'a [u32], Weight)> {
        let mut next = self.last;
        std::iter::from_fn(move || {
            let link = self.combiner.links.get(next as usize)?;
            next = link.previous;
            Some((&self.combiner.members[link.start as usize..][..=self.gaps], link.weight))
        })
    }
}

impl Combiner {
    pub fn new(keeps_all: bool) -> Self {
        Self { keeps_all, ..Self::default() }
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
    }

    /// The number of choices held.
    #[inline(always)]
    pub fn choices(&self) -> usize {
        self.links.len()
    }

    #[inline(always)]
    pub fn add(&mut self, root: u32, gaps: &[u32], weight: Weight) {
        let (mut signature, whole) = self.phrases[root as usize];
        let mut edges = 0;
        for &gap in gaps {
            let (hash, span) = self.phrases[gap as usize];
            signature ^= hash;
            edges |= u8::from(span.start == whole.start) | u8::from(span.end == whole.end) << 1;
        }
        let index = self.rule_for(signature ^ u128::from(edges), edges);
        let rule = &mut self.rules[index];
        rule.weight += weight;
        if self.keeps_all || rule.last == NONE {
            let start = self.members.len() as u32;
            let previous = std::mem::replace(&mut rule.last, self.links.len() as u32);
            self.links.push(Link { start, previous, weight });
            rule.gaps = gaps.len() as u32;
            self.members.push(root);
            gaps.iter().for_each(|&gap| self.members.push(gap));
        }
    }

    #[inline(always)]
    fn rule_for(&mut self, signature: u128, edges: u8) -> usize {
        let rules = &mut self.rules;
        // With no gap at an edge a repeat is rare, and is left for the sorter to find.
        if edges != 0 {
            let is_it = |&rule: &u32| rules[rule as usize].signature == signature;
            let hash = |&rule: &u32| rules[rule as usize].signature as u64;
            match self.index.entry(signature as u64, is_it, hash) {
                Entry::Occupied(known) => return *known.get() as usize,
                Entry::Vacant(new) => new.insert(rules.len() as u32),
            };
        }
        rules.push(Rule { signature, weight: 0, last: NONE, gaps: 0 });
        rules.len() - 1
    }

    /// One choice as a rule of its own. No others may be held.
    pub fn alone(&mut self, root: u32, gaps: &[u32]) -> Combined<'_> {
        self.links.clear();
        self.links.push(Link { start: 0, previous: NONE, weight: 1 });
        self.members.clear();
        self.members.extend([root].iter().chain(gaps));
        Combined { combiner: self, last: 0, gaps: gaps.len(), weight: 1 }
    }

    /// Visits the rules, and forgets them.
    pub fn drain(&mut self, mut visit: impl FnMut(Combined)) {
        for rule in &self.rules {
            visit(Combined {
                combiner: self,
                last: rule.last,
                gaps: rule.gaps as usize,
                weight: rule.weight,
            });
        }
        self.index.clear();
        self.rules.clear();
        self.links.clear();
        self.members.clear();
    }
}
