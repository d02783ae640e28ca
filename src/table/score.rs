//! Works out the four scores of a stored rule.

use schemars::JsonSchema;

use super::lexicon::{Lexicon, RecentPairs};
use super::winner::labels;
use super::{StoredRule, Unpacked};
use crate::corpus::{Link, Side};
use crate::counts::{Weight, weight};
use crate::extract::GrammarKind;
use crate::extract::labelled::Node;
use crate::extract::rule::Symbol;

/// A rule fires the feature of the first bin that its count does not exceed, if any.
pub const COUNT_BINS: [(f64, &str); 5] = [
    (0.1, "count_bin0"),
    (0.3, "count_bin1"),
    (1.0, "count_bin2"),
    (3.0, "count_bin3"),
    (10.0, "count_bin4"),
];

#[derive(Clone, Copy, Default, JsonSchema)]
pub struct Scores {
    /// The count over the total count of the target side, gap numbers ignored.
    pub p_f_given_e: f64,
    /// The product over source words of the mean w(f|e) of each word's links.
    pub lex_f_given_e: f64,
    /// The count over the total count of the source side.
    pub p_e_given_f: f64,
    /// The product over target words of the mean w(e|f) of each word's links.
    pub lex_e_given_f: f64,
}

impl Scores {
    pub const NAMES: [&str; 4] = ["p_f_given_e", "lex_f_given_e", "p_e_given_f", "lex_e_given_f"];

    /// In the order of [`Self::NAMES`], which is also Moses'.
    pub fn values(&self) -> [f64; 4] {
        [self.p_f_given_e, self.lex_f_given_e, self.p_e_given_f, self.lex_e_given_f]
    }
}

/// A rule with everything that an export may show.
pub struct ScoredRule<'a> {
    /// By [`Side`]. Gaps are numbered from 1, in source order, on both.
    pub sides: &'a [Vec<Symbol>; 2],
    pub gaps: usize,
    /// The links between words, as symbol positions, in order.
    pub links: &'a [Link],
    labelling: &'a [u8],
    /// A dependency rule's packed source side.
    pub nodes: &'a [u8],
    /// An `exact` rule's packed fragments, if they were asked for.
    pub fragments: &'a [u8],
    pub count: f64,
    pub source_total: f64,
    pub target_total: f64,
    pub scores: Scores,
    /// If false, the rule before this one had the same source side.
    pub opens_source: bool,
}

impl<'a> ScoredRule<'a> {
    /// A position in [`COUNT_BINS`].
    pub fn count_bin(&self) -> Option<usize> {
        COUNT_BINS.iter().position(|bin| self.count <= bin.0 * (1.0 + 1e-6))
    }

    pub fn has_labels(&self) -> bool {
        !self.labelling.is_empty()
    }

    /// The position of a dependency rule's head among its source symbols. A floating structure has none.
    pub fn head(&self) -> Option<usize> {
        Node::all(self.nodes).position(|node| node == Node::Head)
    }

    /// The packed labels of the root on both sides, if it has any.
    pub fn root_labels(&self) -> Option<&'a [u8]> {
        let length = |side| self.labels(side).next().map(<[u8]>::len);
        Some(&self.labelling[..length(Side::Source)? + length(Side::Target)?])
    }

    /// The packed label of the root and then of each gap. A grammar without labels has none.
    pub fn labels(&self, side: Side) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        labels(self.labelling, side)
    }
}

/// Scores one rule after another, keeping its buffers.
pub struct Scorer<'a> {
    pairs: RecentPairs<'a>,
    rule: Unpacked,
    /// For each side and symbol, the sum of its links' probabilities, and their number.
    sums: [Vec<(f32, f32)>; 2],
}

impl<'a> Scorer<'a> {
    pub fn new(kind: GrammarKind, lexicon: &'a Lexicon) -> Self {
        Self {
            pairs: RecentPairs::new(lexicon),
            rule: Unpacked::new(kind),
            sums: Default::default(),
        }
    }

    #[inline]
    pub fn score<'b>(&'b mut self, stored: StoredRule<'b>, target_total: Weight) -> ScoredRule<'b> {
        self.rule.load(stored);
        let [lex_f_given_e, lex_e_given_f] = self.lexical_weights();
        let [count, source_total, target_total] =
            [stored.count, stored.source_total, target_total].map(weight::to_count);
        let (p_f_given_e, p_e_given_f) = (count / target_total, count / source_total);
        ScoredRule {
            sides: &self.rule.sides,
            gaps: self.rule.gaps,
            links: &self.rule.links,
            labelling: self.rule.labelling(stored),
            nodes: if self.rule.kind.is_dependency() { stored.fields.source } else { &[] },
            fragments: if self.rule.kind.keeps_fragments() { stored.detail } else { &[] },
            count,
            source_total,
            target_total,
            scores: Scores { p_f_given_e, lex_f_given_e, p_e_given_f, lex_e_given_f },
            opens_source: stored.opens_source,
        }
    }

    #[inline(always)]
    fn lexical_weights(&mut self) -> [f64; 2] {
        for (sums, symbols) in self.sums.iter_mut().zip(&self.rule.sides) {
            sums.clear();
            sums.resize(symbols.len(), (0.0, 0.0));
        }
        for link in &self.rule.links {
            let at = [usize::from(link.source), usize::from(link.target)];
            let word =
                |side: usize| self.rule.sides[side][at[side]].word().expect("links join words");
            for (side, probability) in self.pairs.get(word(0), word(1)).into_iter().enumerate() {
                let (sum, links) = &mut self.sums[side][at[side]];
                (*sum, *links) = (*sum + probability, *links + 1.0);
            }
        }
        [0, 1].map(|side| {
            let mean = |(symbol, &(sum, links)): (&Symbol, &(f32, f32))| match symbol.word() {
                Some(word) if links == 0.0 => self.pairs.lexicon.given_null(side, word),
                Some(_) => sum / links,
                None => 1.0,
            };
            self.rule.sides[side].iter().zip(&self.sums[side]).map(mean).map(f64::from).product()
        })
    }
}
