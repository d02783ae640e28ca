//! A job, and one process's share of running it. The job cannot tell if there are other processes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Instant;

use anyhow::{Result, anyhow};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use timely::communication::allocator::{Allocator, AllocatorBuilder};

use super::profile::Recorder;
use super::worker::{Abandoned, SendEvent, Surroundings};
use super::{Host, Profile, Worker};
use crate::support::machine::return_freed_memory;
use crate::support::progress::Meter;
use crate::support::resources::Resources;
use crate::support::slot::Slot;

/// The part of the budget, in eighths, that is for sorting and for data in flight. The rest covers the
/// program and what the operators hold.
const ENGINE_EIGHTHS: usize = 7;

/// Work that every worker does its share of. On a cluster it is sent to each host as JSON.
///
/// After the loss of a host it is run again, perhaps on fewer. So its workers must change nothing that
/// a reader can see, and its events may come twice.
pub trait Job: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// Tells a host which type to read.
    const NAME: &str;
    /// Whether it runs between jobs that keep something in [`Process::kept`], or is one of those.
    const KEEPS: bool = false;
    /// What each process loads once, for all of its workers.
    type Shared: Send + Sync;
    /// What workers tell the launcher along the way, with [`super::Context::report`].
    type Event: DeserializeOwned;
    /// What each worker ends with.
    type Output: Serialize + DeserializeOwned + Send + 'static;

    /// The most workers that its input is worth. A small job is given fewer than the user allows.
    fn useful_workers(&self) -> usize;

    fn prepare(&self, process: &Process) -> Result<Self::Shared>;

    fn run(&self, shared: &Arc<Self::Shared>, worker: &mut Worker) -> Result<Self::Output>;
}

/// The workers that a graph which reads so many bytes of text is worth.
///
/// Timely gives each worker a channel to every other for each exchange, and each tells all the others of
/// its progress. That costs about 0.1 ms for each pair of workers, and a KiB of text gives several times
/// as much work.
pub fn workers_for(bytes: u64) -> usize {
    (bytes >> 10).isqrt() as usize
}

/// One process of a job.
pub struct Process {
    /// The numbers of its workers, and how many there are in all processes.
    pub workers: std::ops::Range<usize>,
    pub peers: usize,
    pub resources: Resources,
    pub meter: Arc<Meter>,
    /// What it keeps from one job for the next, such as a decoder's models. That is one value, so what
    /// an earlier stage loaded takes none of a later one's memory.
    pub kept: Slot,
    /// While it is set, the workers wait.
    pub(super) is_paused: Arc<AtomicBool>,
}

/// What a process tells the launcher.
#[derive(Serialize, Deserialize)]
pub(super) enum Update<Output> {
    Event(serde_json::Value),
    Finished { worker: usize, output: Output, profile: Profile },
}

/// What the launcher tells a host.
#[derive(Serialize, Deserialize)]
pub(super) struct Task<J> {
    pub job: J,
    pub resources: Resources,
}

impl Host {
    /// Runs this host's workers, if the launcher asked for a job of this type.
    pub fn run_if<J: Job>(&mut self) -> Option<Result<()>> {
        Some(self.task(J::NAME)?.and_then(|Task::<J> { job, resources }| self.run(job, resources)))
    }

    fn run<J: Job>(&mut self, job: J, resources: Resources) -> Result<()> {
        let threads = resources.threads();
        let process = Process {
            workers: self.index * threads..(self.index + 1) * threads,
            peers: self.hosts() * threads,
            resources,
            meter: self.meter.clone(),
            kept: self.kept.clone(),
            is_paused: self.pause_flag(),
        };
        // Preparing may fail, and timely's threads would then panic for want of workers. So it comes first.
        let shared = process.prepare(&job)?;
        let (channels, network) = self.start_network(threads)?;
        let result =
            process.run(Arc::new(job), shared, channels, &mut |update| self.send_event(&update));
        // Dropping the network waits for every peer to say goodbye, which they do only on success.
        match result {
            Ok(()) => drop(network),
            Err(_) => std::mem::forget(network),
        }
        result
    }
}

impl Process {
    /// Its number, and how many processes there are.
    pub fn position(&self) -> (usize, usize) {
        (self.workers.start / self.workers.len(), self.peers / self.workers.len())
    }

    pub(super) fn prepare<J: Job>(&self, job: &J) -> Result<J::Shared> {
        if !J::KEEPS {
            self.kept.clear();
            return_freed_memory();
        }
        job.prepare(self)
    }

    /// Runs a thread for each channel. A failure of one stops them all.
    pub(super) fn run<J: Job>(
        &self,
        job: Arc<J>,
        shared: J::Shared,
        channels: Vec<AllocatorBuilder>,
        on_update: &mut dyn FnMut(Update<J::Output>) -> Result<()>,
    ) -> Result<()> {
        let shared = Arc::new(shared);
        let around = Arc::new(Surroundings {
            memory: self.resources.memory() / 8 * ENGINE_EIGHTHS / channels.len(),
            processes: self.position().1,
            scratch: self.resources.scratch_or_temporary(),
            meter: self.meter.clone(),
            has_failed: false.into(),
            is_paused: self.is_paused.clone(),
        });
        let ((sender, messages), own_around) = (mpsc::channel(), around.clone());
        let thread = move |channel| {
            let events = sender.clone();
            let report =
                move |event| events.send(Ok(Update::Event(event))).map_err(|_| Abandoned.into());
            let _ = sender.send(run_worker(&*job, &shared, channel, &own_around, Box::new(report)));
        };
        let _threads = timely::communication::initialize_from(channels, Box::new(()), thread)
            .map_err(|error| anyhow!("cannot start the workers ({error}); give fewer --threads"))?;
        let (mut running, mut errors) = (self.workers.len(), Vec::new());
        while running > 0 {
            let message = messages.recv()?;
            running -= usize::from(!matches!(message, Ok(Update::Event(_))));
            let result = message.and_then(&mut *on_update);
            around.has_failed.fetch_or(result.is_err(), Ordering::Relaxed);
            errors.extend(result.err());
        }
        errors.into_iter().min_by_key(|error| error.is::<Abandoned>()).map_or(Ok(()), Err)
    }
}

fn run_worker<J: Job>(
    job: &J,
    shared: &Arc<J::Shared>,
    channel: Allocator,
    around: &Surroundings,
    report: SendEvent,
) -> Result<Update<J::Output>> {
    // Without a clock, a waiting worker spins instead of sleeping.
    let timely =
        timely::worker::Worker::new(timely::WorkerConfig::default(), channel, Some(Instant::now()));
    let (recorder, mut worker) = (Recorder::attach(&timely), Worker::new(timely, around, report));
    let output = catch_unwind(AssertUnwindSafe(|| job.run(shared, &mut worker)))
        .unwrap_or_else(|_| Err(anyhow!("a worker crashed, which is a bug in treegraft")))?;
    let worker = worker.context.index;
    Ok(Update::Finished { worker, output, profile: recorder.finish(worker) })
}
