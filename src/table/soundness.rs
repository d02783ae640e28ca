//! Checks that what a table holds makes sense, where a checksum shows only that it is what was written.
//!
//! A table that a faulty program wrote, or that was edited and given new checksums, must give an error
//! and not a panic. Reading a rule checks the form of its key. The rest is checked as the rule is
//! unpacked, which costs least there. Unpacking cannot fail, so it gives an empty rule in place of a
//! malformed one, and leaves a mark that [`Soundness::check`] reports. Scoring looks up every word and
//! link anyway, so it checks those as it goes.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Result, ensure};

use super::Vocabulary;
use crate::corpus::{Link, NameKind, Side};
use crate::extract::fragment::{self, Step};
use crate::extract::labelled::Node;
use crate::extract::rule::{self, END, GAP, MAX_GAPS, Symbol};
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

    /// Whether a side's words exist.
    #[inline]
    pub(super) fn has_words(&self, side: Side, symbols: &[Symbol]) -> bool {
        symbols.iter().all(|symbol| symbol.index() <= self.words[side as usize])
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

/// The gaps of a hierarchical rule's packed side, found at the cost of one addition for each byte.
///
/// The high half counts the gaps, and the low half adds up 2 to the power of each one's byte.
#[derive(Clone, Copy, Default)]
pub(super) struct GapSum(u64);

impl GapSum {
    const TERMS: [u64; 256] = {
        let (mut terms, mut gap) = ([0; 256], 0);
        while gap <= MAX_GAPS {
            terms[gap] = 1 << 32 | 1 << gap;
            gap += 1;
        }
        terms
    };

    #[inline]
    pub fn add(&mut self, byte: u8) {
        self.0 = self.0.wrapping_add(Self::TERMS[usize::from(byte)]);
    }

    #[inline]
    pub fn count(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// Whether all of a source side's gaps are [`GAP`], and the target has each number from 1 once. A
    /// sum of n powers of 2 has n bits set only if they all differ.
    #[inline]
    pub fn are_paired(source: Self, target: Self) -> bool {
        let gaps = u64::from(source.count());
        gaps <= MAX_GAPS as u64
            && source.0 == gaps * Self::TERMS[GAP as usize]
            && target.0 == gaps << 32 | ((2 << gaps) - 2)
    }
}

/// Whether a side has each gap from 1 to `gaps` exactly once, and no other.
pub(super) fn has_each_gap(symbols: &[Symbol], gaps: usize) -> bool {
    let numbers = || symbols.iter().filter(|it| it.word().is_none()).map(|it| it.gap_number());
    if gaps < 63 {
        let set = numbers().fold(0u64, |set, number| set | 1 << number.min(63));
        return numbers().count() == gaps && set == (2 << gaps) - 2;
    }
    let mut numbers = Vec::from_iter(numbers());
    numbers.sort_unstable();
    numbers.into_iter().eq(1..=gaps)
}

/// Whether every link joins two words.
#[inline]
pub(super) fn are_links(links: &[Link], sides: [&[Symbol]; 2]) -> bool {
    let is_word =
        |side: usize, at: u16| matches!(sides[side].get(usize::from(at)), Some(Symbol::Word(_)));
    links.iter().all(|link| is_word(0, link.source) && is_word(1, link.target))
}

/// Fails unless a key has a source side, and the right number of fields after it. Returns the
/// length of that side.
#[inline(always)]
pub(super) fn check_key(key: Piece, is_hierarchical: bool) -> Result<usize> {
    let source = rule::source_len(key);
    let has_fields = || is_hierarchical || key.iter().filter(|&&byte| byte == END).count() == 5;
    ensure!(
        source > 0 && source + 2 <= key.len() && key.last() == Some(&END) && has_fields(),
        Malformed("rule")
    );
    Ok(source)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::collection::vec;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(20_000))]

        #[test]
        fn sums_show_whether_gaps_are_paired(
            source in vec(prop_oneof![4 => Just(GAP), 2 => 16..=255u8, 1 => 1..16u8], 0..5),
            target in vec(prop_oneof![4 => 0..5u8, 2 => 16..=255u8, 1 => 0..16u8], 0..5),
        ) {
            let gaps = |side: &[u8]| Vec::from_iter(side.iter().copied().filter(|&byte| byte < 16));
            let (unnumbered, mut numbers) = (gaps(&source), gaps(&target));
            numbers.sort_unstable();
            let has_each = numbers.into_iter().eq(1..=unnumbered.len() as u8);
            prop_assert_eq!(has_each_gap(&Vec::from_iter(rule::symbols(&target)), unnumbered.len()), has_each);
            let [source, target] = [source, target].map(|side| {
                let mut sum = GapSum::default();
                side.into_iter().for_each(|byte| sum.add(byte));
                sum
            });
            prop_assert_eq!(GapSum::are_paired(source, target), has_each && unnumbered.iter().all(|&it| it == GAP));
        }
    }
}
