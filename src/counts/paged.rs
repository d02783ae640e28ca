//! Searches runs at random, through a cache of their pages.

use std::sync::Arc;

use anyhow::Result;

use super::block::{BlockReader, Columns};
use super::page::{Page, Place};
use super::{Count, Run};
use crate::support::bytes::Piece;
use crate::support::cache::Cache;

/// By the number of a run, and the index of a block in it.
pub type PageCache = Cache<(usize, usize), Arc<Page>>;

#[derive(Clone, Copy)]
pub struct PagedRun<'a> {
    pub run: &'a Run,
    /// No other run of the cache has this.
    pub number: usize,
    pub cache: &'a PageCache,
}

/// A count that a search has found.
#[derive(Clone)]
pub struct Position {
    page: Arc<Page>,
    block: usize,
    place: Place,
}

impl Position {
    /// How many bytes its key shares with the one that was sought.
    pub fn common(&self) -> usize {
        self.place.common
    }
}

impl<'a> PagedRun<'a> {
    fn page(self, block: usize) -> Result<Option<Arc<Page>>> {
        let known = self.cache.get(&(self.number, block));
        let (mut bytes, mut columns) = (Vec::new(), Columns::default());
        if known.is_some() || !self.run.read(block, &mut bytes, &mut columns)? {
            return Ok(known);
        }
        let page = Arc::new(Page::new(columns).ok_or_else(|| self.run.malformed())?);
        self.cache.insert((self.number, block), page.clone(), page.heap_bytes());
        Ok(Some(page))
    }

    /// The first count whose key is at least `key`. It is quicker given the result for a key `before` that,
    /// which `key` must start with but for the last byte.
    pub fn seek(self, key: Piece, before: Option<&Position>) -> Result<Option<Position>> {
        if let Some(Position { page, block, place }) = before
            && let Some(place) = page.seek(key, Some(place))
        {
            return Ok(Some(Position { page: page.clone(), block: *block, place }));
        }
        let mut block = self.run.block_for(key);
        while let Some(page) = self.page(block)? {
            if let Some(place) = page.seek(key, None) {
                return Ok(Some(Position { page, block, place }));
            }
            block += 1;
        }
        Ok(None)
    }

    /// Reads the counts whose keys start with `prefix`, from the position that was found for that.
    pub fn counts(self, prefix: Piece<'a>, from: Position) -> Result<PagedCursor<'a>> {
        let Position { page, block, place } = from;
        let reader = BlockReader::new(place.read.map(|read| read as usize), &prefix);
        let mut cursor = PagedCursor { run: self, prefix, page, block, reader, is_on_count: false };
        cursor.advance().map(|()| cursor)
    }
}

pub struct PagedCursor<'a> {
    run: PagedRun<'a>,
    prefix: Piece<'a>,
    page: Arc<Page>,
    block: usize,
    reader: BlockReader,
    is_on_count: bool,
}

impl PagedCursor<'_> {
    #[inline]
    pub fn peek(&self) -> Option<Count<'_>> {
        self.is_on_count.then(|| self.reader.count(&self.page.columns))
    }

    pub fn advance(&mut self) -> Result<()> {
        let opens_block = self.reader.is_at_end(&self.page.columns);
        if opens_block {
            self.is_on_count = false;
            let Some(page) = self.run.page(self.block + 1)? else { return Ok(()) };
            (self.page, self.block, self.reader.read) = (page, self.block + 1, [0; 4]);
        }
        let columns = &self.page.columns;
        self.reader.read_count(columns, opens_block).ok_or_else(|| self.run.run.malformed())?;
        self.is_on_count = self.reader.count(columns).key.extends(self.prefix);
        Ok(())
    }
}
