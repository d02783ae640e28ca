//! Rules as the search uses them.
//!
//! The rules of one source side share a few flat arrays, so that a rule needs no allocation of its
//! own. A [`Rule`] is a view into those arrays.

use smallvec::SmallVec;

use super::feature::{Feature, Weights};
use super::label_trie::Branch;
use super::name::{Labels, Name};
use crate::classify::Competitors;
use crate::corpus::{Link, WordId};
use crate::support::bytes::prefetch;

/// A symbol of a target side. Gaps are numbered from 0, in source order.
#[derive(Clone, Copy)]
pub enum Token<W = Name> {
    Word(W),
    Gap(u32),
}

impl<W> Token<W> {
    pub fn word(self) -> Option<W> {
        if let Self::Word(word) = self { Some(word) } else { None }
    }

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

fn parts_of(target: &[Token<WordId>]) -> impl Iterator<Item = &[Token<WordId>]> {
    target.chunk_by(|a, b| matches!((a, b), (Token::Word(_), Token::Word(_))))
}

/// Where a rule ends in each array of its set. It starts where the rule before it ends.
#[derive(Clone, Copy, Default)]
pub(super) struct RuleEnds {
    target: u32,
    links: u32,
    labels: u32,
    features: u32,
    lm_target: u32,
}

/// A rule's index in its set, with its score before its gaps are filled.
#[derive(Clone, Copy)]
pub struct RankedRule {
    pub score: f32,
    pub index: u32,
}

/// Adjacent rules of a set, whose gaps take the same labels.
pub(super) struct Group {
    pub gap_labels: SmallVec<[Labels; 3]>,
    /// The index after its last rule.
    pub end: u32,
}

/// Where a rule is among those that rule selection chooses between.
#[derive(Clone, Copy)]
pub struct SelectionSlot {
    /// An index into [`RuleSet::competitors`].
    pub group: u32,
    /// The rule's index in that group.
    pub index: u32,
}

/// The best rules of one source side.
#[derive(Default)]
pub struct RuleSet {
    pub(super) ends: Vec<RuleEnds>,
    pub(super) target: Vec<Token>,
    pub(super) links: Vec<Link>,
    pub(super) labels: Vec<Labels>,
    pub(super) features: Vec<(Feature, f32)>,
    /// Each rule's target side as the first language model sees it, then as the second does, and so on.
    pub(super) lm_target: Vec<Token<WordId>>,
    /// For each rule and language model, the base-10 log probability of the rule's words, with no
    /// context from its gaps.
    pub(super) lm_scores: Vec<f32>,
    /// Empty if the gaps take any labels.
    pub(super) groups: Vec<Group>,
    /// The rules within the limit, grouped by the labels of their gaps, and best first in each group.
    pub ranked: Vec<RankedRule>,
    /// The score of the best rule.
    pub best: f32,
    /// Whether some rule's root is other than `X`.
    pub has_labelled_root: bool,
    /// Empty if `groups` is.
    pub label_trie: Vec<Branch>,
    /// The groups of rules that rule selection chooses between.
    pub competitors: Vec<Competitors>,
    /// One for each rule, or none if rule selection does not score this set.
    pub selection_slots: Vec<SelectionSlot>,
    /// For a BTG rule, whether it swaps its two gaps.
    pub is_inverted: Option<bool>,
}

impl RuleSet {
    pub fn rule(&self, index: u32) -> Rule<'_> {
        Rule { set: self, index: index as usize }
    }

    pub fn has_selection(&self) -> bool {
        !self.selection_slots.is_empty()
    }

    /// Starts to load into the processor's cache what the search is about to read.
    pub fn prefetch(&self) {
        prefetch(&self.ends, 0);
        prefetch(&self.lm_target, 0);
        if self.has_labelled_root {
            prefetch(&self.labels, 0);
        }
    }

    /// Makes a rule of all that has been added to the arrays since the last.
    pub(super) fn end_rule(&mut self) {
        self.ends.push(RuleEnds {
            target: self.target.len() as u32,
            links: self.links.len() as u32,
            labels: self.labels.len() as u32,
            features: self.features.len() as u32,
            lm_target: self.lm_target.len() as u32,
        });
    }

    /// Moves the rules, which are not yet ranked, to arrays that have no room to spare. These arrays keep theirs.
    pub(super) fn take_fitted(&mut self) -> Self {
        fn fitted<T: Copy>(array: &mut Vec<T>) -> Vec<T> {
            const USUAL_LEN: usize = 4096;
            let copy = array.to_vec();
            array.clear();
            array.shrink_to(USUAL_LEN);
            copy
        }
        Self {
            ends: fitted(&mut self.ends),
            target: fitted(&mut self.target),
            links: fitted(&mut self.links),
            labels: fitted(&mut self.labels),
            features: fitted(&mut self.features),
            lm_target: fitted(&mut self.lm_target),
            lm_scores: fitted(&mut self.lm_scores),
            groups: self.groups.drain(..).collect(),
            has_labelled_root: std::mem::take(&mut self.has_labelled_root),
            ..Self::default()
        }
    }

    /// An estimate of its size, for a cache's budget.
    pub fn heap_bytes(&self) -> usize {
        let arrays = [
            size_of_val(&*self.ends),
            size_of_val(&*self.target),
            size_of_val(&*self.links),
            size_of_val(&*self.labels),
            size_of_val(&*self.features),
            size_of_val(&*self.lm_target),
            size_of_val(&*self.lm_scores),
            size_of_val(&*self.groups),
            size_of_val(&*self.ranked),
            size_of_val(&*self.label_trie),
            size_of_val(&*self.selection_slots),
        ];
        let competitors: usize = self.competitors.iter().map(Competitors::heap_bytes).sum();
        // The allocator rounds each size up, by an eighth on average.
        (size_of::<Self>() + arrays.iter().sum::<usize>()) * 9 / 8 + competitors
    }
}

#[derive(Clone, Copy)]
pub struct Rule<'a> {
    pub set: &'a RuleSet,
    pub index: usize,
}

impl<'a> Rule<'a> {
    /// This rule's share of one of its set's arrays.
    fn slice<T>(self, all: &'a [T], end: impl Fn(&RuleEnds) -> u32) -> &'a [T] {
        let start = self.index.checked_sub(1).map_or(0, |before| end(&self.set.ends[before]));
        &all[start as usize..end(&self.set.ends[self.index]) as usize]
    }

    pub fn target(self) -> &'a [Token] {
        self.slice(&self.set.target, |end| end.target)
    }

    /// The links between words, as symbol positions.
    pub fn links(self) -> &'a [Link] {
        self.slice(&self.set.links, |end| end.links)
    }

    /// The labels of the root, and then of each gap. A glue rule has none.
    pub fn labels(self) -> &'a [Labels] {
        self.slice(&self.set.labels, |end| end.labels)
    }

    /// The labels of each gap, or none for a glue rule.
    pub fn gap_labels(self) -> &'a [Labels] {
        self.labels().get(1..).unwrap_or_default()
    }

    /// The features that depend on the rule alone. The language models' are not among them.
    pub fn features(self) -> &'a [(Feature, f32)] {
        self.slice(&self.set.features, |end| end.features)
    }

    /// The target side under one of so many language models. A *part* of it is a gap, or the words between gaps.
    pub fn parts(self, model: usize, models: usize) -> impl Iterator<Item = &'a [Token<WordId>]> {
        let all = self.slice(&self.set.lm_target, |end| end.lm_target);
        let len = if models == 1 { all.len() } else { all.len() / models };
        parts_of(&all[model * len..][..len])
    }

    /// Under each language model, the base-10 log probability of its words, with no context from its gaps.
    pub fn lm_score(self, model: usize, models: usize) -> f32 {
        self.set.lm_scores[self.index * models + model]
    }

    /// The weighted sum of its features and of its words' language-model scores.
    pub fn score(self, weights: &Weights, lm_weights: &[f32]) -> f32 {
        let lm_scores = &self.set.lm_scores[self.index * lm_weights.len()..];
        weights.dot(self.features())
            + lm_scores.iter().zip(lm_weights).map(|(score, weight)| score * weight).sum::<f32>()
    }
}
