//! Rules as the search uses them. Those of one source side are stored together, in a few arrays.

use std::ops::Range;
use std::sync::Arc;

use super::{Feature, Name};
use crate::classify::Rivals;
use crate::corpus::Link;
use crate::lm::State;
use crate::support::bytes::prefetch;

/// A symbol of a target side. Gaps are numbered from 0, in source order.
#[derive(Clone, Copy)]
pub enum Token<W = Name> {
    Word(W),
    Gap(u32),
}

impl<W> Token<W> {
    pub fn gap(self) -> Option<usize> {
        if let Self::Gap(gap) = self { Some(gap as usize) } else { None }
    }

    pub fn map<V>(self, convert: impl FnOnce(W) -> V) -> Token<V> {
        match self {
            Self::Word(word) => Token::Word(convert(word)),
            Self::Gap(gap) => Token::Gap(gap),
        }
    }
}

/// A source and a target label.
pub type Labels = [Name; 2];

/// A target side to the language models: gaps, and stretches of words that are already scored.
#[derive(Clone, Copy)]
pub enum Piece {
    /// Where the stretch's state for each model starts in [`RuleSet::states`].
    Words(u32),
    Gap(u32),
}

/// Where a rule's parts start in the arrays of its set.
#[derive(Clone, Copy, Default)]
pub(super) struct Bounds {
    target: u32,
    links: u32,
    labels: u32,
    features: u32,
    pieces: u32,
}

/// A node of the trie that finds rules by the labels of their gaps.
#[derive(Clone)]
pub struct Branch {
    /// Those that the next gap must have.
    pub labels: Labels,
    /// The score of the best rule below.
    pub best: f32,
    /// Branches, or after the last gap a range of [`RuleSet::ranked`].
    pub below: Range<u32>,
}

/// The best rules of one source side.
#[derive(Default)]
pub struct RuleSet {
    /// For each rule, where it ends.
    pub(super) ends: Vec<Bounds>,
    pub(super) target: Vec<Token>,
    pub(super) links: Vec<Link>,
    pub(super) labels: Vec<Labels>,
    pub(super) features: Vec<(Feature, f32)>,
    pub(super) pieces: Vec<Piece>,
    pub states: Vec<State>,
    /// For each rule and model, the base-10 log probability of its stretches, each taken alone.
    pub(super) lm_scores: Vec<f32>,
    /// Each rule's score and position. Those that take the same labels are together, best first.
    pub ranked: Vec<(f32, u32)>,
    pub best: f32,
    /// The first is the root. There are none if the rules take any labels.
    pub branches: Vec<Branch>,
    /// With rule selection: the sets of competitors, and for each rule its set and its place there.
    pub rivals: Vec<Rivals>,
    pub places: Vec<(u32, u32)>,
    /// For a BTG rule, whether it inverts.
    pub inverts: Option<bool>,
}

pub type Rules = Arc<RuleSet>;

impl RuleSet {
    #[inline(always)]
    pub fn rule(&self, index: u32) -> Rule<'_> {
        Rule { set: self, index: index as usize }
    }

    /// Starts to fetch what the search reads of the rules.
    pub fn prefetch(&self) {
        prefetch(&self.ends, 0);
        prefetch(&self.pieces, 0);
        (0..self.states.len().min(8)).for_each(|at| prefetch(&self.states, at));
    }

    /// Makes a rule of all that has been added to the arrays since the last.
    pub(super) fn end_rule(&mut self) -> u32 {
        self.ends.push(Bounds {
            target: self.target.len() as u32,
            links: self.links.len() as u32,
            labels: self.labels.len() as u32,
            features: self.features.len() as u32,
            pieces: self.pieces.len() as u32,
        });
        self.ends.len() as u32 - 1
    }

    pub fn heap_bytes(&self) -> usize {
        /// The set, and the allocator's overhead.
        const FIXED: usize = 600;
        const EACH_RULE: usize = 150;
        let rivals: usize = self.rivals.iter().map(Rivals::heap_bytes).sum();
        let large = self.states.capacity() * size_of::<State>()
            + self.features.capacity() * size_of::<(Feature, f32)>();
        FIXED + EACH_RULE * self.ends.len() + rivals + large
    }

    /// Builds the trie over groups, each given as its gaps' labels and its range of `ranked`.
    pub(super) fn index(&mut self, groups: &mut [(Vec<Labels>, Range<u32>)]) {
        // Best first, so that the search can stop at the first branch that is too poor.
        groups.sort_by(|a, b| {
            self.ranked[b.1.start as usize].0.total_cmp(&self.ranked[a.1.start as usize].0)
        });
        let groups: Vec<_> = groups.iter().collect();
        self.branches.push(Branch { labels: groups[0].0[0], best: self.best, below: 0..0 });
        self.branches[0].below = self.branch(&groups, 0);
    }

    fn branch(&mut self, groups: &[&(Vec<Labels>, Range<u32>)], gap: usize) -> Range<u32> {
        if gap == groups[0].0.len() {
            return groups[0].1.clone();
        }
        let (mut parts, mut places) = (Vec::<Vec<_>>::new(), hashbrown::HashMap::new());
        for &group in groups {
            let place = *places.entry(group.0[gap]).or_insert(parts.len());
            parts.resize(parts.len().max(place + 1), Vec::new());
            parts[place].push(group);
        }
        let first = self.branches.len();
        for part in &parts {
            let best = self.ranked[part[0].1.start as usize].0;
            self.branches.push(Branch { labels: part[0].0[gap], best, below: 0..0 });
        }
        for (index, part) in parts.iter().enumerate() {
            self.branches[first + index].below = self.branch(part, gap + 1);
        }
        first as u32..(first + parts.len()) as u32
    }
}

#[derive(Clone, Copy)]
pub struct Rule<'a> {
    pub set: &'a RuleSet,
    pub index: usize,
}

impl<'a> Rule<'a> {
    #[inline(always)]
    fn part<T>(self, all: &'a [T], end: impl Fn(&Bounds) -> u32) -> &'a [T] {
        let start = self.index.checked_sub(1).map_or(0, |before| end(&self.set.ends[before]));
        &all[start as usize..end(&self.set.ends[self.index]) as usize]
    }

    #[inline]
    pub fn target(self) -> &'a [Token] {
        self.part(&self.set.target, |end| end.target)
    }

    /// Between words, as symbol positions.
    pub fn links(self) -> &'a [Link] {
        self.part(&self.set.links, |end| end.links)
    }

    /// The root's, then each gap's. Glue has none.
    #[inline]
    pub fn labels(self) -> &'a [Labels] {
        self.part(&self.set.labels, |end| end.labels)
    }

    /// Those that depend on nothing but the rule, less the language models'.
    #[inline]
    pub fn features(self) -> &'a [(Feature, f32)] {
        self.part(&self.set.features, |end| end.features)
    }

    #[inline(always)]
    pub fn pieces(self) -> &'a [Piece] {
        self.part(&self.set.pieces, |end| end.pieces)
    }

    /// What its own features and words add to a derivation.
    pub fn score(self, weights: &super::Weights, lm_weights: &[f32]) -> f32 {
        let lm_scores = &self.set.lm_scores[self.index * lm_weights.len()..];
        weights.dot(self.features())
            + lm_scores.iter().zip(lm_weights).map(|(s, w)| s * w).sum::<f32>()
    }
}
