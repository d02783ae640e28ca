//! Unpacks a stored rule and works out its four scores.

use schemars::JsonSchema;

use super::lexicon::Lexicon;
use super::scan::StoredRule;
use super::winner::labels;
use crate::corpus::{Link, Side};
use crate::counts::{Weight, weight};
use crate::extract::rule::{self, Symbol};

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
    pub count: f64,
    pub source_total: f64,
    pub target_total: f64,
    pub scores: Scores,
    /// If false, the rule before this one had the same source side.
    pub opens_source: bool,
}

impl<'a> ScoredRule<'a> {
    pub fn has_labels(&self) -> bool {
        !self.labelling.is_empty()
    }

    /// The packed label of the root and then of each gap. A grammar without labels has none.
    pub fn labels(&self, side: Side) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        labels(self.labelling, side)
    }
}

/// Scores one rule after another, keeping its buffers.
pub struct Scorer<'a> {
    lexicon: &'a Lexicon,
    sides: [Vec<Symbol>; 2],
    gaps: u32,
    links: Vec<Link>,
    /// For each side and symbol, the sum of its links' probabilities, and their number.
    sums: [Vec<(f32, f32)>; 2],
}

impl<'a> Scorer<'a> {
    pub fn new(lexicon: &'a Lexicon) -> Self {
        Self {
            lexicon,
            sides: Default::default(),
            gaps: 0,
            links: Vec::new(),
            sums: Default::default(),
        }
    }

    #[inline]
    pub fn score<'b>(&'b mut self, stored: StoredRule<'b>, target_total: Weight) -> ScoredRule<'b> {
        self.unpack(stored);
        let [lex_f_given_e, lex_e_given_f] = self.lexical_weights();
        let [count, source_total, target_total] =
            [stored.count, stored.source_total, target_total].map(weight::to_count);
        let (p_f_given_e, p_e_given_f) = (count / target_total, count / source_total);
        ScoredRule {
            sides: &self.sides,
            gaps: self.gaps as usize,
            links: &self.links,
            labelling: stored.labelling,
            count,
            source_total,
            target_total,
            scores: Scores { p_f_given_e, lex_f_given_e, p_e_given_f, lex_e_given_f },
            opens_source: stored.opens_source,
        }
    }

    #[inline(always)]
    fn unpack(&mut self, stored: StoredRule) {
        if stored.opens_source {
            self.gaps = 0;
            self.sides[0].clear();
            self.sides[0].extend(rule::symbols(stored.source).map(|symbol| {
                self.gaps += u32::from(symbol.word().is_none());
                symbol.word().map_or(Symbol::Gap(self.gaps), Symbol::Word)
            }));
        }
        self.sides[1].clear();
        self.sides[1].extend(rule::symbols(&stored.target));
        self.links.clear();
        self.links.extend(rule::links(stored.alignment));
    }

    #[inline(always)]
    fn lexical_weights(&mut self) -> [f64; 2] {
        for (sums, symbols) in self.sums.iter_mut().zip(&self.sides) {
            sums.clear();
            sums.resize(symbols.len(), (0.0, 0.0));
        }
        for link in &self.links {
            let at = [usize::from(link.source), usize::from(link.target)];
            let word = |side: usize| self.sides[side][at[side]].word().expect("links join words");
            for (side, probability) in self.lexicon.get(word(0), word(1)).into_iter().enumerate() {
                let (sum, links) = &mut self.sums[side][at[side]];
                (*sum, *links) = (*sum + probability, *links + 1.0);
            }
        }
        [0, 1].map(|side| {
            let mean = |(symbol, &(sum, links)): (&Symbol, &(f32, f32))| match symbol.word() {
                Some(word) if links == 0.0 => self.lexicon.given_null(side, word),
                Some(_) => sum / links,
                None => 1.0,
            };
            self.sides[side].iter().zip(&self.sums[side]).map(mean).map(f64::from).product()
        })
    }
}
