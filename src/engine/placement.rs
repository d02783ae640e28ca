//! The launcher's side of a job: it runs one on this machine's threads, or on a cluster's hosts.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::{Error, Result};

use super::cluster::{Cluster, Session};
use super::job::{Task, Update};
use super::{Job, Process, Profile};
use crate::support::progress::Meter;
use crate::support::resources::Resources;
use crate::support::slot::Slot;

/// So many workers cost too little for a job to be refused them.
const CHEAP_WORKERS: usize = 32;

/// Where jobs run.
pub struct Placement {
    hosts: Option<Arc<SharedHosts>>,
    /// On one machine, what its jobs keep.
    kept: Slot,
    /// With the number of threads settled.
    pub resources: Resources,
}

/// All the placements that come from one `--cluster` flag share this, so a command's hosts start once.
struct SharedHosts {
    cluster: Arc<Cluster>,
    session: Mutex<Session>,
}

/// What a job ended with.
pub struct Finished<Output> {
    /// By worker.
    pub outputs: Vec<Output>,
    pub profile: Profile,
}

impl Placement {
    /// No host is started before the first job.
    pub fn new(resources: &Resources) -> Result<Self> {
        let mut resources = resources.clone();
        let Some(path) = &resources.cluster else {
            return Ok(Self { hosts: None, kept: Slot::default(), resources });
        };
        let hosts = resources.hosts.get_or_make(|| {
            let cluster = Arc::new(Cluster::open(path, resources.threads)?);
            Ok(SharedHosts { session: Session::new(cluster.clone())?.into(), cluster })
        })?;
        resources.threads.get_or_insert(hosts.cluster.threads());
        Ok(Self { hosts: Some(hosts), kept: Slot::default(), resources })
    }

    /// The most processes that a job will have, if it runs on a cluster.
    pub fn hosts(&self) -> Option<usize> {
        self.hosts.as_ref().map(|hosts| hosts.cluster.hosts.len())
    }

    /// Fails if the command that starts a host is malformed, or names no program here. Nothing is run.
    pub fn check_launchers(&self) -> Result<()> {
        self.hosts.iter().try_for_each(|hosts| hosts.cluster.check_launchers())
    }

    /// Returns once every worker has succeeded, or one has failed. `shared` is a folder that every
    /// host can read, and is written only if some are started by hand.
    pub fn run<J: Job>(
        &self,
        job: &Arc<J>,
        shared: &Path,
        meter: &Arc<Meter>,
        on_event: impl FnMut(J::Event) -> Result<()>,
    ) -> Result<Finished<J::Output>> {
        self.run_resuming(|| Ok(job.clone()), shared, meter, on_event)
    }

    /// As [`Self::run`], but after the loss of a host `next_job` is asked again, for what is left to do.
    pub fn run_resuming<J: Job>(
        &self,
        mut next_job: impl FnMut() -> Result<Arc<J>>,
        shared: &Path,
        meter: &Arc<Meter>,
        mut on_event: impl FnMut(J::Event) -> Result<()>,
    ) -> Result<Finished<J::Output>> {
        let Some(hosts) = &self.hosts else {
            return collect(&mut on_event, |on_update| {
                self.run_here(next_job()?, meter, on_update)
            });
        };
        let mut is_repeat = false;
        hosts.session.lock().expect("not poisoned").run(shared, |hosts| {
            if std::mem::replace(&mut is_repeat, true) {
                meter.start_over();
            }
            let job = &*next_job()?;
            let task = serde_json::to_value(Task { job, resources: self.resources_for(job) })?;
            collect(&mut on_event, |on_update| {
                hosts
                    .run(J::NAME, &task, meter, |update| on_update(serde_json::from_value(update)?))
            })
        })
    }

    /// The user's, with no more threads in each process than the job can use.
    fn resources_for(&self, job: &impl Job) -> Resources {
        let useful = job.useful_workers().max(CHEAP_WORKERS).div_ceil(self.hosts().unwrap_or(1));
        let threads = NonZeroUsize::new(self.resources.threads().min(useful));
        Resources { threads, ..self.resources.clone() }
    }

    fn run_here<J: Job>(
        &self,
        job: Arc<J>,
        meter: &Arc<Meter>,
        on_update: OnUpdate<J::Output>,
    ) -> Result<()> {
        let resources = self.resources_for(&*job);
        let peers = resources.threads();
        let channels =
            timely::CommunicationConfig::Process(peers).try_build().map_err(Error::msg)?.0;
        let process = Process {
            workers: 0..peers,
            peers,
            resources,
            meter: meter.clone(),
            kept: self.kept.clone(),
            is_paused: Arc::default(),
        };
        process.run(job.clone(), process.prepare(&*job)?, channels, on_update)
    }
}

type OnUpdate<'a, Output> = &'a mut dyn FnMut(Update<Output>) -> Result<()>;

/// Passes on the events of one attempt at a job, and gathers what its workers end with.
fn collect<Event: serde::de::DeserializeOwned, Output>(
    on_event: &mut impl FnMut(Event) -> Result<()>,
    attempt: impl FnOnce(OnUpdate<Output>) -> Result<()>,
) -> Result<Finished<Output>> {
    let mut ends = BTreeMap::new();
    attempt(&mut |update| match update {
        Update::Event(event) => on_event(serde_json::from_value(event)?),
        Update::Finished { worker, output, profile } => {
            ends.insert(worker, (output, profile));
            Ok(())
        }
    })?;
    let mut finished = Finished { outputs: Vec::new(), profile: Profile::default() };
    for (output, profile) in ends.into_values() {
        finished.outputs.push(output);
        finished.profile.absorb(profile);
    }
    Ok(finished)
}
