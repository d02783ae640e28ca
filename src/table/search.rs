//! Finds the rules of one source side, without reading the rest of the table.
//!
//! A shard's sources are in order, so the index of its blocks leads to one *page*: the rules between
//! two block boundaries, added up over the generations. Pages are kept until a budget is spent.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use anyhow::Result;

use super::scan::StoredRule;
use super::{Collection, RuleBatch, Scanner, Selection, Shards, Slice, Table, Vocabulary};
use crate::bytes::padded;
use crate::cache::Cache;
use crate::extract::rule::{self, ROUTED_BYTES};

pub struct Searcher {
    pub table: Table,
    pub vocabulary: Vocabulary,
    /// For each shard, its pages' slices.
    slices: Vec<OnceLock<Indexed<Vec<Slice>>>>,
    pages: Cache<(usize, usize), Arc<Indexed<RuleBatch>>>,
}

/// Sorted items, with the first bytes of each one's source side in an array that is quick to search.
struct Indexed<T> {
    items: T,
    heads: Vec<u64>,
}

fn head(source: &[u8]) -> u64 {
    u64::from_be_bytes(padded(source))
}

impl<T> Indexed<T> {
    /// The positions of the items whose source side is `source`.
    fn range<'a>(
        &'a self,
        source: &[u8],
        source_at: impl Fn(&'a T, usize) -> &'a [u8],
    ) -> Range<usize> {
        let wanted = head(source);
        let start = self.heads.partition_point(|&other| other < wanted);
        let tied =
            start..start + self.heads[start..].iter().take_while(|&&other| other == wanted).count();
        if source.len() < size_of::<u64>() {
            return tied;
        }
        let count = |is_before: fn(&[u8], &[u8]) -> bool| {
            tied.clone()
                .take_while(|&index| is_before(source_at(&self.items, index), source))
                .count()
        };
        start + count(|other, source| other < source)
            ..start + count(|other, source| other <= source)
    }
}

/// What the table has for a source side.
pub struct Found {
    page: Option<Arc<Indexed<RuleBatch>>>,
    rules: Range<usize>,
    /// False only if no longer source side starts with it.
    pub may_extend: bool,
}

impl Found {
    pub fn has_rules(&self) -> bool {
        !self.rules.is_empty()
    }

    pub fn rules(&self) -> impl Iterator<Item = StoredRule<'_>> + Clone {
        self.page.iter().flat_map(|page| self.rules.clone().map(|index| page.items.get(index)))
    }
}

impl Searcher {
    pub fn new(table: Table, memory: usize) -> Result<Self> {
        let slices = (0..table.shards(Collection::Rules)).map(|_| OnceLock::new()).collect();
        Ok(Self { vocabulary: table.vocabulary()?, table, slices, pages: Cache::new(memory) })
    }

    /// `source` is packed, without its end.
    pub fn find(&self, source: &[u8]) -> Result<Found> {
        let shard = Shards::pick(rule::route(source), self.slices.len());
        let slices = match self.slices[shard].get() {
            Some(slices) => slices,
            None => {
                let items = self.table.slices_of(shard, 1)?;
                let heads = items.iter().map(|slice| head(slice.start())).collect();
                self.slices[shard].get_or_init(|| Indexed { items, heads })
            }
        };
        // A shorter source's extensions are spread over every shard.
        let mut found = Found { page: None, rules: 0..0, may_extend: source.len() < ROUTED_BYTES };
        let Some(index) = slices.range(source, |all, at| all[at].start()).end.checked_sub(1) else {
            return Ok(found);
        };
        let page = self.page(shard, index, &slices.items[index])?;
        found.rules = page.range(source, |all, at| all.get(at).source);
        found.may_extend |= match page.heads.get(found.rules.end) {
            None => {
                slices.items.get(index + 1).is_some_and(|next| next.start().starts_with(source))
            }
            Some(next) if source.len() <= size_of::<u64>() => {
                next.to_be_bytes().starts_with(source)
            }
            Some(_) => page.items.get(found.rules.end).source.starts_with(source),
        };
        found.page = Some(page);
        Ok(found)
    }

    fn page(&self, shard: usize, index: usize, slice: &Slice) -> Result<Arc<Indexed<RuleBatch>>> {
        self.pages.get_or_make(&(shard, index), || {
            let mut page = RuleBatch::default();
            Scanner::new(&self.table, &self.vocabulary, &Selection::default()).scan(
                slice,
                |batch| {
                    page.append(batch);
                    Ok(())
                },
            )?;
            let heads: Vec<_> = page.iter().map(|rule| head(rule.source)).collect();
            let bytes = page.heap_bytes() + size_of_val(&heads[..]);
            Ok((Arc::new(Indexed { items: page, heads }), bytes))
        })
    }
}
