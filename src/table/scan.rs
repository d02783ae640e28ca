//! Reads rules in batches, each with its best details and the total of its source side.
//!
//! A source side's total must be known before its first rule is given out. Nearly always its rules
//! fit in the batch. When they do not, a second reader runs ahead to add them up, so that a source
//! side with millions of rules costs no more memory than any other.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use anyhow::Result;

use super::winner::{Winner, compare_alignments, compare_labellings};
use super::{Collection, SourceFilter, Table, Vocabulary};
use crate::bytes::Piece;
use crate::corpus::{NameKind, Side};
use crate::counts::{Merge, Run, Weight};
use crate::extract::rule::{self, LABELLING, Symbol};

/// A batch is given out once it has this many rules, and has at most `MAX_BATCH`.
const BATCH: usize = 512;
const MAX_BATCH: usize = 16 * BATCH;

/// The compressed size of a slice: large enough that finding its start costs little.
const SLICE_BYTES: u64 = 256 << 10;

/// Which rules to read. It does not change their scores.
#[derive(Default)]
pub struct Selection {
    pub filter: Option<SourceFilter>,
    /// The number of rules to keep for each source side, by count and then by target text.
    pub top: Option<usize>,
    pub min_count: Weight,
}

/// The rules of one shard from one source side up to another: a unit of parallel work.
pub struct Slice {
    shard: usize,
    start: Vec<u8>,
    end: Option<Vec<u8>>,
}

impl Table {
    /// Slices that together hold every rule once, in the table's order.
    pub fn slices(&self) -> Result<Vec<Slice>> {
        let shards =
            (0..self.shards(Collection::Rules)).map(|shard| self.slices_of(shard, SLICE_BYTES));
        Ok(shards.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// Cuts a shard at the first new source side after every `min_bytes`.
    pub(super) fn slices_of(&self, shard: usize, min_bytes: u64) -> Result<Vec<Slice>> {
        let runs = self.runs(Collection::Rules, shard)?;
        let mut blocks: Vec<_> = runs.iter().flat_map(|run| run.blocks()).collect();
        blocks.sort_unstable();
        let (mut slices, mut start, mut bytes) = (Vec::new(), Vec::new(), 0);
        for (separator, size) in blocks {
            let source = rule::source(separator);
            if bytes >= min_bytes && source > start.as_slice() {
                let start = std::mem::replace(&mut start, source.to_vec());
                slices.push(Slice { shard, start, end: Some(source.to_vec()) });
                bytes = 0;
            }
            bytes += size;
        }
        slices.extend((bytes > 0).then_some(Slice { shard, start, end: None }));
        Ok(slices)
    }
}

impl Slice {
    /// No source side in the slice is less.
    pub(super) fn start(&self) -> &[u8] {
        &self.start
    }
}

/// A rule as it is stored, with the details that won.
#[derive(Clone, Copy)]
pub struct StoredRule<'a> {
    pub source: &'a [u8],
    pub target: Piece<'a>,
    pub alignment: &'a [u8],
    /// Empty in a grammar without labels.
    pub labelling: &'a [u8],
    pub count: Weight,
    pub source_total: Weight,
    /// Whether the source side may differ from that of the rule before.
    pub opens_source: bool,
}

#[derive(Clone, Copy)]
struct Entry {
    /// Where the source, target, alignment and labelling start in the batch, and where they end.
    bounds: [u32; 5],
    count: Weight,
    source_total: Weight,
    opens_source: bool,
}

#[derive(Default)]
pub struct RuleBatch {
    bytes: Vec<u8>,
    entries: Vec<Entry>,
}

impl RuleBatch {
    pub fn iter(&self) -> impl Iterator<Item = StoredRule<'_>> {
        self.entries.iter().map(|entry| entry.read(&self.bytes))
    }

    pub(super) fn get(&self, index: usize) -> StoredRule<'_> {
        self.entries[index].read(&self.bytes)
    }

    pub(super) fn append(&mut self, other: &Self) {
        let moved = |entry: &Entry| Entry {
            bounds: entry.bounds.map(|bound| bound + self.bytes.len() as u32),
            ..*entry
        };
        self.entries.extend(other.entries.iter().map(moved));
        self.bytes.extend_from_slice(&other.bytes);
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.bytes.capacity() + self.entries.capacity() * size_of::<Entry>()
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.entries.clear();
    }
}

impl Entry {
    #[inline(always)]
    fn read<'a>(&self, bytes: &'a [u8]) -> StoredRule<'a> {
        let [source, target, alignment, labelling, end] = self.bounds.map(|bound| bound as usize);
        StoredRule {
            source: &bytes[source..target - 1],
            target: Piece::new(&bytes[target..], alignment - 1 - target),
            alignment: &bytes[alignment..labelling],
            labelling: &bytes[labelling..end],
            count: self.count,
            source_total: self.source_total,
            opens_source: self.opens_source,
        }
    }
}

/// A rule's place among those of its source side: less is better.
type Rank = (Reverse<Weight>, Vec<u8>);

/// What must be known of a source side before any of its rules is given out.
#[derive(Default)]
struct Survey {
    total: Weight,
    /// The best ranks so far, with the worst of them on top.
    best: BinaryHeap<Rank>,
}

/// Scans one slice after another, keeping its buffers.
pub struct Scanner<'a> {
    table: &'a Table,
    vocabulary: &'a Vocabulary,
    selection: &'a Selection,
    batch: RuleBatch,
    /// The current source side, with its [`rule::END`].
    source: Vec<u8>,
    alignment: Winner,
    labelling: Winner,
    texts: [Vec<u8>; 2],
    symbols: Vec<Symbol>,
}

impl<'a> Scanner<'a> {
    pub fn new(table: &'a Table, vocabulary: &'a Vocabulary, selection: &'a Selection) -> Self {
        let (batch, source, alignment, labelling, texts, symbols) = Default::default();
        Self { table, vocabulary, selection, batch, source, alignment, labelling, texts, symbols }
    }

    pub fn scan(
        &mut self,
        slice: &Slice,
        mut visit: impl FnMut(&RuleBatch) -> Result<()>,
    ) -> Result<()> {
        let runs = self.table.runs(Collection::Rules, slice.shard)?;
        let mut counts = Merge::seek(&runs, &slice.start)?;
        self.batch.clear();
        while let Some(count) = counts.peek()
            && slice.end.as_deref().is_none_or(|end| count.key.bytes() < end)
        {
            let source = rule::source(count.key.bytes());
            let is_wanted = |filter: &SourceFilter| filter.matches(source, &mut self.symbols);
            let is_wanted = self.selection.filter.as_ref().is_none_or(is_wanted);
            self.source.clear();
            self.source.extend_from_slice(&count.key[..=source.len()]);
            if is_wanted {
                self.read_source(&runs, &mut counts, &mut visit)?;
            }
            while !is_wanted && self.is_at_source(&counts) {
                counts.advance()?;
            }
            if self.batch.entries.len() >= BATCH || self.batch.bytes.len() >= 64 * MAX_BATCH {
                visit(&self.batch)?;
                self.batch.clear();
            }
        }
        visit(&self.batch)
    }

    #[inline(always)]
    fn is_at_source(&self, counts: &Merge) -> bool {
        counts.peek().is_some_and(|count| count.key.starts_with(&self.source))
    }

    fn read_source(
        &mut self,
        runs: &[Arc<Run>],
        counts: &mut Merge,
        visit: &mut impl FnMut(&RuleBatch) -> Result<()>,
    ) -> Result<()> {
        let mut first = self.batch.entries.len();
        let mut has_more = self.fill(counts)?;
        let mut survey = Survey::default();
        self.survey(first, has_more, &mut survey);
        if has_more {
            let mut ahead = Merge::seek(runs, counts.peek().expect("there is more").key.bytes())?;
            let held = std::mem::take(&mut self.batch);
            while self.is_at_source(&ahead) {
                self.batch.clear();
                self.fill(&mut ahead)?;
                self.survey(0, true, &mut survey);
            }
            self.batch = held;
        }
        self.select(first, &survey);
        while has_more {
            visit(&self.batch)?;
            self.batch.clear();
            first = 0;
            has_more = self.fill(counts)?;
            self.select(first, &survey);
        }
        Ok(())
    }

    /// Reads rules of the current source side into the batch. Returns whether any did not fit.
    #[inline(always)]
    fn fill(&mut self, counts: &mut Merge) -> Result<bool> {
        loop {
            self.read_rule(counts)?;
            let has_more = self.is_at_source(counts);
            if !has_more || self.batch.entries.len() >= MAX_BATCH {
                return Ok(has_more);
            }
        }
    }

    #[inline(always)]
    fn read_rule(&mut self, counts: &mut Merge) -> Result<()> {
        let bytes = &mut self.batch.bytes;
        let start = bytes.len();
        bytes.extend_from_slice(&counts.peek().expect("the caller checked").key);
        self.alignment.clear();
        self.labelling.clear();
        let mut total = 0;
        while let Some(count) = counts.peek() {
            if let [LABELLING, labelling @ ..] = count.detail.bytes() {
                let as_text = |a: &[u8], b: &[u8]| {
                    compare_labellings([a, b], self.vocabulary, &mut self.texts)
                };
                self.labelling.offer(labelling, count.weight, as_text);
            } else {
                total += count.weight;
                self.alignment.offer(count.detail.bytes(), count.weight, compare_alignments);
            }
            counts.advance()?;
            if counts.peek().is_some_and(|next| next.opens_key) {
                break;
            }
        }
        let alignment = bytes.len();
        bytes.extend_from_slice(&self.alignment.detail);
        let labelling = bytes.len();
        bytes.extend_from_slice(&self.labelling.detail);
        let bounds = [start, start + self.source.len(), alignment, labelling, bytes.len()];
        let bounds = bounds.map(|bound| bound as u32);
        self.batch.entries.push(Entry {
            bounds,
            count: total,
            source_total: 0,
            opens_source: false,
        });
        Ok(())
    }

    /// Adds the batch's rules from `first` on, which are all of the source side's unless `is_part`.
    #[inline(always)]
    fn survey(&self, first: usize, is_part: bool, survey: &mut Survey) {
        let entries = &self.batch.entries[first..];
        survey.total += entries.iter().map(|entry| entry.count).sum::<Weight>();
        let Some(top) = self.selection.top.filter(|&top| is_part || entries.len() > top) else {
            return;
        };
        for entry in entries {
            if survey.best.len() < top
                || survey.best.peek().is_some_and(|worst| entry.count >= worst.0.0)
            {
                survey.best.push(rank(entry.read(&self.batch.bytes), self.vocabulary));
            }
            if survey.best.len() > top {
                survey.best.pop();
            }
        }
    }

    /// Drops the unwanted rules from `first` on, and gives the others their total.
    #[inline(always)]
    fn select(&mut self, first: usize, survey: &Survey) {
        let RuleBatch { bytes, entries } = &mut self.batch;
        let mut kept = first;
        for index in first..entries.len() {
            let entry = entries[index];
            let is_among_best = |worst: &Rank| {
                entry.count > worst.0.0
                    || (entry.count == worst.0.0
                        && rank(entry.read(bytes), self.vocabulary) <= *worst)
            };
            if entry.count >= self.selection.min_count
                && survey.best.peek().is_none_or(is_among_best)
            {
                entries[kept] =
                    Entry { source_total: survey.total, opens_source: kept == first, ..entry };
                kept += 1;
            }
        }
        entries.truncate(kept);
    }
}

/// Ranks by count, then by the target side as text with its gaps written as their numbers.
fn rank(rule: StoredRule, vocabulary: &Vocabulary) -> Rank {
    let (mut text, mut gaps) = (Vec::new(), Vec::new());
    for symbol in rule::symbols(&rule.target) {
        match symbol {
            Symbol::Word(word) => {
                text.extend(vocabulary[NameKind::Word(Side::Target)].get(word.index()))
            }
            Symbol::Gap(number) => text.extend(number.to_string().bytes()),
        }
        text.push(b' ');
        gaps.push(u8::from(symbol.word().is_none()));
    }
    // The word "1" and the first gap read alike, so what is a gap settles any tie that is left.
    text.push(0);
    text.extend(gaps);
    (Reverse(rule.count), text)
}
