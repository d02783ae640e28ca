//! Packs an operator's records into a block for each worker.
//!
//! One input can give any amount of output: a long sentence pair has millions of rules. The loop that
//! makes them cannot stop halfway, so what exceeds two rounds waits on disk, and is sent in later ones.

use std::cell::RefCell;
use std::rc::Rc;

use anyhow::Result;

use super::block::put_entry;
use super::operator::Unsent;
use super::{Block, Context, Spool};
use crate::counts::{Records, Weight, put_record};
use crate::support::bytes::{ByteWriter, Sink};

/// The most shards that a collection can have. Worker `n` of `p` owns every `p`-th, from the `n`-th.
pub const MAX_SHARDS: usize = 4096;

/// Where an operator's logic puts records, each with the shard that it is to be summed in.
pub struct Outbox(pub(super) Rc<RefCell<Blocks>>);

pub struct Blocks {
    context: Rc<Context>,
    /// The worker that owns each shard. Looking it up spares each record a division.
    owners: Vec<u16>,
    /// The block that is being filled for each worker, and their size together.
    open: Vec<Vec<u8>>,
    open_bytes: usize,
    max_open_bytes: usize,
    backlog: Spool,
}

impl Outbox {
    pub(super) fn new(context: &Rc<Context>) -> Self {
        Self(Rc::new(RefCell::new(Blocks {
            context: context.clone(),
            owners: (0..MAX_SHARDS).map(|shard| (shard % context.peers) as u16).collect(),
            open: vec![Vec::new(); context.peers],
            open_bytes: 0,
            max_open_bytes: 2 * context.round_bytes,
            backlog: Spool::new(&context.scratch),
        })))
    }

    /// Sends each record to the shard that `shard` gives for its key.
    #[inline]
    pub fn send_all(&self, records: &Records, mut shard: impl FnMut(&[u8]) -> usize) -> Result<()> {
        let blocks = &mut *self.0.borrow_mut();
        for record in records.iter() {
            blocks.add(shard(record.key), |writer| record.packed.put::<64>(writer))?;
        }
        Ok(())
    }

    /// Sends the record that `pack` writes.
    // Always inlined, since it runs for every rule that is counted.
    #[inline(always)]
    pub fn send_packed(&self, shard: usize, pack: impl FnOnce(&mut ByteWriter)) -> Result<()> {
        self.0.borrow_mut().add(shard, pack)
    }

    /// Sends one count, whose detail is given in pieces.
    pub fn send(&self, shard: usize, key: &[u8], detail: &[&[u8]], weight: Weight) -> Result<()> {
        self.send_packed(shard, |writer| {
            put_record(
                writer,
                |out| out.extend_from_slice(key),
                |details| {
                    details.push_with(weight, |out| {
                        detail.iter().for_each(|piece| out.extend_from_slice(piece))
                    })
                },
            )
        })
    }
}

impl Blocks {
    #[inline]
    fn add(&mut self, shard: usize, pack: impl FnOnce(&mut ByteWriter)) -> Result<()> {
        let block = &mut self.open[usize::from(self.owners[shard])];
        let before = block.len();
        put_entry(block, shard, pack);
        self.open_bytes += block.len() - before;
        if self.open_bytes < self.max_open_bytes { Ok(()) } else { self.set_aside() }
    }

    #[cold]
    fn set_aside(&mut self) -> Result<()> {
        for block in self.close() {
            self.backlog.push(&block)?;
            self.context.recycle(block);
        }
        Ok(())
    }

    fn close(&mut self) -> Vec<Block> {
        self.open_bytes = 0;
        let filled = self.open.iter_mut().enumerate().filter(|(_, bytes)| !bytes.is_empty());
        let close =
            |(to, bytes)| Block { to, bytes: std::mem::replace(bytes, self.context.buffer()) };
        filled.map(close).collect()
    }
}

impl Unsent for Blocks {
    type Container = Block;

    /// Records keep their order, so the backlog goes first.
    fn take_round(&mut self, give: &mut dyn FnMut(Block)) -> Result<usize> {
        let mut bytes = 0;
        let mut give = |block: Block| {
            let len = block.bytes.len();
            give(block);
            len
        };
        while bytes < self.max_open_bytes {
            let Some(block) = self.backlog.pop()? else {
                return Ok(bytes + self.close().into_iter().map(give).sum::<usize>());
            };
            bytes += give(block);
        }
        Ok(bytes)
    }

    fn waiting_bytes(&self) -> usize {
        self.open_bytes + if self.backlog.is_empty() { 0 } else { self.max_open_bytes }
    }
}
