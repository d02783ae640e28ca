//! One worker: a thread that runs its share of a job's graphs.

use std::cell::{Cell, RefCell};
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Error, Result, ensure};
use serde::Serialize;

use super::time::LEAD;
use super::{Block, Graph};
use crate::counts::Sorter;
use crate::support::progress::{Meter, Stage};

/// How long an idle worker sleeps before it checks whether another has failed.
const PATIENCE: Duration = Duration::from_millis(50);

/// On one machine. A round costs a system call and a wake-up for each other process, so on a cluster the
/// upper limit grows with their number.
const ROUND_BYTES: std::ops::RangeInclusive<usize> = 16 << 10..=256 << 10;

/// Another worker has failed, and has the error that matters.
#[derive(Debug, thiserror::Error)]
#[error("stopped because another worker failed")]
pub struct Abandoned;

/// What the workers of one process have in common.
pub struct Surroundings {
    /// Each worker's share of the budget.
    pub memory: usize,
    pub processes: usize,
    pub scratch: PathBuf,
    pub meter: Arc<Meter>,
    pub has_failed: AtomicBool,
    pub is_paused: Arc<AtomicBool>,
}

/// Passes a job's event to the launcher.
pub type SendEvent = Box<dyn Fn(serde_json::Value) -> Result<()>>;

/// What all the operators of one worker share.
pub struct Context {
    /// This worker's number, and how many there are on all hosts.
    pub index: usize,
    pub peers: usize,
    pub scratch: PathBuf,
    pub meter: Arc<Meter>,
    pub(super) round_bytes: usize,
    pub(super) sorter: RefCell<Sorter>,
    /// Emptied blocks, to be filled again.
    spare: RefCell<Vec<Vec<u8>>>,
    bytes_received: Cell<u64>,
    /// An operator cannot return an error to timely, so it waits here.
    failure: RefCell<Option<Error>>,
    report: SendEvent,
}

impl Context {
    pub fn is_first(&self) -> bool {
        self.index == 0
    }

    /// Which of so many shards this worker owns.
    pub fn own_shards(&self, shards: usize) -> impl ExactSizeIterator<Item = usize> + use<> {
        (self.index..shards).step_by(self.peers)
    }

    /// Shows that the job has reached a stage. The first worker speaks for all.
    pub fn begin(&self, stage: Stage) {
        if self.is_first() {
            self.meter.begin(stage);
        }
    }

    /// Tells the launcher something. It must be the job's type of event.
    pub fn report(&self, event: &impl Serialize) -> Result<()> {
        (self.report)(serde_json::to_value(event)?)
    }

    /// How much has been exchanged to this worker, from itself too.
    pub fn bytes_received(&self) -> u64 {
        self.bytes_received.get()
    }

    pub(super) fn note_received(&self, block: &Block) {
        self.bytes_received.set(self.bytes_received() + block.bytes.len() as u64);
    }

    pub(super) fn buffer(&self) -> Vec<u8> {
        self.spare.borrow_mut().pop().unwrap_or_default()
    }

    /// Keeps a block's memory for another, unless it is much more than a usual one needs.
    pub(super) fn recycle(&self, Block { mut bytes, .. }: Block) {
        let spare = &mut *self.spare.borrow_mut();
        if spare.len() < self.peers + LEAD as usize
            && bytes.capacity() <= 4 * self.round_bytes / self.peers
        {
            bytes.clear();
            spare.push(bytes);
        }
    }

    /// Runs an operator's logic, unless one has failed on this worker.
    pub(super) fn attempt(&self, logic: impl FnOnce() -> Result<()>) {
        if self.failure.borrow().is_none() {
            let failure = logic().err();
            *self.failure.borrow_mut() = failure;
        }
    }
}

pub struct Worker<'a> {
    pub(super) timely: timely::worker::Worker,
    pub context: Rc<Context>,
    around: &'a Surroundings,
}

impl<'a> Worker<'a> {
    pub(super) fn new(
        timely: timely::worker::Worker,
        around: &'a Surroundings,
        report: SendEvent,
    ) -> Self {
        let most = around.processes * ROUND_BYTES.end();
        let round_bytes = (around.memory / 256).clamp(*ROUND_BYTES.start(), most);
        let in_flight = (2 * LEAD as usize * round_bytes).min(around.memory / 8);
        let context = Context {
            index: timely.index(),
            peers: timely.peers(),
            scratch: around.scratch.clone(),
            meter: around.meter.clone(),
            round_bytes,
            sorter: RefCell::new(Sorter::new(0, around.memory - in_flight, &around.scratch)),
            spare: RefCell::default(),
            bytes_received: Cell::new(0),
            failure: RefCell::default(),
            report,
        };
        Self { timely, context: Rc::new(context), around }
    }

    /// Builds a graph, and runs it until every worker has finished it. All must build the same one.
    pub fn run<T>(&mut self, name: &str, build: impl FnOnce(&Graph) -> T) -> Result<T> {
        let built = self.timely.dataflow_named(name, |scope| {
            let graph = Graph::new(scope, self.context.clone());
            let built = build(&graph);
            graph.close_loops();
            built
        });
        while self.timely.has_dataflows() {
            self.timely.step_or_park(Some(PATIENCE));
            self.context.failure.take().map_or(Ok(()), Err)?;
            ensure!(!self.around.has_failed.load(Ordering::Relaxed), Abandoned);
            while self.around.is_paused.load(Ordering::Relaxed) {
                std::thread::sleep(PATIENCE);
            }
        }
        Ok(built)
    }
}
