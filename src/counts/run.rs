//! A run: sorted counts in zstd blocks, followed by an index of the blocks.

use std::cell::RefCell;
use std::sync::Arc;

use anyhow::Result;
use zstd::bulk::Compressor;
use zstd::zstd_safe::{CParameter, ParamSwitch};

use super::block::{self, BlockReader, Columns, DETAILS, KEYS, SIZES, WEIGHTS, count_header};
use super::{Appender, Count, Extent, Store, weight};
use crate::support::bytes::{Buffer, Piece, Sink, Strings, Unpacker, put_sized, put_varint};

/// A block is closed once it has this many bytes of keys, plus a quarter of its details. Details count
/// for less because a search steps through a block's keys, but only has to decompress its details.
const BLOCK: usize = 24 << 10;

thread_local! {
    // Contexts are costly to make.
    static COMPRESSOR: RefCell<[Compressor<'static>; 2]> = RefCell::new([false, true].map(compressor));
}

/// Looking for repeats takes most of zstd's time, and pays well only among the keys. The other
/// columns get little more than its Huffman coding.
fn compressor(seeks_repeats: bool) -> Compressor<'static> {
    let mut zstd = Compressor::default();
    for parameter in [
        CParameter::CompressionLevel(1),
        CParameter::TargetLength(if seeks_repeats { 0 } else { 1000 }),
        CParameter::LiteralCompressionMode(ParamSwitch::Enable),
    ] {
        zstd.set_parameter(parameter).expect("the parameter is valid");
    }
    zstd
}

/// Writes runs, one after another.
#[derive(Default)]
pub struct RunWriter {
    /// A run that is read once and thrown away is not worth compressing.
    is_scratch: bool,
    columns: Columns,
    /// The latest key.
    key: Buffer<u8>,
    /// What the index holds for this block: a prefix of its first key that is no less than any key of
    /// the blocks before.
    separator: Vec<u8>,
    index: Vec<u8>,
    block: Vec<u8>,
    frame: Vec<u8>,
}

impl RunWriter {
    pub fn for_scratch() -> Self {
        Self { is_scratch: true, ..Self::default() }
    }

    /// Adds a count, which must sort after those before it.
    // Always inlined, since it runs for every count, and a call would pass the count through memory.
    #[inline(always)]
    pub fn push(&mut self, file: &mut Appender, count: Count) -> Result<()> {
        let Count { key, detail, weight, .. } = count;
        let opens_block = self.columns[SIZES].is_empty();
        let opens_key = count.opens_key || opens_block;
        let (tag, width) = weight::tag(weight);
        let shared = if opens_key { self.open_key(key, opens_block) } else { 0 };
        let (header, new) = (count_header(detail.len(), opens_key), key.len() - shared);
        let sizes = &mut self.columns[SIZES];
        // Usually each varint takes one byte, and all can be written in one move.
        if (header | shared | new) < 0x80 {
            sizes.put(&[header as u8, tag, shared as u8, new as u8], if opens_key { 4 } else { 2 });
        } else {
            put_varint(sizes, header as u64);
            sizes.push(tag);
            if opens_key {
                put_varint(sizes, shared as u64);
                put_varint(sizes, new as u64);
            }
        }
        detail.put::<32>(&mut self.columns[DETAILS]);
        self.columns[WEIGHTS].put(&weight.to_le_bytes(), width);
        if self.columns[KEYS].len() + self.columns[DETAILS].len() / 4 >= BLOCK {
            self.close_block(file)?;
        }
        Ok(())
    }

    /// Writes the part of the key that it does not share with the one before. Returns the shared length.
    // Always inlined, for the same reason.
    #[inline(always)]
    fn open_key(&mut self, key: Piece, opens_block: bool) -> usize {
        let mut shared = key.common_prefix(self.key.piece());
        if opens_block {
            key[..key.len().min(shared + 1)].clone_into(&mut self.separator);
            shared = 0;
        }
        key.slice(shared, key.len()).put::<32>(&mut self.columns[KEYS]);
        self.key.set(key);
        shared
    }

    #[cold]
    fn close_block(&mut self, file: &mut Appender) -> Result<()> {
        self.block.clear();
        for (index, column) in self.columns.iter_mut().enumerate() {
            self.frame.clear();
            if !self.is_scratch {
                self.frame.reserve(zstd::zstd_safe::compress_bound(column.len()));
                COMPRESSOR.with_borrow_mut(|zstd| {
                    zstd[usize::from(index == KEYS)].compress_to_buffer(column, &mut self.frame)
                })?;
            }
            // A reader knows that a column is uncompressed by its having its full length.
            let is_smaller = (1..column.len()).contains(&self.frame.len());
            put_varint(&mut self.block, column.len() as u64);
            put_sized(&mut self.block, if is_smaller { &self.frame } else { column });
            column.clear();
        }
        file.append(&self.block)?.pack(&mut self.index);
        put_sized(&mut self.index, &self.separator);
        Ok(())
    }

    /// Ends the run and returns the extent of its index, unless it has no counts.
    pub fn finish(&mut self, file: &mut Appender) -> Result<Option<Extent>> {
        if !self.columns[SIZES].is_empty() {
            self.close_block(file)?;
        }
        let index = (!self.index.is_empty()).then(|| file.append(&self.index)).transpose()?;
        self.index.clear();
        self.key.clear();
        Ok(index)
    }
}

#[cold]
fn malformed(store: &Store) -> anyhow::Error {
    store.damaged("a run of counts is malformed").into()
}

/// A stored run with its index in memory.
pub struct Run {
    store: Arc<Store>,
    blocks: Vec<Extent>,
    separators: Strings,
}

impl Run {
    pub fn open(store: &Arc<Store>, index: Extent) -> Result<Arc<Self>> {
        let mut bytes = Vec::new();
        store.read(index, &mut bytes)?;
        let (mut blocks, mut separators) = (Vec::new(), Strings::default());
        let mut from = Unpacker(&bytes);
        while !from.is_empty() {
            // Blocks come before their index, which bounds what reading one allocates.
            let block = Extent::unpack(&mut from).filter(|block| block.ends_by(index.offset));
            let (block, separator) = block.zip(from.try_sized()).ok_or_else(|| malformed(store))?;
            blocks.push(block);
            separators.push(separator);
        }
        Ok(Arc::new(Self { store: store.clone(), blocks, separators }))
    }

    /// For each block, a key that divides it from those before, and its size on disk.
    pub fn blocks(&self) -> impl Iterator<Item = (&[u8], u64)> {
        self.separators.iter().zip(self.blocks.iter().map(|block| block.len))
    }

    /// Checks every block. `bytes` is a buffer to read them into.
    pub fn verify(&self, bytes: &mut Vec<u8>) -> Result<()> {
        self.blocks.iter().try_for_each(|&block| self.store.read(block, bytes))
    }

    /// Decompresses a block, unless the run has too few. `bytes` is a buffer to read it into.
    pub(super) fn read(&self, block: usize, bytes: &mut Vec<u8>, to: &mut Columns) -> Result<bool> {
        let Some(&extent) = self.blocks.get(block) else { return Ok(false) };
        self.store.read(extent, bytes)?;
        block::unpack(bytes, to).map(|()| true).ok_or_else(|| self.malformed())
    }

    pub(super) fn malformed(&self) -> anyhow::Error {
        malformed(&self.store)
    }

    /// The first block that can hold a key of at least `key`.
    pub(super) fn block_for(&self, key: Piece) -> usize {
        let (mut low, mut high) = (1, self.blocks.len());
        while low < high {
            let middle = (low + high) / 2;
            let is_less = self.separators.piece(middle).compare(key).is_lt();
            if is_less { low = middle + 1 } else { high = middle }
        }
        low - 1
    }
}

/// A position in a run.
pub struct Cursor {
    run: Arc<Run>,
    next_block: usize,
    block: Vec<u8>,
    columns: Columns,
    reader: BlockReader,
}

impl Cursor {
    /// A cursor on the first count whose key is at least `key`, if there is one.
    pub fn seek(run: &Arc<Run>, key: &[u8]) -> Result<Option<Self>> {
        let mut cursor = Self {
            run: run.clone(),
            next_block: run.block_for(key.into()),
            block: Vec::new(),
            columns: Columns::default(),
            reader: BlockReader::new([0; 4], &[]),
        };
        while cursor.advance()? {
            if cursor.count().key.bytes() >= key {
                cursor.reader.opens_key = true;
                return Ok(Some(cursor));
            }
        }
        Ok(None)
    }

    #[inline]
    pub fn count(&self) -> Count<'_> {
        self.reader.count(&self.columns)
    }

    /// Moves to the next count, if there is one.
    #[inline]
    pub fn advance(&mut self) -> Result<bool> {
        let opens_block = self.reader.is_at_end(&self.columns);
        if opens_block && !self.load_block()? {
            return Ok(false);
        }
        let read = self.reader.read_count(&self.columns, opens_block);
        read.map(|()| true).ok_or_else(|| self.run.malformed())
    }

    #[cold]
    fn load_block(&mut self) -> Result<bool> {
        let is_read = self.run.read(self.next_block, &mut self.block, &mut self.columns)?;
        if is_read {
            (self.next_block, self.reader.read) = (self.next_block + 1, [0; 4]);
        }
        Ok(is_read)
    }
}
