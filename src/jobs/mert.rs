//! Runs MERT's line searches with the pool's sentences shared among the workers.
//!
//! The pool reaches them through a file. Every worker follows the same search, and for each line works
//! out where its own sentences' best candidates change. The first worker merges those, and tells all how
//! far to step.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::engine::{Job, Packed, Placement, Process, Worker};
use crate::learn::{Pool, mert};
use crate::support::output::Temporary;

/// `shared` is a folder that every host can read.
pub fn optimise(
    pool: &Pool,
    start: &[f64],
    seed: u64,
    placement: &Placement,
    shared: &Path,
) -> Result<Vec<f64>> {
    let mut temporary = Temporary::create(shared)?;
    let lists = write_lists(pool, &mut temporary.file)
        .with_context(|| format!("cannot write {}", temporary.path.display()))?;
    let (path, start) = (temporary.path.clone(), Packed::new(start.to_vec()));
    let job = Arc::new(MertJob { path, lists, start, seed });
    Ok(placement.run(&job, shared, &Arc::default(), Ok)?.outputs.swap_remove(0).to_vec())
}

/// Where one sentence's candidates are in the file.
#[derive(Serialize, Deserialize)]
struct List {
    offset: u64,
    len: usize,
    checksum: u64,
}

fn write_lists(pool: &Pool, file: &mut File) -> Result<Vec<List>> {
    let (mut lists, mut offset) = (Vec::new(), 0);
    for candidates in &pool.sentences {
        let bytes = postcard::to_stdvec(candidates)?;
        file.write_all(&bytes)?;
        lists.push(List { offset, len: bytes.len(), checksum: xxh3_64(&bytes) });
        offset += bytes.len() as u64;
    }
    // Only this makes a network file system show it to other hosts.
    file.sync_all()?;
    Ok(lists)
}

#[derive(Serialize, Deserialize)]
pub struct MertJob {
    path: PathBuf,
    lists: Vec<List>,
    start: Packed<Vec<f64>>,
    seed: u64,
}

impl Job for MertJob {
    const NAME: &str = "mert";
    const KEEPS: bool = true;
    type Shared = ();
    type Event = ();
    /// The same on every worker.
    type Output = Packed<Vec<f64>>;

    fn prepare(&self, _: &Process) -> Result<()> {
        Ok(())
    }

    fn run(&self, _: &Arc<()>, worker: &mut Worker) -> Result<Self::Output> {
        // Each has a stretch of the sentences, so the order of the workers is that of the sentences.
        let start_of = |index: usize| index * self.lists.len() / worker.context.peers;
        let own = &self.lists[start_of(worker.context.index)..start_of(worker.context.index + 1)];
        let share =
            self.read(own).with_context(|| format!("cannot read {}", self.path.display()))?;
        let best_step = |line| worker.combine("line search", line, mert::Line::best_step);
        mert::optimise(&share, &self.start, self.seed, best_step).map(Packed::new)
    }
}

impl MertJob {
    fn read(&self, lists: &[List]) -> Result<Pool> {
        let file = File::open(&self.path)?;
        let read = |&List { offset, len, checksum }| {
            let mut bytes = vec![0; len];
            file.read_exact_at(&mut bytes, offset)?;
            ensure!(
                xxh3_64(&bytes) == checksum,
                "it does not hold what was written to it; run again"
            );
            Ok(postcard::from_bytes(&bytes)?)
        };
        lists.iter().map(read).collect::<Result<_>>().map(Pool::of)
    }
}
