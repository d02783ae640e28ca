//! An external sort that sums equal counts, in many independent slots at once.
//!
//! Records queue up by slot in an arena. A slot is small enough to be sorted in cache. When the
//! arena is full, slots take turns to be written to a scratch file as runs, to be merged on reading.
//! Spilling one at a time makes the runs twice as long as spilling all would, and keeps each pause
//! too short to hold up the other workers.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;

use super::arena::{Arena, Queue};
use super::order::Order;
use super::{Appender, Count, Extent, Merge, Record, Records, Run, RunWriter, Store};
use crate::support::bytes::Piece;

/// What one open run costs a merge, roughly.
const CURSOR_BYTES: usize = 256 << 10;

/// Sorting a slot takes up to this many times its size.
const SORT_OVERHEAD: usize = 4;

/// Sorting is no faster per record beyond this size, since the slot has left the cache.
const MAX_SLOT: usize = 64 << 20;

pub struct Sorter {
    arena: Arena,
    queues: Vec<Queue>,
    /// For each slot, its runs on disk with the number of merges that each has been through.
    spills: Vec<Vec<(Extent, u32)>>,
    next_to_spill: usize,
    max_slot: usize,
    max_runs: usize,
    scratch_folder: PathBuf,
    scratch: Option<Appender>,
    workspace: Workspace,
    writer: RunWriter,
}

/// Room to sort one slot in, kept between slots.
#[derive(Default)]
pub struct Workspace(Order);

impl Workspace {
    /// Takes in some records, to sum them.
    pub fn sorted(&mut self, records: Records) -> Sorted<'_> {
        self.0.records = records.bytes;
        Sorted::InMemory(self)
    }
}

/// The counts of one slot, taken out of a [`Sorter`].
pub enum Sorted<'a> {
    InMemory(&'a mut Workspace),
    Spilled(Vec<Arc<Run>>),
}

impl Sorted<'_> {
    /// Visits the sums in order.
    pub fn for_each(self, visit: impl FnMut(Count) -> Result<()>) -> Result<()> {
        match self {
            Self::InMemory(Workspace(order)) => {
                order.sort();
                order.sum(0, usize::MAX, visit).map(drop)
            }
            Self::Spilled(runs) => Merge::seek(&runs, &[])?.for_each(visit),
        }
    }
}

/// Reads the sums of one slot after another in small steps, for a reader that has other work to do
/// between them.
#[derive(Default)]
pub struct SumReader {
    workspace: Workspace,
    /// The position among the workspace's records, or else in the slot's runs.
    next: usize,
    merge: Option<Merge>,
}

impl SumReader {
    /// About how many records or counts a step takes.
    const STEP: usize = 256;

    /// Empties a slot of the sorter into this. The last must have been read to its end.
    pub fn open(&mut self, sorter: &mut Sorter, slot: usize) -> Result<()> {
        match sorter.take(slot, &mut self.workspace)? {
            Sorted::InMemory(workspace) => workspace.0.sort(),
            Sorted::Spilled(runs) => self.merge = Some(Merge::seek(&runs, &[])?),
        }
        self.next = 0;
        Ok(())
    }

    /// Visits the next few sums, in order. Returns false once there are no more.
    pub fn step(&mut self, mut visit: impl FnMut(Count) -> Result<()>) -> Result<bool> {
        let Some(merge) = &mut self.merge else {
            let next = self.workspace.0.sum(self.next, Self::STEP, visit)?;
            self.next = next.unwrap_or(0);
            return Ok(next.is_some());
        };
        for _ in 0..Self::STEP {
            let Some(count) = merge.peek() else {
                self.merge = None;
                return Ok(false);
            };
            visit(count)?;
            merge.advance()?;
        }
        Ok(true)
    }
}

impl Sorter {
    /// A sorter that, with one [`Workspace`] beside it, stays within `memory` bytes.
    pub fn new(slots: usize, memory: usize, scratch_folder: &Path) -> Self {
        // One part each for sorting a spill, sorting a slot that was taken, and merging.
        let part = (memory / 12).min(SORT_OVERHEAD * MAX_SLOT);
        Self {
            arena: Arena::new(memory - 3 * part),
            queues: std::iter::repeat_with(Queue::default).take(slots).collect(),
            spills: vec![Vec::new(); slots],
            next_to_spill: 0,
            max_slot: part / SORT_OVERHEAD,
            max_runs: (part / CURSOR_BYTES).clamp(8, 256),
            scratch_folder: scratch_folder.into(),
            scratch: None,
            workspace: Workspace::default(),
            writer: RunWriter::for_scratch(),
        }
    }

    /// Adds so many slots, and returns the number of the first.
    pub fn add_slots(&mut self, count: usize) -> usize {
        let first = self.queues.len();
        self.queues.resize_with(first + count, Queue::default);
        self.spills.resize_with(first + count, Vec::new);
        first
    }

    /// Gives its memory back to the system, if every slot has been taken.
    pub fn release_memory(&mut self) {
        self.arena.release();
        self.workspace = Workspace::default();
    }

    pub fn is_empty(&self, slot: usize) -> bool {
        self.arena.len(&self.queues[slot]) == 0 && self.spills[slot].is_empty()
    }

    // This and the next are always inlined, which saves `lm train` 1% of its instructions.
    #[inline(always)]
    pub fn push(&mut self, slot: usize, record: Record) -> Result<()> {
        self.push_packed(slot, record.packed)
    }

    #[inline(always)]
    pub fn push_packed(&mut self, slot: usize, record: Piece) -> Result<()> {
        if self.arena.try_append(&mut self.queues[slot], record) {
            return Ok(());
        }
        self.push_to_new_chunk(slot, &record)
    }

    #[cold]
    fn push_to_new_chunk(&mut self, slot: usize, record: &[u8]) -> Result<()> {
        while self.arena.is_full() {
            self.next_to_spill = (self.next_to_spill + 1) % self.queues.len();
            self.spill(self.next_to_spill)?;
        }
        if self.arena.len(&self.queues[slot]) >= self.max_slot {
            self.spill(slot)?;
        }
        self.arena.append(&mut self.queues[slot], record)
    }

    /// Empties a slot. The sorter can go on taking records while the result is read.
    pub fn take<'a>(&mut self, slot: usize, workspace: &'a mut Workspace) -> Result<Sorted<'a>> {
        if self.spills[slot].is_empty() {
            self.arena.drain(&mut self.queues[slot], &mut workspace.0.records);
            return Ok(Sorted::InMemory(workspace));
        }
        self.spill(slot)?;
        while self.spills[slot].len() > self.max_runs {
            self.merge_last_runs(slot)?;
        }
        let spills = std::mem::take(&mut self.spills[slot]);
        let runs = open_runs(self.scratch()?.flush()?, &spills)?;
        if self.spills.iter().all(Vec::is_empty) {
            // The disk space comes back once these runs have been read.
            self.scratch = None;
        }
        Ok(Sorted::Spilled(runs))
    }

    fn scratch(&mut self) -> Result<&mut Appender> {
        if self.scratch.is_none() {
            self.scratch = Some(Appender::scratch(&self.scratch_folder)?);
        }
        Ok(self.scratch.as_mut().expect("just made"))
    }

    fn spill(&mut self, slot: usize) -> Result<()> {
        if self.arena.len(&self.queues[slot]) == 0 {
            return Ok(());
        }
        let mut workspace = std::mem::take(&mut self.workspace);
        self.arena.drain(&mut self.queues[slot], &mut workspace.0.records);
        self.write_run(slot, Sorted::InMemory(&mut workspace), 0)?;
        self.workspace = workspace;
        // Merging runs of like size rewrites each count a logarithmic number of times.
        while let Some(like) = self.spills[slot].rchunks_exact(self.max_runs).next()
            && like.iter().all(|run| run.1 == like[0].1)
        {
            self.merge_last_runs(slot)?;
        }
        Ok(())
    }

    fn merge_last_runs(&mut self, slot: usize) -> Result<()> {
        let first = self.spills[slot].len() - self.max_runs;
        let last = self.spills[slot].split_off(first);
        let runs = open_runs(self.scratch()?.flush()?, &last)?;
        self.write_run(slot, Sorted::Spilled(runs), last[0].1 + 1)
    }

    fn write_run(&mut self, slot: usize, counts: Sorted, merges: u32) -> Result<()> {
        let mut writer = std::mem::take(&mut self.writer);
        let file = self.scratch()?;
        counts.for_each(|count| writer.push(file, count))?;
        let index = writer.finish(file)?;
        self.spills[slot].extend(index.map(|index| (index, merges)));
        self.writer = writer;
        Ok(())
    }
}

fn open_runs(store: &Arc<Store>, spills: &[(Extent, u32)]) -> Result<Vec<Arc<Run>>> {
    spills.iter().map(|&(index, _)| Run::open(store, index)).collect()
}
