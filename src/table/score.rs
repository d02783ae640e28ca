//! Works out the four scores of a stored rule.
//!
//! Fetching, unpacking and scoring a rule are forced inline, which saves 6% of the instructions of
//! a Moses export.

use schemars::JsonSchema;

use super::lexicon::{Lexicon, WordPair, word_pair};
use super::notes::{Figures, Notes};
use super::soundness::Malformed;
use super::winner::labels;
use super::{StoredRule, Unpacked};
use crate::corpus::{Link, Side};
use crate::counts::{Weight, weight};
use crate::extract::GrammarKind;
use crate::extract::labelled::Node;
use crate::extract::rule::Symbol;
use crate::support::bytes::Buffer;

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
    pub sides: [&'a [Symbol]; 2],
    pub gaps: usize,
    /// The links between words, as symbol positions, in order.
    pub links: &'a [Link],
    labelling: &'a [u8],
    /// A dependency rule's packed source side.
    pub nodes: &'a [u8],
    /// An `exact` rule's packed fragments, if they were asked for.
    pub fragments: &'a [u8],
    pub notes: Notes<'a>,
    pub count: f64,
    pub source_total: f64,
    pub target_total: f64,
    pub scores: Scores,
}

impl<'a> ScoredRule<'a> {
    /// An index into [`COUNT_BINS`].
    pub fn count_bin(&self) -> Option<usize> {
        COUNT_BINS.iter().position(|(limit, _)| self.count <= limit * (1.0 + 1e-6))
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

/// The translation probabilities of one symbol's links.
#[derive(Clone, Copy, Default)]
struct LinkSum {
    probability: f32,
    links: f32,
}

/// Scores one rule after another, keeping its buffers.
///
/// Each rule takes two steps, [`Self::load`] and [`Self::score`], so that the caller can do other
/// work while the lexicon's entries arrive from memory.
pub struct Scorer<'a> {
    lexicon: &'a Lexicon,
    rule: Unpacked,
    /// The words of each link.
    pairs: Buffer<WordPair>,
    /// For each side, one for each symbol. All are zero between rules.
    sums: [Vec<LinkSum>; 2],
}

impl<'a> Scorer<'a> {
    pub fn new(kind: GrammarKind, lexicon: &'a Lexicon) -> Self {
        let (pairs, sums) = Default::default();
        Self { lexicon, rule: Unpacked::new(kind), pairs, sums }
    }

    /// Unpacks the next rule, and starts to fetch its words' probabilities.
    #[inline(always)]
    pub fn load(&mut self, stored: StoredRule) {
        self.rule.load_for_scoring(stored);
        let (source, target, links) =
            (&self.rule.sides[0][..], &self.rule.sides[1][..], &self.rule.links[..]);
        let (lexicon, mut are_links) = (self.lexicon, true);
        self.pairs.refill(
            links.len(),
            #[inline(always)]
            |pairs| {
                for (pair, link) in pairs.iter_mut().zip(links) {
                    let (Some(&Symbol::Word(source)), Some(&Symbol::Word(target))) = (
                        source.get(usize::from(link.source)),
                        target.get(usize::from(link.target)),
                    ) else {
                        std::hint::cold_path();
                        are_links = false;
                        break;
                    };
                    *pair = word_pair(source, target);
                    lexicon.ask(*pair);
                }
                links.len()
            },
        );
        if !are_links {
            self.rule.reject(stored.soundness);
        }
    }

    /// Scores the rule that was loaded, unless it is malformed.
    #[inline(always)]
    pub fn score<'b>(
        &'b mut self,
        stored: StoredRule<'b>,
        target_total: Weight,
    ) -> Result<ScoredRule<'b>, Malformed> {
        let [lex_f_given_e, lex_e_given_f] = self.lexical_weights();
        if self.rule.is_malformed || lex_f_given_e.is_nan() || lex_e_given_f.is_nan() {
            std::hint::cold_path();
            return Err(Malformed("rule"));
        }
        let Figures { smoothing, source_total, target_total } = stored.figures(target_total);
        let [count, source_total, target_total] =
            [stored.count, source_total, target_total].map(weight::to_count);
        let smoothed = count * f64::from(smoothing);
        let (p_f_given_e, p_e_given_f) = (smoothed / target_total, smoothed / source_total);
        Ok(ScoredRule {
            sides: [&self.rule.sides[0], &self.rule.sides[1]],
            gaps: self.rule.gaps,
            links: &self.rule.links,
            labelling: self.rule.labelling(stored),
            nodes: self.rule.nodes(stored),
            fragments: self.rule.fragments(stored),
            notes: stored.notes,
            count,
            source_total,
            target_total,
            scores: Scores { p_f_given_e, lex_f_given_e, p_e_given_f, lex_e_given_f },
        })
    }

    /// The lexical weights of the source side and of the target side.
    #[inline(never)]
    fn lexical_weights(&mut self) -> [f64; 2] {
        let (source, target) = (&self.rule.sides[0][..], &self.rule.sides[1][..]);
        let [source_sums, target_sums] = &mut self.sums;
        let sums = [first_sums(source_sums, source.len()), first_sums(target_sums, target.len())];
        for (link, &pair) in self.rule.links.iter().zip(self.pairs.iter()) {
            let (at, probabilities) =
                ([usize::from(link.source), usize::from(link.target)], self.lexicon.get(pair));
            for side in 0..2 {
                let sum = &mut sums[side][at[side]];
                sum.probability += probabilities[side];
                sum.links += 1.0;
            }
        }
        let unlinked = &self.lexicon.unlinked;
        [product(source, sums[0], &unlinked[0]), product(target, sums[1], &unlinked[1])]
    }
}

/// The first `len` sums, of which any new ones are zero.
fn first_sums(sums: &mut Vec<LinkSum>, len: usize) -> &mut [LinkSum] {
    if sums.len() < len {
        sums.resize(len, LinkSum::default());
    }
    &mut sums[..len]
}

/// The lexical weight of one side: the product of each symbol's mean probability. It is NaN if a word
/// does not exist. Resets `sums`.
fn product(symbols: &[Symbol], sums: &mut [LinkSum], unlinked: &[f32]) -> f64 {
    let mut product = 1.0;
    for (symbol, sum) in symbols.iter().zip(&mut *sums) {
        let LinkSum { probability, links } = std::mem::take(sum);
        // An unlinked symbol has a sum of zero, so this picks its own probability without a branch.
        let is_unlinked = if links < 1.0 { 1.0 } else { 0.0 };
        let Some(unlinked) = unlinked.get(symbol.index()) else {
            std::hint::cold_path();
            sums.fill(LinkSum::default());
            return f64::NAN;
        };
        product *= f64::from((probability + is_unlinked * unlinked) / (links + is_unlinked));
    }
    product
}
