//! Table 1 of Chiang (2010): how many phrase pairs each kind of tree constraint lets through.

use std::collections::HashSet;
use std::fmt;

use anyhow::Result;
use indicatif::HumanCount;
use serde::{Deserialize, Serialize};

use crate::corpus::{
    Column, InputLimits, PairParser, RawPair, Reason, Reject, SentencePair, Side, TreeUse,
};
use crate::extract::{Limits, PhraseFinder, PhrasePair, keep_uncrossed};
use crate::syntax::Span;

/// Counts of tight phrase pairs of any width. One that needs trees is absent without them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Census {
    pub pairs: u64,
    pub string_to_string: u64,
    pub max_nested: u64,
    pub tree_to_string: Option<u64>,
    pub string_to_tree: Option<u64>,
    pub tree_to_tree: Option<u64>,
}

/// Takes a census, one pair after another.
#[derive(Default)]
pub struct CensusTaker {
    pub census: Census,
    finder: PhraseFinder,
    phrases: Vec<PhrasePair>,
}

impl CensusTaker {
    pub fn add(&mut self, raw: RawPair, pair: &SentencePair) -> Result<(), Reject> {
        self.census.expect(Side::BOTH.map(|side| raw.get(Column::Trees(side)).is_some()));
        require_trees(raw, pair)?;
        let limits = Limits { max_span: u16::MAX, ..Limits::default() };
        self.finder.find(pair, &limits, &mut self.phrases).map_err(|too_many| too_many.reject())?;
        self.census.add(pair, &self.finder, &mut self.phrases);
        Ok(())
    }
}

impl Census {
    /// A parser that keeps all that the census needs.
    pub fn parser(limits: InputLimits) -> PairParser {
        PairParser::new(limits, [TreeUse::Optional; 2])
    }

    /// Adds the census of other pairs.
    pub fn absorb(&mut self, other: &Self) {
        self.pairs += other.pairs;
        self.string_to_string += other.string_to_string;
        self.max_nested += other.max_nested;
        for (count, other) in [
            (&mut self.tree_to_string, other.tree_to_string),
            (&mut self.string_to_tree, other.string_to_tree),
            (&mut self.tree_to_tree, other.tree_to_tree),
        ] {
            *count = count.iter().copied().chain(other).reduce(|sum, count| sum + count);
        }
    }

    /// Starts the counts that these trees allow.
    fn expect(&mut self, has_trees: [bool; 2]) {
        for (count, is_possible) in [
            (&mut self.tree_to_string, has_trees[0]),
            (&mut self.string_to_tree, has_trees[1]),
            (&mut self.tree_to_tree, has_trees == [true; 2]),
        ] {
            *count = count.or(is_possible.then_some(0));
        }
    }

    fn add(&mut self, pair: &SentencePair, finder: &PhraseFinder, phrases: &mut Vec<PhrasePair>) {
        let [source, target] = [0, 1].map(|side| trimmed_nodes(pair, finder, side));
        let count = |total: &mut Option<u64>, passes: &dyn Fn(&PhrasePair) -> bool| {
            *total = total.map(|total| total + phrases.iter().filter(|p| passes(p)).count() as u64);
        };
        count(&mut self.tree_to_string, &|p| source.contains(&p.source));
        count(&mut self.string_to_tree, &|p| target.contains(&p.target));
        count(&mut self.tree_to_tree, &|p| {
            source.contains(&p.source) && target.contains(&p.target)
        });
        self.pairs += 1;
        self.string_to_string += phrases.len() as u64;
        // The overlap, union and differences of two crossing tight pairs are phrase pairs too. So
        // a set that cannot be added to is a binary bracketing, and all of those have one size.
        keep_uncrossed(phrases, pair.lengths());
        self.max_nested += phrases.len() as u64;
    }
}

fn require_trees(raw: RawPair, pair: &SentencePair) -> Result<(), Reject> {
    let failed = |&side: &Side| {
        raw.get(Column::Trees(side)).is_some() && pair.sides[side as usize].tree.is_missing()
    };
    let Some(side) = Side::BOTH.into_iter().find(failed) else { return Ok(()) };
    let problem =
        "the parse failed, and the census needs a tree; parse the sentence again to count it";
    Err(Reject::new(Reason::MissingTree, Column::Trees(side), problem.into()))
}

/// The spans of one side's nodes, less any unaligned words at their edges.
fn trimmed_nodes(pair: &SentencePair, finder: &PhraseFinder, side: usize) -> HashSet<Span> {
    let trim = |span: Span| {
        let mut aligned = (span.start()..span.end()).filter(|&word| finder.is_aligned(side, word));
        let first = aligned.next()?;
        Some(Span::new(first, aligned.next_back().unwrap_or(first) + 1))
    };
    pair.sides[side].tree.constituents().filter_map(|node| trim(node.span)).collect()
}

/// Percentages are of the largest nested set, as in the paper.
impl fmt::Display for Census {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let number = |count: u64| HumanCount(count).to_string();
        writeln!(f, "sentence pairs   {:>13}", number(self.pairs))?;
        writeln!(f, "string-to-string {:>13}", number(self.string_to_string))?;
        writeln!(f, "max nested       {:>13}", number(self.max_nested))?;
        for (name, count) in [
            ("tree-to-string", self.tree_to_string),
            ("string-to-tree", self.string_to_tree),
            ("tree-to-tree", self.tree_to_tree),
        ] {
            let Some(count) = count else { continue };
            let percent = 100.0 * count as f64 / self.max_nested.max(1) as f64;
            writeln!(f, "{name:16} {:>13} ({percent:.0}%)", number(count))?;
        }
        Ok(())
    }
}
