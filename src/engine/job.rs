//! Runs a job on this machine's threads or on a cluster's hosts. The job cannot tell which.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use anyhow::{Error, Result, anyhow};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use timely::communication::allocator::{Allocator, AllocatorBuilder};

use super::cluster::{self, Cluster};
use super::profile::Recorder;
use super::worker::{Abandoned, SendEvent, Surroundings};
use super::{Host, Profile, Worker};
use crate::support::progress::Meter;
use crate::support::resources::Resources;

/// The part of the budget, in eighths, that is for sorting and for data in flight. The rest covers the
/// program and what the operators hold.
const ENGINE_EIGHTHS: usize = 7;

/// Work that every worker does its share of. On a cluster it is sent to each host as JSON.
pub trait Job: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// Tells a host which type to read.
    const NAME: &str;
    /// What each process loads once, for all of its workers.
    type Shared: Send + Sync;
    /// What workers tell the launcher along the way, with [`super::Context::report`].
    type Event: DeserializeOwned;
    /// What each worker ends with.
    type Output: Serialize + DeserializeOwned + Send + 'static;

    fn prepare(&self, process: &Process) -> Result<Self::Shared>;

    fn run(&self, shared: &Arc<Self::Shared>, worker: &mut Worker) -> Result<Self::Output>;
}

/// One process of a job.
pub struct Process {
    /// The numbers of its workers, and how many there are in all processes.
    pub workers: std::ops::Range<usize>,
    pub peers: usize,
    pub resources: Resources,
    pub meter: Arc<Meter>,
}

/// Where jobs run: on this machine, or on the hosts of a cluster file.
pub struct Placement {
    cluster: Option<Cluster>,
    /// With the number of threads settled.
    pub resources: Resources,
}

/// What a job ended with.
pub struct Finished<Output> {
    /// By worker.
    pub outputs: Vec<Output>,
    pub profile: Profile,
}

/// What a process tells the launcher.
#[derive(Serialize, Deserialize)]
enum Update<Output> {
    Event(serde_json::Value),
    Finished { worker: usize, output: Output, profile: Profile },
}

#[derive(Serialize, Deserialize)]
struct Task<J> {
    job: J,
    resources: Resources,
}

impl Placement {
    pub fn new(resources: &Resources) -> Result<Self> {
        let mut resources = resources.clone();
        Ok(Self { cluster: Cluster::of(&mut resources)?, resources })
    }

    /// The number of processes that a job will have, if it runs on a cluster.
    pub fn hosts(&self) -> Option<usize> {
        self.cluster.as_ref().map(|cluster| cluster.hosts.len())
    }

    /// Returns once every worker has succeeded, or one has failed. `shared` is a folder that every
    /// host can read, and is written only if some are started by hand.
    pub fn run<J: Job>(
        &self,
        job: &Arc<J>,
        shared: &Path,
        meter: &Arc<Meter>,
        mut on_event: impl FnMut(J::Event) -> Result<()>,
    ) -> Result<Finished<J::Output>> {
        let mut ends = std::collections::BTreeMap::new();
        let mut on_update = |update| match update {
            Update::Event(event) => on_event(serde_json::from_value(event)?),
            Update::Finished { worker, output, profile } => {
                ends.insert(worker, (output, profile));
                Ok(())
            }
        };
        let resources = self.resources.clone();
        if let Some(cluster) = &self.cluster {
            let task = serde_json::to_value(Task { job: &**job, resources })?;
            let mut on_value = |update| on_update(serde_json::from_value(update)?);
            cluster::launch(cluster, J::NAME, task, shared, meter, &mut on_value)?;
        } else {
            let peers = resources.threads();
            let channels =
                timely::CommunicationConfig::Process(peers).try_build().map_err(Error::msg)?.0;
            let process = Process { workers: 0..peers, peers, resources, meter: meter.clone() };
            process.run(job.clone(), job.prepare(&process)?, channels, &mut on_update)?;
        }
        let mut finished = Finished { outputs: Vec::new(), profile: Profile::default() };
        for (output, profile) in ends.into_values() {
            finished.outputs.push(output);
            finished.profile.absorb(profile);
        }
        Ok(finished)
    }
}

impl Host {
    /// Runs this host's workers, if the launcher asked for a job of this type.
    pub fn run_if<J: Job>(&mut self) -> Option<Result<()>> {
        Some(self.task(J::NAME)?.and_then(|Task::<J> { job, resources }| self.run(job, resources)))
    }

    fn run<J: Job>(&mut self, job: J, resources: Resources) -> Result<()> {
        let (threads, sockets) = (resources.threads(), self.connect()?);
        let (first, peers) = (self.index() * threads, self.hosts() * threads);
        let process = Process {
            workers: first..first + threads,
            peers,
            resources,
            meter: self.meter.clone(),
        };
        // Preparing may take longer than the peers would wait to connect. It may also fail, and timely's
        // threads would then panic for want of workers. So it comes between the two.
        let shared = job.prepare(&process)?;
        let (channels, network) = self.start_network(sockets, threads)?;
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
    /// Runs a thread for each channel. A failure of one stops them all.
    fn run<J: Job>(
        &self,
        job: Arc<J>,
        shared: J::Shared,
        channels: Vec<AllocatorBuilder>,
        on_update: &mut dyn FnMut(Update<J::Output>) -> Result<()>,
    ) -> Result<()> {
        let shared = Arc::new(shared);
        let around = Arc::new(Surroundings {
            memory: self.resources.memory() / 8 * ENGINE_EIGHTHS / channels.len(),
            scratch: self.resources.scratch_or_temporary(),
            meter: self.meter.clone(),
            has_failed: false.into(),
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
