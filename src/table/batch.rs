//! Turns counts into rules, each with the details that won.

use anyhow::Result;

use super::Vocabulary;
use super::winner::{Winner, compare_alignments, compare_labellings};
use crate::bytes::Piece;
use crate::counts::{Count, Merge, Weight};
use crate::extract::Grammar;
use crate::extract::labelled::{FRAGMENTS, Fields};
use crate::extract::rule::{self, END, LABELLING};

/// A rule as it is stored, with the details that won.
#[derive(Clone, Copy)]
pub struct StoredRule<'a> {
    pub key: &'a [u8],
    /// In a hierarchical grammar, only the two sides have anything in them.
    pub fields: Fields<'a>,
    pub alignment: &'a [u8],
    /// A `fuzzy` rule's labelling, or an `exact` rule's fragments if they were asked for.
    pub detail: &'a [u8],
    pub count: Weight,
    pub source_total: Weight,
    /// Whether the source side may differ from that of the rule before.
    pub opens_source: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// Where the key, its second field, the alignment and the detail start, and where that ends.
    bounds: [u32; 5],
    pub count: Weight,
    pub source_total: Weight,
    pub opens_source: bool,
}

#[derive(Default)]
pub struct RuleBatch {
    is_hierarchical: bool,
    bytes: Vec<u8>,
    pub(super) entries: Vec<Entry>,
}

impl RuleBatch {
    pub(super) fn new(grammar: &Grammar) -> Self {
        Self { is_hierarchical: grammar.kind.is_hierarchical(), ..Self::default() }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = StoredRule<'_>> {
        self.entries.iter().map(|entry| self.read(entry))
    }

    #[inline(always)]
    pub(super) fn read(&self, entry: &Entry) -> StoredRule<'_> {
        let [key, second, alignment, detail, end] = entry.bounds.map(|bound| bound as usize);
        let fields = match self.is_hierarchical {
            true => Fields {
                source: &self.bytes[key..second - 1],
                gap_labels: &[],
                target: Piece::new(&self.bytes[second..], alignment - 1 - second),
                rest: &[],
            },
            false => Fields::of(Piece::new(&self.bytes[key..], alignment - key)),
        };
        StoredRule {
            key: &self.bytes[key..alignment],
            fields,
            alignment: &self.bytes[alignment..detail],
            detail: &self.bytes[detail..end],
            count: entry.count,
            source_total: entry.source_total,
            opens_source: entry.opens_source,
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.entries.clear();
    }

    /// Ends the rule whose key starts at `start`, and runs to the end of the bytes.
    #[inline(always)]
    fn end_rule(&mut self, start: usize, [alignment, detail]: [&[u8]; 2], count: Weight) {
        let second = start + rule::source(&self.bytes[start..]).len() + 1;
        let key_end = self.bytes.len();
        self.bytes.extend_from_slice(alignment);
        self.bytes.extend_from_slice(detail);
        let bounds = [start, second, key_end, key_end + alignment.len(), self.bytes.len()];
        let bounds = bounds.map(|bound| bound as u32);
        self.entries.push(Entry { bounds, count, source_total: 0, opens_source: false });
    }
}

/// Counts in order of key and detail.
pub(super) trait Counts {
    fn peek(&self) -> Option<Count<'_>>;
    fn advance(&mut self) -> Result<()>;
}

impl Counts for Merge {
    #[inline(always)]
    fn peek(&self) -> Option<Count<'_>> {
        self.peek()
    }

    #[inline(always)]
    fn advance(&mut self) -> Result<()> {
        self.advance()
    }
}

pub(super) struct RuleReader<'a> {
    vocabulary: &'a Vocabulary,
    /// Whether `exact` rules that differ only in their fragments are kept apart.
    keeps_fragments: bool,
    alignment: Winner,
    labelling: Winner,
    texts: [Vec<u8>; 2],
}

impl<'a> RuleReader<'a> {
    pub fn new(vocabulary: &'a Vocabulary, keeps_fragments: bool) -> Self {
        let (alignment, labelling, texts) = Default::default();
        Self { vocabulary, keeps_fragments, alignment, labelling, texts }
    }

    /// Reads all the counts of the next key.
    #[inline(always)]
    pub fn read(&mut self, counts: &mut impl Counts, batch: &mut RuleBatch) -> Result<()> {
        let start = batch.bytes.len();
        counts.peek().expect("the caller checked").key.put::<32>(&mut batch.bytes);
        self.alignment.clear();
        self.labelling.clear();
        let mut total = 0;
        while let Some(count) = counts.peek() {
            match count.detail.bytes() {
                [LABELLING, labelling @ ..] => {
                    let as_text = |a: &[u8], b: &[u8]| {
                        compare_labellings([a, b], self.vocabulary, &mut self.texts)
                    };
                    self.labelling.offer(labelling, count.weight, as_text);
                }
                [FRAGMENTS, ..] if self.keeps_fragments => {
                    return self.read_fragments(counts, batch, start);
                }
                [FRAGMENTS, ..] => {}
                alignment => {
                    total += count.weight;
                    self.alignment.offer(alignment, count.weight, compare_alignments);
                }
            }
            counts.advance()?;
            if counts.peek().is_some_and(|next| next.opens_key) {
                break;
            }
        }
        batch.end_rule(start, [&self.alignment.detail, &self.labelling.detail], total);
        Ok(())
    }

    /// Reads the rest of a key's counts, as one rule for each pair of fragments.
    fn read_fragments(
        &mut self,
        counts: &mut impl Counts,
        batch: &mut RuleBatch,
        start: usize,
    ) -> Result<()> {
        let key = batch.bytes.split_off(start);
        while let Some(first) = counts.peek().filter(|count| *count.key == key) {
            let fragments = rule::leading_fields(&first.detail, false).to_vec();
            let mut total = 0;
            self.alignment.clear();
            while let Some(count) = counts.peek().filter(|count| *count.key == key)
                && let Some(alignment) = count.detail.strip_prefix(&fragments[..])
            {
                total += count.weight;
                self.alignment.offer(alignment, count.weight, compare_alignments);
                counts.advance()?;
            }
            let start = batch.bytes.len();
            batch.bytes.extend_from_slice(&key);
            let packed = fragments[1..].strip_suffix(&[END]).expect("the group has its end");
            batch.end_rule(start, [&self.alignment.detail, packed], total);
        }
        Ok(())
    }
}
