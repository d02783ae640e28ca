//! Finds the rules of one source side, without reading the rest of the table.
//!
//! A shard's sources are in order, so the index of its blocks leads to one *page*: the counts between
//! two block boundaries, added up over the generations. Pages are kept until a budget is spent. Most
//! of a page is never asked for, so its counts become rules only then.

use std::sync::{Arc, OnceLock};

use anyhow::Result;

use super::batch::{Counts, RuleReader};
use super::{Collection, RuleBatch, Shards, Slice, Table, Vocabulary};
use crate::counts::{Count, Merge, Run, Sorted, Weight, weight};
use crate::extract::Grammar;
use crate::extract::rule::{self, ROUTED_BYTES};
use crate::support::bytes::{Piece, Unpacker, padded, prefetch, put_varint};
use crate::support::cache::Cache;

/// Room for the usual page.
const PAGE_BYTES: usize = 128 << 10;

pub struct Searcher {
    pub table: Table,
    pub vocabulary: Vocabulary,
    shards: Vec<OnceLock<Shard>>,
    pages: Cache<(usize, usize), Arc<Page>>,
}

struct Shard {
    runs: Vec<Arc<Run>>,
    /// One for each page.
    slices: Vec<Slice>,
    starts: Heads,
}

#[derive(Default)]
pub struct Page {
    /// Each count's key, or nothing if it has the key before; its detail; and its weight.
    bytes: Vec<u8>,
    heads: Heads,
    /// Where each source side's counts start.
    starts: Vec<usize>,
}

/// The first bytes of some sorted source sides. Searching is bound by cache misses, so it reads these
/// where they are enough, and first the few in `sample`.
#[derive(Default)]
struct Heads {
    all: Vec<u64>,
    sample: Vec<u64>,
}

impl Heads {
    const STRIDE: usize = 32;

    fn push(&mut self, source: Piece) {
        let head = (source.head() >> 64) as u64;
        if self.all.len().is_multiple_of(Self::STRIDE) {
            self.sample.push(head);
        }
        self.all.push(head);
    }

    /// Where the last stride starts whose first head is less, if any.
    fn stride_of(&self, wanted: u64) -> usize {
        // Otherwise each step of the search would wait for its own cache line.
        (0..self.sample.len().min(128)).step_by(8).for_each(|at| prefetch(&self.sample, at));
        self.sample.partition_point(|&head| head < wanted).saturating_sub(1) * Self::STRIDE
    }

    /// The position of the first source side that is not less than `source`, and whether it is equal.
    /// Those before `from` are known to be less. `whole` gives any of them in full.
    fn seek<'a>(
        &self,
        source: &[u8],
        from: usize,
        whole: impl Fn(usize) -> &'a [u8],
    ) -> (usize, bool) {
        let wanted = u64::from_be_bytes(padded(source));
        let is_near =
            from > 0 && self.all.get(from + Self::STRIDE).is_none_or(|&head| head >= wanted);
        let start = if is_near { from } else { self.stride_of(wanted) };
        let mut at = start
            + self.all[start..].iter().take(Self::STRIDE).filter(|&&head| head < wanted).count();
        let is_tied = |at: usize| self.all.get(at) == Some(&wanted);
        if source.len() < size_of::<u64>() || !is_tied(at) {
            return (at, is_tied(at));
        }
        let mut high = at + self.all[at..].iter().take_while(|&&head| head == wanted).count();
        while at < high {
            let middle = at.midpoint(high);
            if whole(middle) < source { at = middle + 1 } else { high = middle }
        }
        (at, is_tied(at) && whole(at) == source)
    }

    /// Whether the source side at a position starts with `start`, if there is one there.
    fn starts_with<'a>(
        &self,
        at: usize,
        start: &[u8],
        whole: impl Fn(usize) -> &'a [u8],
    ) -> Option<bool> {
        let (head, length) = (self.all.get(at)?, start.len().min(size_of::<u64>()));
        let differs =
            (head ^ u64::from_be_bytes(padded(start))).leading_zeros() < 8 * length as u32;
        Some(!differs && (length == start.len() || whole(at).starts_with(start)))
    }
}

#[inline(always)]
fn put_count(out: &mut Vec<u8>, Count { key, detail, weight, opens_key }: Count) {
    for piece in [key.slice(0, if opens_key { key.len() } else { 0 }), detail] {
        put_varint(out, piece.len() as u64);
        piece.put::<32>(out);
    }
    weight::put(out, weight);
}

impl Page {
    fn read(runs: &[Arc<Run>], slice: &Slice) -> Result<Self> {
        let (mut page, mut counts) = (Self::default(), Merge::seek(runs, &slice.start)?);
        page.bytes.reserve(PAGE_BYTES);
        let mut last = None;
        while let Some(count @ Count { key, opens_key, .. }) = counts.peek() {
            let source = key.slice(0, rule::source(&key).len());
            if opens_key
                && (last != Some(source.head())
                    || (source.len() >= 16 && page.source(page.starts.len() - 1) != &*source))
            {
                if slice.end.as_deref().is_some_and(|end| source.bytes() >= end) {
                    break;
                }
                last = Some(source.head());
                page.heads.push(source);
                page.starts.push(page.bytes.len());
            }
            put_count(&mut page.bytes, count);
            counts.advance()?;
        }
        page.bytes.shrink_to_fit();
        Ok(page)
    }

    fn source(&self, index: usize) -> &[u8] {
        rule::source(Unpacker(&self.bytes[self.starts[index]..]).sized())
    }
}

/// The counts of one source side in a page.
struct Replay<'a> {
    rest: Unpacker<'a>,
    /// How much of the page follows the source side.
    after: usize,
    current: Option<Count<'a>>,
}

impl<'a> Replay<'a> {
    fn new(bytes: &'a [u8], after: usize) -> Self {
        let mut replay = Self { rest: Unpacker(bytes), after, current: None };
        replay.step();
        replay
    }

    #[inline(always)]
    fn step(&mut self) {
        self.current = (self.rest.0.len() > self.after).then(|| {
            let (new, detail, weight) =
                (self.rest.piece(), self.rest.piece(), weight::take(&mut self.rest));
            let key = self.current.filter(|_| new.is_empty()).map_or(new, |before| before.key);
            Count { key, detail, weight, opens_key: !new.is_empty() }
        });
    }

    fn into_rules(mut self, grammar: &Grammar, vocabulary: &Vocabulary) -> Result<RuleBatch> {
        let (mut batch, mut reader) = (RuleBatch::new(grammar), RuleReader::new(vocabulary, false));
        batch.reserve(self.rest.0.len() - self.after);
        while let Some(first) = self.current {
            let (group, start) = (
                rule::leading_fields(first.key.bytes(), grammar.normalises_by_labels()),
                batch.entries.len(),
            );
            while self.current.is_some_and(|count| count.key.starts_with(group)) {
                reader.read(&mut self, &mut batch)?;
            }
            let total: Weight = batch.entries[start..].iter().map(|entry| entry.count).sum();
            batch.entries[start..].iter_mut().for_each(|entry| entry.source_total = total);
        }
        Ok(batch)
    }
}

impl Counts for Replay<'_> {
    #[inline(always)]
    fn peek(&self) -> Option<Count<'_>> {
        self.current
    }

    #[inline(always)]
    fn advance(&mut self) -> Result<()> {
        self.step();
        Ok(())
    }
}

/// Where the source sides are that start with a given one.
#[derive(Clone, Default)]
pub enum Longer {
    #[default]
    Nowhere,
    /// In one page, from a position on.
    In(Arc<Page>, usize),
    /// There may be none.
    Anywhere,
}

impl Longer {
    pub fn anywhere_if(may_be: bool) -> Self {
        if may_be { Self::Anywhere } else { Self::Nowhere }
    }

    pub fn may_exist(&self) -> bool {
        !matches!(self, Self::Nowhere)
    }
}

/// What the table has for a source side.
pub struct Found {
    /// Its page and its position there, if it has rules.
    place: Option<(Arc<Page>, usize)>,
    pub longer: Longer,
}

impl Found {
    fn in_page(page: &Arc<Page>, from: usize, source: &[u8]) -> Self {
        let whole = |at| page.source(at);
        let (at, has_rules) = page.heads.seek(source, from, whole);
        let next = at + usize::from(has_rules);
        let extends = page.heads.starts_with(next, source, whole) == Some(true);
        let longer = if extends { Longer::In(page.clone(), next) } else { Longer::Nowhere };
        Self { place: has_rules.then(|| (page.clone(), at)), longer }
    }

    pub fn has_rules(&self) -> bool {
        self.place.is_some()
    }

    fn replay(&self) -> Replay<'_> {
        let Some((page, at)) = &self.place else { return Replay::new(&[], 0) };
        let after = page.starts.get(at + 1).map_or(0, |next| page.bytes.len() - next);
        Replay::new(&page.bytes[page.starts[*at]..], after)
    }

    /// Every alignment and labelling of every rule.
    pub fn counts(&self) -> impl Iterator<Item = Count<'_>> {
        let mut replay = self.replay();
        std::iter::from_fn(move || replay.current.inspect(|_| replay.step()))
    }
}

impl Searcher {
    pub fn new(table: Table, memory: usize) -> Result<Self> {
        let shards = (0..table.shards(Collection::Rules)).map(|_| OnceLock::new()).collect();
        Ok(Self { vocabulary: table.vocabulary()?, table, shards, pages: Cache::new(memory) })
    }

    /// `source` is packed, without its end.
    pub fn find(&self, source: &[u8]) -> Result<Found> {
        let number = Shards::pick(rule::route(source), self.shards.len());
        let Shard { runs, slices, starts } = self.shard(number)?;
        // A shorter source's extensions are spread over every shard.
        let is_spread = source.len() < ROUTED_BYTES;
        let (after, is_start) = starts.seek(source, 0, |at| &slices[at].start);
        let Some(index) = (after + usize::from(is_start)).checked_sub(1) else {
            return Ok(Found { place: None, longer: Longer::anywhere_if(is_spread) });
        };
        let page = self.pages.get_or_make(&(number, index), || {
            let page = Page::read(runs, &slices[index])?;
            let bytes = page.bytes.len() + 2 * size_of_val(&page.starts[..]);
            Ok((Arc::new(page), bytes))
        })?;
        let runs_on = starts.starts_with(index + 1, source, |at| &slices[at].start) == Some(true);
        let found = Found::in_page(&page, 0, source);
        Ok(if is_spread || runs_on { Found { longer: Longer::Anywhere, ..found } } else { found })
    }

    /// As [`Self::find`], for one of the source sides that are `longer` than another.
    pub fn find_among(&self, longer: &Longer, source: &[u8]) -> Result<Found> {
        match longer {
            Longer::In(page, from) => Ok(Found::in_page(page, *from, source)),
            _ => self.find(source),
        }
    }

    fn shard(&self, number: usize) -> Result<&Shard> {
        if let Some(shard) = self.shards[number].get() {
            return Ok(shard);
        }
        let runs = self.table.runs(Collection::Rules, number)?;
        let (slices, mut starts) = (Slice::cut(number, &runs, 1), Heads::default());
        slices.iter().for_each(|slice| starts.push(slice.start[..].into()));
        Ok(self.shards[number].get_or_init(|| Shard { runs, slices, starts }))
    }

    /// Those with the same labels on their gaps come together.
    pub fn rules(&self, found: &Found) -> Result<RuleBatch> {
        found.replay().into_rules(self.table.grammar(), &self.vocabulary)
    }
}

/// The rules of some counts that fit in memory.
pub fn rules_of(counts: Sorted, grammar: &Grammar, vocabulary: &Vocabulary) -> Result<RuleBatch> {
    let mut bytes = Vec::new();
    counts.for_each(|count| {
        put_count(&mut bytes, count);
        Ok(())
    })?;
    Replay::new(&bytes, 0).into_rules(grammar, vocabulary)
}
