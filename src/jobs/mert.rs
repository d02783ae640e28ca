//! Runs MERT's line searches with the pool's sentences shared among the workers.
//!
//! Every worker follows the same search, and for each line works out where its own sentences' best
//! candidates change. The first worker merges those, and tells all how far to step.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::engine::{Job, Packed, Process, Worker};
use crate::learn::{PoolIndex, mert};

/// With fewer, a worker would spend more time in meeting the others than on its share of a line.
const SENTENCES_FOR_A_WORKER: usize = 16;

#[derive(Serialize, Deserialize)]
pub struct MertJob {
    pub pool: Packed<PoolIndex>,
    /// Where the pool's files are.
    pub folder: PathBuf,
    pub start: Packed<Vec<f64>>,
    pub seed: u64,
}

impl Job for MertJob {
    const NAME: &str = "mert";
    const KEEPS: bool = true;
    type Shared = ();
    type Event = ();
    /// The same on every worker.
    type Output = Packed<Vec<f64>>;

    fn useful_workers(&self) -> usize {
        self.pool.sentences() / SENTENCES_FOR_A_WORKER
    }

    fn prepare(&self, _: &Process) -> Result<()> {
        Ok(())
    }

    fn run(&self, _: &Arc<()>, worker: &mut Worker) -> Result<Self::Output> {
        // Each has a stretch of the sentences, so the order of the workers is that of the sentences.
        let start_of = |index: usize| index * self.pool.sentences() / worker.context.peers;
        let own = start_of(worker.context.index)..start_of(worker.context.index + 1);
        let share = self.pool.open(&self.folder, own)?;
        let best_step = |line| worker.combine("line search", line, mert::Line::best_step);
        mert::optimise(&share, &self.start, self.seed, best_step).map(Packed::new)
    }
}
