//! Checks that what a table holds makes sense, where a checksum shows only that it is what was written.
//!
//! A table that a faulty program wrote, or that was edited and given new checksums, must give an error
//! and not a panic. Reading a rule checks the form of its key. The rest is checked as the rule is
//! unpacked, which costs least there. Unpacking cannot fail, so it gives an empty rule in place of a
//! malformed one, and leaves a mark that [`Soundness::check`] reports.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Result, ensure};

use super::Vocabulary;
use crate::corpus::{Link, NameKind, Side};
use crate::extract::fragment::{self, Step};
use crate::extract::labelled::Node;
use crate::extract::rule::{self, END, Symbol};
use crate::support::bytes::Piece;
use crate::syntax::try_take_label;

/// A count that passed its checksum makes no sense.
#[derive(Debug, thiserror::Error)]
#[error(
    "the table is damaged: it has a malformed {0}. Restore it from a copy, or extract again with --rebuild"
)]
pub struct Malformed(pub &'static str);

/// How many names a table has, and whether any rule has been found to be malformed.
#[derive(Default)]
pub struct Soundness {
    /// Both are by [`Side`].
    words: [usize; 2],
    categories: [usize; 2],
    has_failed: AtomicBool,
}

impl Soundness {
    pub fn new(vocabulary: &Vocabulary) -> Self {
        Self {
            words: Side::BOTH.map(|side| vocabulary[NameKind::Word(side)].len()),
            categories: Side::BOTH.map(|side| vocabulary[NameKind::Category(side)].len()),
            has_failed: false.into(),
        }
    }

    #[cold]
    pub(super) fn fail(&self) {
        self.has_failed.store(true, Relaxed);
    }

    /// Fails if a rule that has been unpacked was malformed.
    #[inline]
    pub fn check(&self) -> Result<()> {
        ensure!(!self.has_failed.load(Relaxed), Malformed("rule"));
        Ok(())
    }

    /// Whether a side's words exist, and it has each gap from 1 to `gaps` exactly once.
    #[inline(always)]
    pub(super) fn is_side(&self, side: Side, symbols: &[Symbol], gaps: usize) -> bool {
        // A word's gap number is 0, so it sets bit 0 of `numbers`, and nothing here needs a branch.
        let (mut last_index, mut numbers, mut found) = (0, 1u64, 0);
        for symbol in symbols {
            last_index = symbol.index().max(last_index);
            numbers |= 1 << symbol.gap_number().min(63);
            found += usize::from(symbol.word().is_none());
        }
        let has_each_gap =
            if gaps < 63 { numbers == (2 << gaps) - 1 } else { has_each_gap(symbols) };
        last_index <= self.words[side as usize] && found == gaps && has_each_gap
    }

    pub(super) fn is_category(&self, side: Side, number: u32) -> bool {
        (number as usize) < self.categories[side as usize]
    }

    /// Whether the tag or the word that a dependency rule's gap asks for exists.
    pub(super) fn is_node(&self, node: Node) -> bool {
        match node {
            Node::Tagged(tag) => self.is_category(Side::Source, tag),
            Node::Headed(word) => (word as usize) < self.words[0],
            _ => true,
        }
    }

    /// The number of sites, the root and the gaps, that a labelling has labels for, if it is well formed.
    pub(super) fn count_sites(&self, mut labelling: &[u8]) -> Option<usize> {
        let mut sites = 0;
        while !labelling.is_empty() {
            labelling = try_take_label(labelling, self.categories[0])?;
            labelling = try_take_label(labelling, self.categories[1])?;
            sites += 1;
        }
        Some(sites)
    }

    /// Whether each side has one tree, with a leaf for each of its symbols. A lone gap is a tree.
    pub(super) fn are_fragments(&self, packed: &[u8], lengths: [usize; 2]) -> bool {
        let (mut depth, mut trees, mut leaves) = (0, 0, [0; 2]);
        for (side, step) in fragment::steps(packed) {
            match step {
                Step::Open(category) if self.is_category(side, category.0) => depth += 1,
                Step::Leaf => leaves[side as usize] += 1,
                Step::Close if depth > 0 => depth -= 1,
                _ => return false,
            }
            trees += usize::from(depth == 0);
        }
        depth == 0 && trees == 2 && leaves == lengths
    }
}

/// The slow way, for more gaps than a `u64` has bits.
#[cold]
fn has_each_gap(symbols: &[Symbol]) -> bool {
    let gaps = symbols.iter().filter(|symbol| symbol.word().is_none());
    let mut numbers: Vec<_> = gaps.map(|gap| gap.gap_number()).collect();
    numbers.sort_unstable();
    numbers.iter().copied().eq(1..=numbers.len())
}

/// Whether every link joins two words.
#[inline(always)]
pub(super) fn are_links(links: &[Link], sides: [&[Symbol]; 2]) -> bool {
    let is_word =
        |side: usize, at: u16| matches!(sides[side].get(usize::from(at)), Some(Symbol::Word(_)));
    links.iter().all(|link| is_word(0, link.source) && is_word(1, link.target))
}

/// Fails unless a key has a source side, and the right number of fields after it.
#[inline(always)]
pub(super) fn check_key(key: Piece, is_hierarchical: bool) -> Result<()> {
    let source = rule::source_len(key);
    let has_fields = || is_hierarchical || key.iter().filter(|&&byte| byte == END).count() == 5;
    ensure!(
        source > 0 && source + 2 <= key.len() && key.last() == Some(&END) && has_fields(),
        Malformed("rule")
    );
    Ok(())
}
