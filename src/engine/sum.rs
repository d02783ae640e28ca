//! Adds up signed counts by key across the workers, in any quantity.
//!
//! Each record goes to the worker that owns its shard, and into that worker's external sorter. Once an
//! epoch has ended, the sums come out a shard at a time, in order of key. They go straight to the
//! operator's logic, as a differential `reduce` gives its groups, which spares packing them again.

use std::rc::Rc;

use anyhow::Result;

use super::inlet::Inlet;
use super::operator::Operator;
use super::source::{self, Holder, Next, Paced, Round, Source};
use super::{Block, Context, Flow};
use crate::counts::{Count, SumReader};

/// A round ends after this many steps of [`SumReader`] even if it has sent nothing, so that the worker turns
/// to what has arrived meanwhile.
const MAX_STEPS: usize = 128;

/// What becomes of the sums.
pub trait Reduce {
    /// If false, nothing is summed until the last epoch has ended, and then all of them together.
    const IS_BY_EPOCH: bool = true;

    /// Called first in each epoch, with how many of this worker's shards have any records.
    fn begin(&mut self, _shards: usize) -> Result<()> {
        Ok(())
    }

    fn add(&mut self, count: Count) -> Result<()>;

    /// Called after the sums of each of those shards.
    fn end_shard(&mut self, _shard: usize) -> Result<()> {
        Ok(())
    }

    fn end_epoch(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Marks an operator as a sum.
pub struct Summed<'s> {
    records: Flow<'s, Block>,
    shards: usize,
}

impl<'s> Flow<'s, Block> {
    /// The records must have been sent to shards below `shards`.
    pub fn sum_by_key(self, name: &str, shards: usize) -> Operator<'s, Paced<'s, Summed<'s>>> {
        self.graph.clone().paced(name, Summed { records: self, shards })
    }
}

impl<'s> Operator<'s, Paced<'s, Summed<'s>>> {
    pub fn reduce<R: Reduce + 'static>(self, logic: R) {
        let Self { input: Paced { input: Summed { records, shards }, feedback }, mut parts } = self;
        let (context, receipt) =
            (parts.graph.context.clone(), parts.add_receipt(&records.upstream));
        let inlet = Inlet::exchanged(&mut parts, records, vec![receipt]);
        let first_slot = context.sorter.borrow_mut().add_slots(shards);
        let sum = Sum {
            context,
            first_slot,
            shards,
            logic,
            left: None,
            current: None,
            sums: SumReader::default(),
        };
        source::build(parts, feedback, Some(inlet), Box::new(sum), R::IS_BY_EPOCH);
    }
}

struct Sum<R> {
    context: Rc<Context>,
    /// A worker's sums share one sorter, and so one memory budget. These are this one's slots in it.
    first_slot: usize,
    shards: usize,
    logic: R,
    /// While the sums are coming out: the shards that are still to come, and the one that is open.
    left: Option<std::vec::IntoIter<usize>>,
    current: Option<usize>,
    sums: SumReader,
}

impl<R: Reduce> Holder for Sum<R> {
    fn receive(&mut self, block: Block) -> Result<()> {
        let (sorter, first_slot) = (&mut *self.context.sorter.borrow_mut(), self.first_slot);
        for (shard, record) in block.entries() {
            sorter.push_packed(first_slot + shard, record)?;
        }
        self.context.note_received(&block);
        self.context.recycle(block);
        Ok(())
    }

    fn has_receipt(&self) -> bool {
        true
    }
}

impl<R: Reduce> Source for Sum<R> {
    fn give(&mut self, round: &Round) -> Result<Next> {
        for _ in 0..MAX_STEPS {
            let Some(shard) = self.open_shard()? else {
                (self.left, self.sums) = (None, SumReader::default());
                return self.logic.end_epoch().map(|()| Next::Done);
            };
            let logic = &mut self.logic;
            if !self.sums.step(|count| logic.add(count))? {
                self.current = None;
                self.logic.end_shard(shard)?;
            }
            if round.is_full() {
                break;
            }
        }
        Ok(Next::Round)
    }
}

impl<R: Reduce> Sum<R> {
    /// The shard that `sums` is reading, unless all have been read.
    fn open_shard(&mut self) -> Result<Option<usize>> {
        if self.current.is_some() {
            return Ok(self.current);
        }
        let sorter = &mut *self.context.sorter.borrow_mut();
        if self.left.is_none() {
            let filled: Vec<_> = (0..self.shards)
                .filter(|shard| !sorter.is_empty(self.first_slot + shard))
                .collect();
            self.logic.begin(filled.len())?;
            self.left = Some(filled.into_iter());
        }
        self.current = self.left.as_mut().and_then(Iterator::next);
        if let Some(shard) = self.current {
            self.sums.open(sorter, self.first_slot + shard)?;
        }
        Ok(self.current)
    }
}
