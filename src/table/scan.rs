//! Reads rules in batches, each with the total count of its source side.
//!
//! A source side's total must be known before its first rule is given out. Nearly always its rules
//! fit in the batch. When they do not, a second reader runs ahead to add them up, so that a source
//! side with millions of rules costs no more memory than any other.
//!
//! The loop that fills a batch is forced inline, which saves 2% of the instructions of a Moses
//! export.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::num::NonZeroUsize;
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::batch::RuleReader;
use super::soundness::{Malformed, check_key};
use super::{Collection, RuleBatch, SourceFilter, StoredRule, Table, Unpacked, Vocabulary};
use crate::counts::{Count, Merge, Run, Weight, weight};
use crate::extract::rule::{self, Symbol};
use crate::support::bytes::Buffer;

/// A batch is handed over after the source side that brings it to this many rules.
const BATCH: usize = 512;

/// At this many rules it is handed over even in the middle of a source side.
const MAX_BATCH: usize = 16 * BATCH;

/// The compressed size of a slice: large enough that finding its start costs little.
const SLICE_BYTES: u64 = 256 << 10;

/// Which rules to read. It does not change their scores.
#[derive(Default)]
pub struct Wanted {
    pub filter: Option<SourceFilter>,
    /// The number of rules to keep for each source side, by count and then by target text.
    pub top: Option<usize>,
    pub min_count: Weight,
    /// Whether `exact` rules that differ only in their fragments are kept apart.
    pub fragments: bool,
}

impl Wanted {
    /// The rules that the flags `--top` and `--min-count` keep.
    pub fn best(top: Option<NonZeroUsize>, min_count: Option<f64>) -> Self {
        let (top, min_count) = (top.map(usize::from), min_count.map_or(0, least_written_as));
        Self { top, min_count, ..Self::default() }
    }
}

pub fn check_min_count(count: f64) -> Result<()> {
    ensure!(
        (0.0..f64::INFINITY).contains(&count),
        "--min-count is {count}; give a count of 0 or more"
    );
    Ok(())
}

/// The least weight that is written as `count` or more, to six digits.
fn least_written_as(count: f64) -> Weight {
    let last_digit = 10f64.powf(count.log10().ceil() - 6.0);
    ((count - last_digit / 2.0) * weight::UNIT as f64) as Weight
}

/// The rules of one shard from one source side up to another: a unit of parallel work.
pub struct Slice {
    shard: usize,
    /// No source side in the slice is less.
    start: Vec<u8>,
    end: Option<Vec<u8>>,
}

/// Bytes that sort after a source side's keys, and before those of any later one.
fn past_source(source: &[u8]) -> Vec<u8> {
    [source, &[rule::END + 1]].concat()
}

impl Table {
    /// Slices that together hold every rule once, in the table's order.
    pub fn slices(&self) -> Result<Vec<Slice>> {
        let mut slices = Vec::new();
        for shard in 0..self.shards(Collection::Rules) {
            slices.extend(Slice::cut(shard, &self.runs(Collection::Rules, shard)?));
        }
        Ok(slices)
    }
}

impl Slice {
    pub fn of_shard(shard: usize) -> Self {
        Self { shard, start: Vec::new(), end: None }
    }

    /// The rules of one source side.
    pub(super) fn of_source(shard: usize, source: &[u8]) -> Self {
        Self { shard, start: source.into(), end: Some(past_source(source)) }
    }

    /// Cuts a shard at the first new source side after every [`SLICE_BYTES`].
    fn cut(shard: usize, runs: &[Arc<Run>]) -> Vec<Self> {
        let mut blocks: Vec<_> = runs.iter().flat_map(|run| run.blocks()).collect();
        blocks.sort_unstable();
        let (mut slices, mut start, mut bytes) = (Vec::new(), Vec::new(), 0);
        for (separator, size) in blocks {
            let source = rule::source(separator);
            if bytes >= SLICE_BYTES && source > start.as_slice() {
                let start = std::mem::replace(&mut start, source.to_vec());
                slices.push(Slice { shard, start, end: Some(source.to_vec()) });
                bytes = 0;
            }
            bytes += size;
        }
        slices.extend((bytes > 0).then_some(Slice { shard, start, end: None }));
        slices
    }
}

/// Orders the rules of a source side for [`Wanted::top`]. The smallest is the best.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    count: Reverse<Weight>,
    tie_breaker: Vec<u8>,
}

/// What must be known of a whole source side before any of its rules is handed over.
#[derive(Default)]
struct SourceSummary {
    total: Weight,
    /// The `top` best ranks so far, with the worst of them at the top of the heap.
    best: BinaryHeap<Rank>,
}

/// Scans one slice after another, keeping its buffers.
pub struct Scanner<'a> {
    table: &'a Table,
    wanted: &'a Wanted,
    reader: RuleReader<'a>,
    ranker: Ranker<'a>,
    batch: RuleBatch,
    /// The start of the key that the rules of the current source side share.
    source: Buffer<u8>,
    /// A buffer for the filter.
    symbols: Vec<Symbol>,
}

impl<'a> Scanner<'a> {
    pub fn new(table: &'a Table, vocabulary: &'a Vocabulary, wanted: &'a Wanted) -> Self {
        Self {
            table,
            wanted,
            reader: RuleReader::new(vocabulary, wanted.fragments),
            ranker: Ranker { vocabulary, rule: Unpacked::new(table.grammar().kind) },
            batch: RuleBatch::new(table.grammar(), vocabulary),
            source: Buffer::default(),
            symbols: Vec::new(),
        }
    }

    pub fn scan(
        &mut self,
        slice: &Slice,
        mut visit: impl FnMut(&RuleBatch) -> Result<()>,
    ) -> Result<()> {
        let mut visit = |batch: &RuleBatch| {
            // A malformed rule may be why the visit failed, so it is reported first.
            let visited = visit(batch);
            batch.soundness.check().and(visited)
        };
        let runs = self.table.runs(Collection::Rules, slice.shard)?;
        let mut counts = Merge::seek(&runs, &slice.start)?;
        let by_labels = self.table.grammar().normalises_by_labels();
        self.batch.clear();
        let mut end = Buffer::default();
        end.set(slice.end.as_deref().unwrap_or_default().into());
        while let Some(Count { key, .. }) = counts.peek()
            && (slice.end.is_none() || key.compare(end.piece()).is_lt())
        {
            let source_len = rule::source_len(key);
            let shared = if by_labels {
                check_key(key, false)?;
                rule::leading_fields(&key, true).len()
            } else {
                source_len + 1
            };
            // The rest of the key is checked when its rule is read.
            ensure!(shared <= key.len(), Malformed("rule"));
            let source = &key[..source_len];
            let is_wanted = |filter: &SourceFilter| filter.matches(source, &mut self.symbols);
            let is_wanted = self.wanted.filter.as_ref().is_none_or(is_wanted);
            self.source.set(key.slice(0, shared));
            if is_wanted {
                self.read_source(&runs, &mut counts, &mut visit)?;
            }
            while !is_wanted && self.is_at_source(&counts) {
                counts.advance()?;
            }
            if self.batch.entries.len() >= BATCH || self.batch.bytes() >= 64 * MAX_BATCH {
                visit(&self.batch)?;
                self.batch.clear();
            }
        }
        visit(&self.batch)
    }

    /// Whether the next count belongs to the current source side.
    #[inline(always)]
    fn is_at_source(&self, counts: &Merge) -> bool {
        matches!(counts.peek(), Some(count) if count.key.extends(self.source.piece()))
    }

    /// Reads the rules of the current source side, and gives them their total.
    fn read_source(
        &mut self,
        runs: &[Arc<Run>],
        counts: &mut Merge,
        visit: &mut impl FnMut(&RuleBatch) -> Result<()>,
    ) -> Result<()> {
        let first = self.batch.entries.len();
        let has_more = self.fill(counts)?;
        if has_more || self.wanted.top.is_some() || self.wanted.min_count > 0 {
            return self.read_in_two_passes(first, has_more, runs, counts, visit);
        }
        let entries = &mut self.batch.entries[first..];
        let total = weight::sum(entries.iter().map(|entry| entry.count));
        entries.iter_mut().for_each(|entry| entry.source_total = total);
        Ok(())
    }

    /// Finishes a source side that overflows the batch, or of which only some rules are wanted. The
    /// first pass summarises it, and the second selects its rules.
    #[inline(never)]
    fn read_in_two_passes(
        &mut self,
        mut first: usize,
        mut has_more: bool,
        runs: &[Arc<Run>],
        counts: &mut Merge,
        visit: &mut impl FnMut(&RuleBatch) -> Result<()>,
    ) -> Result<()> {
        let mut summary = SourceSummary::default();
        self.summarise(first, has_more, &mut summary);
        if has_more {
            let mut ahead = Merge::seek(runs, counts.peek().expect("there is more").key.bytes())?;
            let spare = RuleBatch::new(self.table.grammar(), self.ranker.vocabulary);
            let held = std::mem::replace(&mut self.batch, spare);
            while self.is_at_source(&ahead) {
                self.batch.clear();
                self.fill(&mut ahead)?;
                self.summarise(0, true, &mut summary);
            }
            self.batch = held;
        }
        self.select(first, &summary);
        while has_more {
            visit(&self.batch)?;
            self.batch.clear();
            first = 0;
            has_more = self.fill(counts)?;
            self.select(first, &summary);
        }
        Ok(())
    }

    /// Reads rules of the current source side into the batch. Returns whether any did not fit.
    #[inline(always)]
    fn fill(&mut self, counts: &mut Merge) -> Result<bool> {
        loop {
            self.reader.read(counts, &mut self.batch)?;
            let has_more = self.is_at_source(counts);
            if !has_more || self.batch.entries.len() >= MAX_BATCH {
                return Ok(has_more);
            }
        }
    }

    /// Adds the batch's rules from `first` on to the summary. `is_part` says that the source side
    /// has other rules too.
    fn summarise(&mut self, first: usize, is_part: bool, summary: &mut SourceSummary) {
        let entries = &self.batch.entries[first..];
        summary.total = weight::sum(entries.iter().map(|entry| entry.count).chain([summary.total]));
        let Some(top) = self.wanted.top.filter(|&top| is_part || entries.len() > top) else {
            return;
        };
        for entry in entries {
            if summary.best.len() < top
                || summary.best.peek().is_some_and(|worst| entry.count >= worst.count.0)
            {
                summary.best.push(self.ranker.rank(self.batch.read(entry)));
            }
            if summary.best.len() > top {
                summary.best.pop();
            }
        }
    }

    /// Drops the unwanted rules from `first` on, and gives the others their total.
    fn select(&mut self, first: usize, summary: &SourceSummary) {
        let mut kept = first;
        for index in first..self.batch.entries.len() {
            let mut entry = self.batch.entries[index];
            let is_among_best = |worst: &Rank| {
                entry.count > worst.count.0
                    || (entry.count == worst.count.0
                        && self.ranker.rank(self.batch.read(&entry)) <= *worst)
            };
            if entry.count >= self.wanted.min_count && summary.best.peek().is_none_or(is_among_best)
            {
                entry.source_total = summary.total;
                self.batch.entries[kept] = entry;
                kept += 1;
            }
        }
        self.batch.entries.truncate(kept);
    }
}

/// Ranks by count, and then by text.
struct Ranker<'a> {
    vocabulary: &'a Vocabulary,
    rule: Unpacked,
}

impl Ranker<'_> {
    fn rank(&mut self, rule: StoredRule) -> Rank {
        self.rule.load(rule);
        Rank {
            count: Reverse(rule.count),
            tie_breaker: self.rule.tie_breaker(rule, self.vocabulary),
        }
    }
}
