//! Finds the rules of one source side, without reading the rest of the table.
//!
//! A shard has a run for each generation, sorted by source side. Their pages are cached within a memory
//! budget, and counts are turned into rules only on demand. A source side can have millions of rules, so
//! those of a large one are streamed from the table instead.

use std::sync::{Arc, OnceLock};

use anyhow::Result;
use smallvec::SmallVec;

use super::few_counts::{read_rules, rules_of};
use super::sieve::{Keep, Sieve};
use super::{Collection, RuleBatch, Scanner, Shards, Slice, Table, Vocabulary, Wanted};
use crate::counts::{Count, Merge, PageCache, PagedRun, Position, Records, Run, Workspace};
use crate::extract::rule::{self, END, ROUTED_BYTES};
use crate::support::bytes::Piece;
use crate::support::cache::{Cache, Resize};

/// A source side is large if its rules take more than this, which is about 10,000 of them.
const MAX_SOURCE_BYTES: usize = 256 << 10;

pub struct Searcher {
    pub table: Table,
    pub vocabulary: Vocabulary,
    /// The runs of each shard, opened when they are first needed.
    shards: Vec<OnceLock<Vec<Arc<Run>>>>,
    pages: PageCache,
}

/// Where to find the source sides that start with a given one, and are longer.
#[derive(Clone, Default)]
pub enum Longer {
    /// There are none.
    #[default]
    Nowhere,
    /// In the only run of a shard, from a position on.
    In(usize, Position),
    /// They may be in any run, and there may be none.
    Anywhere,
}

impl Longer {
    pub fn anywhere_if(may_be: bool) -> Self {
        if may_be { Self::Anywhere } else { Self::Nowhere }
    }

    /// What is known of a source side's extensions without a search. The first bytes pick the shard, so a
    /// source with fewer may have some in any shard.
    pub fn without_search(source: &[u8], may_go_on: bool) -> Option<Self> {
        (!may_go_on || source.len() < ROUTED_BYTES).then(|| Self::anywhere_if(may_go_on))
    }

    pub fn may_exist(&self) -> bool {
        !matches!(self, Self::Nowhere)
    }
}

/// A source side and one more byte, padded so that it compares quickly.
struct Bound(SmallVec<[u8; 64]>);

impl Bound {
    const PADDING: [u8; 16] = [0; 16];

    fn new(source: &[u8], last: u8) -> Self {
        let mut bytes = SmallVec::from_slice(source);
        bytes.push(last);
        bytes.extend_from_slice(&Self::PADDING);
        Self(bytes)
    }

    fn piece(&self) -> Piece<'_> {
        Piece::new(&self.0, self.0.len() - Self::PADDING.len())
    }
}

/// What the table has for a source side.
pub struct Found {
    /// What each of its keys starts with.
    prefix: Bound,
    shard: usize,
    /// The index of each run that has counts of it, and where they start.
    starts: SmallVec<[(usize, Position); 1]>,
    pub longer: Longer,
}

impl Found {
    pub fn has_rules(&self) -> bool {
        !self.starts.is_empty()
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
        self.find_among(&Longer::Anywhere, source, true)
    }

    /// As [`Self::find`], but quicker, given the `longer` that was found for a prefix of `source`.
    /// Unless it `may_go_on`, longer source sides are not looked for.
    pub fn find_among(&self, longer: &Longer, source: &[u8], may_go_on: bool) -> Result<Found> {
        let (shard, before) = match longer {
            Longer::In(shard, position) => (*shard, Some(position)),
            _ => (self.shard_of(source), None),
        };
        let (runs, known) = (self.runs(shard)?.len(), Longer::without_search(source, may_go_on));
        let (prefix, seeks_longer) = (Bound::new(source, END), known.is_none());
        let longer = known.unwrap_or_default();
        let mut found = Found { prefix, shard, starts: SmallVec::new(), longer };
        for index in 0..runs {
            let run = self.run(shard, index)?;
            let mut next = run.seek(found.prefix.piece(), before)?;
            if let Some(start) = next.take_if(|it| it.common() > source.len()) {
                if seeks_longer {
                    next = run.seek(Bound::new(source, END + 1).piece(), Some(&start))?;
                }
                found.starts.push((index, start));
            }
            if let Some(next) = next.filter(|it| it.common() >= source.len() && seeks_longer) {
                found.longer = if runs == 1 { Longer::In(shard, next) } else { Longer::Anywhere };
            }
        }
        if self.has_been_retracted(&found)? {
            found.starts.clear();
        }
        Ok(found)
    }

    /// Whether all the counts of a source side cancel.
    fn has_been_retracted(&self, found: &Found) -> Result<bool> {
        if found.starts.len() < 2 {
            return Ok(false);
        }
        // If they do, so does the first of them all. So it comes first in some run, with a negative weight.
        let (prefix, mut may_cancel) = (found.prefix.piece(), false);
        for (run, start) in &found.starts {
            let counts = self.run(found.shard, *run)?.counts(prefix, start.clone())?;
            may_cancel |= counts.peek().is_some_and(|first| first.weight < 0);
        }
        let is_its_own = |count: Count| count.key.extends(prefix);
        Ok(may_cancel
            && !Merge::seek(self.runs(found.shard)?, &prefix)?.peek().is_some_and(is_its_own))
    }

    fn shard_of(&self, source: &[u8]) -> usize {
        Shards::pick(rule::route(source), self.shards.len())
    }

    fn runs(&self, shard: usize) -> Result<&[Arc<Run>]> {
        if let Some(runs) = self.shards[shard].get() {
            return Ok(runs);
        }
        let runs = self.table.runs(Collection::Rules, shard)?;
        Ok(self.shards[shard].get_or_init(|| runs))
    }

    fn run(&self, shard: usize, index: usize) -> Result<PagedRun<'_>> {
        let number = index * self.shards.len() + shard;
        Ok(PagedRun { run: &self.runs(shard)?[index], number, cache: &self.pages })
    }

    /// The rules of a source side. Those with the same labels on their gaps are adjacent. If they are
    /// many, `keep` thins them out as they come, so the caller has only its last choice to make.
    pub fn rules(&self, found: &Found, mut keep: impl Keep) -> Result<Sieve> {
        if let Some(batch) = self.rules_unless_large(found)? {
            return Ok(Sieve::new(batch));
        }
        let (grammar, vocabulary) = (self.table.grammar(), &self.vocabulary);
        let (mut sieve, all) = (Sieve::new(RuleBatch::new(grammar, vocabulary)), Wanted::default());
        let slice = Slice::of_source(found.shard, rule::source(found.prefix.piece().bytes()));
        Scanner::new(&self.table, vocabulary, &all).scan(&slice, |batch| {
            batch.iter().for_each(|rule| sieve.held.push_copy(rule));
            if sieve.is_full() { sieve.sift(grammar, vocabulary, &mut keep) } else { Ok(()) }
        })?;
        Ok(sieve)
    }

    fn rules_unless_large(&self, found: &Found) -> Result<Option<RuleBatch>> {
        let (grammar, vocabulary) = (self.table.grammar(), &self.vocabulary);
        let open = |(run, start): &(usize, Position)| {
            self.run(found.shard, *run)?.counts(found.prefix.piece(), start.clone())
        };
        if let [only] = &found.starts[..] {
            return read_rules(&mut open(only)?, MAX_SOURCE_BYTES, grammar, vocabulary);
        }
        let (mut records, mut bytes) = (Records::default(), 0);
        for start in &found.starts {
            let mut counts = open(start)?;
            while let Some(Count { key, detail, weight, .. }) = counts.peek() {
                bytes += key.len() + detail.len();
                if bytes > MAX_SOURCE_BYTES {
                    return Ok(None);
                }
                records.push(&key, &detail, weight);
                counts.advance()?;
            }
        }
        rules_of(Workspace::default().sorted(records), grammar, vocabulary).map(Some)
    }

    /// Visits every alignment and labelling of the rule that has this key.
    pub fn for_each_count(&self, key: &[u8], mut visit: impl FnMut(Count)) -> Result<()> {
        let mut counts = Merge::seek(self.runs(self.shard_of(key))?, key)?;
        while let Some(count) = counts.peek().filter(|count| *count.key == *key) {
            visit(count);
            counts.advance()?;
        }
        Ok(())
    }
}
