//! Finds the rules of one source side, without reading the rest of the table.
//!
//! A shard is sorted by source side, so the index of its blocks leads to one *page*: the counts
//! between two block boundaries, added up over the generations. Pages are cached within a memory
//! budget. Most of a page is never asked for, so counts are turned into rules only on demand.
//!
//! A source side can have millions of rules. A page only names such a *large* one, and its rules are
//! streamed from the table whenever they are wanted.

use std::sync::{Arc, OnceLock};

use anyhow::Result;

use super::batch::{Counts, RuleReader};
use super::scan::past_source;
use super::sieve::{Keep, Sieve};
use super::soundness::check_key;
use super::source_index::SourceIndex;
use super::{Collection, RuleBatch, Scanner, Shards, Slice, Table, Vocabulary, Wanted};
use crate::counts::{Count, Merge, Run, Sorted, weight};
use crate::extract::Grammar;
use crate::extract::rule::{self, ROUTED_BYTES};
use crate::support::bytes::{Unpacker, put_varint};
use crate::support::cache::{Cache, Resize};

/// Enough for most pages.
const PAGE_BYTES: usize = 128 << 10;

/// A source side is large if its counts take more than this, which is about 10,000 rules.
const MAX_SOURCE_BYTES: usize = 256 << 10;

pub struct Searcher {
    pub table: Table,
    pub vocabulary: Vocabulary,
    shards: Vec<OnceLock<Shard>>,
    /// By shard, and index in the shard.
    pages: Cache<(usize, usize), Arc<Page>>,
}

struct Shard {
    runs: Vec<Arc<Run>>,
    /// One for each page.
    slices: Vec<Slice>,
    /// Over the start of each slice.
    starts: SourceIndex,
}

#[derive(Default)]
pub struct Page {
    /// The key, detail and weight of each count. A key that repeats the one before is left empty.
    bytes: Vec<u8>,
    index: SourceIndex,
    /// Where each source side's counts start.
    starts: Vec<usize>,
    /// The positions of the large source sides. Each has only its first count here.
    large: Vec<usize>,
}

/// Packs a count into the bytes of a page.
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
        let mut last_head = None;
        while let Some(count @ Count { key, opens_key, .. }) = counts.peek() {
            let source = key.slice(0, rule::source(&key).len());
            // Comparing the first 16 bytes is quick, and settles it unless the side is that long.
            let is_new_source = opens_key
                && (last_head != Some(source.head())
                    || (source.len() >= 16 && page.source(page.starts.len() - 1) != &*source));
            if is_new_source {
                if slice.end.as_deref().is_some_and(|end| source.bytes() >= end) {
                    break;
                }
                last_head = Some(source.head());
                page.index.push(source);
                page.starts.push(page.bytes.len());
            }
            put_count(&mut page.bytes, count);
            if page.bytes.len() - page.starts.last().unwrap_or(&0) > MAX_SOURCE_BYTES {
                counts = Merge::seek(runs, &past_source(page.make_last_large()))?;
            } else {
                counts.advance()?;
            }
        }
        page.bytes.shrink_to_fit();
        Ok(page)
    }

    /// Drops all but the first count of the last source side, and returns that side.
    fn make_last_large(&mut self) -> &[u8] {
        let last = self.starts.len() - 1;
        let after_first = PageCursor::new(&self.bytes[self.starts[last]..], 0).rest.0.len();
        self.bytes.truncate(self.bytes.len() - after_first);
        self.large.push(last);
        self.source(last)
    }

    fn source(&self, index: usize) -> &[u8] {
        rule::source(Unpacker(&self.bytes[self.starts[index]..]).sized())
    }
}

/// Reads the counts of one source side out of a page.
struct PageCursor<'a> {
    rest: Unpacker<'a>,
    /// How many bytes at the end of `rest` belong to later source sides.
    after: usize,
    current: Option<Count<'a>>,
}

impl<'a> PageCursor<'a> {
    fn new(bytes: &'a [u8], after: usize) -> Self {
        let mut cursor = Self { rest: Unpacker(bytes), after, current: None };
        cursor.step();
        cursor
    }

    fn step(&mut self) {
        self.current = (self.rest.0.len() > self.after).then(|| {
            let (new, detail, weight) =
                (self.rest.piece(), self.rest.piece(), weight::take(&mut self.rest));
            let key = self.current.filter(|_| new.is_empty()).map_or(new, |before| before.key);
            Count { key, detail, weight, opens_key: !new.is_empty() }
        });
    }

    fn into_rules(mut self, grammar: &Grammar, vocabulary: &Vocabulary) -> Result<RuleBatch> {
        let (mut batch, mut reader) =
            (RuleBatch::new(grammar, vocabulary), RuleReader::new(vocabulary, false));
        batch.reserve(self.rest.0.len() - self.after);
        while let Some(first) = self.current {
            check_key(first.key, grammar.kind.is_hierarchical())?;
            let (group, start) = (
                rule::leading_fields(first.key.bytes(), grammar.normalises_by_labels()),
                batch.entries.len(),
            );
            while self.current.is_some_and(|count| count.key.starts_with(group)) {
                reader.read(&mut self, &mut batch)?;
            }
            let total = weight::sum(batch.entries[start..].iter().map(|entry| entry.count));
            batch.entries[start..].iter_mut().for_each(|entry| entry.source_total = total);
        }
        Ok(batch)
    }
}

impl Counts for PageCursor<'_> {
    fn peek(&self) -> Option<Count<'_>> {
        self.current
    }

    fn advance(&mut self) -> Result<()> {
        self.step();
        Ok(())
    }
}

/// Where to find the source sides that start with a given one, and are longer.
#[derive(Clone, Default)]
pub enum Longer {
    /// There are none.
    #[default]
    Nowhere,
    /// In one page, from a position on.
    In(Arc<Page>, usize),
    /// They may be in any page, and there may be none.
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
        let source_at = |at| page.source(at);
        let (at, has_rules) = page.index.seek(source, from, source_at);
        let next = at + usize::from(has_rules);
        let extends = page.index.starts_with(next, source, source_at) == Some(true);
        let longer = if extends { Longer::In(page.clone(), next) } else { Longer::Nowhere };
        Self { place: has_rules.then(|| (page.clone(), at)), longer }
    }

    pub fn has_rules(&self) -> bool {
        self.place.is_some()
    }

    fn cursor(&self) -> PageCursor<'_> {
        let Some((page, at)) = &self.place else { return PageCursor::new(&[], 0) };
        let after = page.starts.get(at + 1).map_or(0, |next| page.bytes.len() - next);
        PageCursor::new(&page.bytes[page.starts[*at]..], after)
    }

    fn large_source(&self) -> Option<&[u8]> {
        let (page, at) = self.place.as_ref()?;
        page.large.contains(at).then(|| page.source(*at))
    }
}

impl Searcher {
    pub fn new(table: Table, memory: usize) -> Result<Self> {
        let shards = (0..table.shards(Collection::Rules)).map(|_| OnceLock::new()).collect();
        Ok(Self { vocabulary: table.vocabulary()?, table, shards, pages: Cache::new(memory) })
    }

    pub fn cache(&self) -> &dyn Resize {
        &self.pages
    }

    /// `source` is packed as in a key, without the byte that ends it.
    pub fn find(&self, source: &[u8]) -> Result<Found> {
        let number = self.shard_of(source);
        let Shard { runs, slices, starts } = self.shard(number)?;
        // The first bytes pick the shard, so a source with fewer may have extensions in any shard.
        let is_spread = source.len() < ROUTED_BYTES;
        let (after, is_start) = starts.seek(source, 0, |at| &slices[at].start);
        let Some(index) = (after + usize::from(is_start)).checked_sub(1) else {
            return Ok(Found { place: None, longer: Longer::anywhere_if(is_spread) });
        };
        let page = self.pages.get_or_make(&(number, index), || {
            let page = Page::read(runs, &slices[index])?;
            let bytes = page.bytes.len() + 2 * page.starts.capacity() * size_of::<usize>();
            Ok((Arc::new(page), bytes))
        })?;
        let goes_on_in_next_page =
            starts.starts_with(index + 1, source, |at| &slices[at].start) == Some(true);
        let found = Found::in_page(&page, 0, source);
        Ok(if is_spread || goes_on_in_next_page {
            Found { longer: Longer::Anywhere, ..found }
        } else {
            found
        })
    }

    /// As [`Self::find`], but quicker, given the `longer` that was found for a prefix of `source`.
    pub fn find_among(&self, longer: &Longer, source: &[u8]) -> Result<Found> {
        match longer {
            Longer::In(page, from) => Ok(Found::in_page(page, *from, source)),
            _ => self.find(source),
        }
    }

    fn shard_of(&self, source: &[u8]) -> usize {
        Shards::pick(rule::route(source), self.shards.len())
    }

    fn shard(&self, number: usize) -> Result<&Shard> {
        if let Some(shard) = self.shards[number].get() {
            return Ok(shard);
        }
        let runs = self.table.runs(Collection::Rules, number)?;
        let (slices, mut starts) = (Slice::cut(number, &runs, 1), SourceIndex::default());
        slices.iter().for_each(|slice| starts.push(slice.start[..].into()));
        Ok(self.shards[number].get_or_init(|| Shard { runs, slices, starts }))
    }

    /// The rules of a source side. Those with the same labels on their gaps are adjacent. If they are
    /// many, `keep` thins them out as they come, so the caller has only its last choice to make.
    pub fn rules(&self, found: &Found, mut keep: impl Keep) -> Result<Sieve> {
        let (grammar, vocabulary) = (self.table.grammar(), &self.vocabulary);
        let Some(source) = found.large_source() else {
            return found.cursor().into_rules(grammar, vocabulary).map(Sieve::new);
        };
        let (mut sieve, all) = (Sieve::new(RuleBatch::new(grammar, vocabulary)), Wanted::default());
        let slice = Slice::of_source(self.shard_of(source), source);
        Scanner::new(&self.table, vocabulary, &all).scan(&slice, |batch| {
            batch.iter().for_each(|rule| sieve.held.push_copy(rule));
            if sieve.is_full() { sieve.sift(grammar, vocabulary, &mut keep) } else { Ok(()) }
        })?;
        Ok(sieve)
    }

    /// Visits every alignment and labelling of the rule that has this key.
    pub fn for_each_count(&self, key: &[u8], mut visit: impl FnMut(Count)) -> Result<()> {
        let mut counts = Merge::seek(&self.shard(self.shard_of(key))?.runs, key)?;
        while let Some(count) = counts.peek().filter(|count| *count.key == *key) {
            visit(count);
            counts.advance()?;
        }
        Ok(())
    }
}

/// The rules of some counts that fit in memory.
pub fn rules_of(counts: Sorted, grammar: &Grammar, vocabulary: &Vocabulary) -> Result<RuleBatch> {
    let mut bytes = Vec::new();
    counts.for_each(|count| {
        put_count(&mut bytes, count);
        Ok(())
    })?;
    PageCursor::new(&bytes, 0).into_rules(grammar, vocabulary)
}
