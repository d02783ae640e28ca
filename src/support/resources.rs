//! How much of the machine a job may use.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use serde::{Deserialize, Serialize};

use super::machine::machine_memory;
use super::progress;
use super::slot::Slot;

const MIN_MEMORY: u64 = 1 << 20;

/// Every worker has a channel to every other, so many more than this exhaust any machine.
const MAX_THREADS: usize = 1024;

/// What a thread needs however small the budget is.
const THREAD_BYTES: u64 = 4 << 20;

#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[command(next_help_heading = "Resources")]
pub struct Resources {
    /// Worker threads in each process [default: one for each core, or the cluster file's number]
    #[arg(long, value_name = "N", value_parser = thread_count)]
    pub threads: Option<NonZeroUsize>,
    /// The memory budget of each process, such as 512MiB or 8GiB [default: half of the machine's]
    #[arg(long, value_name = "SIZE", value_parser = memory_size)]
    pub memory: Option<u64>,
    /// A folder for what does not fit in memory, best on a local disk [default: the table's folder
    /// when extracting on one machine, otherwise $TMPDIR]
    #[arg(long, value_name = "DIR")]
    pub scratch: Option<PathBuf>,
    /// Run on the hosts of a cluster file or a plain list, or with "slurm" on this allocation's nodes
    #[arg(long, value_name = "FILE")]
    pub cluster: Option<PathBuf>,
    /// Where the engine keeps that cluster's running hosts. They end when the last clone is dropped.
    #[arg(skip)]
    #[serde(skip)]
    pub hosts: Slot,
}

impl Resources {
    pub fn threads(&self) -> usize {
        self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from)
    }

    pub fn scratch_or_temporary(&self) -> PathBuf {
        self.scratch.clone().unwrap_or_else(std::env::temp_dir)
    }

    /// Fails if the workers are on other hosts and could not open this input.
    pub fn check_reaches(&self, path: &Path) -> Result<()> {
        ensure!(
            self.cluster.is_none() || crate::support::fingerprint::is_rereadable(path),
            "{} is a pipe, which a cluster's hosts cannot read; save it to a shared folder",
            path.display()
        );
        Ok(())
    }

    pub fn memory(&self) -> usize {
        self.memory.unwrap_or_else(|| machine_memory() / 2) as usize
    }

    /// Warns of values that a small job gets away with, and a large one would die of hours in. A
    /// cluster's hosts have their own memory and disks.
    pub fn warn_of_doubts(&self) {
        if self.cluster.is_some() {
            return;
        }
        if let Some(budget) = self.memory.filter(|&budget| budget > machine_memory()) {
            let [budget, memory] = [budget, machine_memory()].map(ByteSize);
            progress::warn(format_args!(
                "--memory is {budget}, but this machine has {memory}; a large job will run out"
            ));
        }
        if let Some(scratch) = self.scratch.as_ref().filter(|scratch| !scratch.is_dir()) {
            progress::warn(format_args!(
                "--scratch {} is not a folder; a job that outgrows its memory will stop",
                scratch.display()
            ));
        }
    }
}

pub fn thread_count(text: &str) -> Result<NonZeroUsize> {
    let threads = text.parse()?;
    check_threads(threads)?;
    check_fits("--threads", threads.get(), THREAD_BYTES).map(|()| threads)
}

pub fn check_threads(threads: NonZeroUsize) -> Result<()> {
    ensure!(
        threads.get() <= MAX_THREADS,
        "{threads} threads are too many; give at most {MAX_THREADS}, and best one for each core"
    );
    Ok(())
}

/// Fails if a setting asks for more things, of at least `bytes` each, than this machine could hold.
pub fn check_fits(setting: &str, count: usize, bytes: u64) -> Result<()> {
    let (memory, most) = (ByteSize(machine_memory()), machine_memory() / bytes);
    ensure!(
        count as u64 <= most,
        "{setting} is {count}, which cannot fit in this machine's {memory} of memory; give at most {most}"
    );
    Ok(())
}

fn memory_size(text: &str) -> Result<u64, &'static str> {
    let size = text.parse().ok().map(|size: ByteSize| size.as_u64());
    size.filter(|&size| size >= MIN_MEMORY)
        .ok_or("give a size of at least 1MiB, such as 512MiB or 8GiB")
}

/// A table has a file for each worker and generation, which can pass the usual soft limit of 1,024.
pub fn allow_many_open_files() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}
