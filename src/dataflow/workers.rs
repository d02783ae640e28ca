//! Runs the workers of one process, and makes sure that a failure stops them all.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Instant;

use anyhow::{Error, Result, anyhow};
use timely::WorkerConfig;
use timely::communication::allocator::{Allocator, AllocatorBuilder};
use timely::worker::Worker;

use super::crew::{Abandoned, Crew, PATIENCE};
use crate::support::resources::Resources;

/// The part of the budget, in eighths, that the workers' crews get. The rest covers the program,
/// the vocabulary and the pair being extracted.
const CREW_EIGHTHS: usize = 7;

/// Workers that are connected, and not yet started.
pub struct Workers {
    channels: Vec<AllocatorBuilder>,
    shared: Arc<Shared>,
}

struct Shared {
    scratch: PathBuf,
    memory_each: usize,
    abandoned: AtomicBool,
}

enum Message<E> {
    Event(E),
    Ended(Result<()>),
}

impl Workers {
    pub(super) fn new(
        channels: Vec<AllocatorBuilder>,
        resources: &Resources,
        scratch: PathBuf,
    ) -> Self {
        let memory_each = resources.memory() / 8 * CREW_EIGHTHS / channels.len();
        Self {
            channels,
            shared: Arc::new(Shared { scratch, memory_each, abandoned: AtomicBool::new(false) }),
        }
    }

    pub fn in_process(resources: &Resources, scratch: PathBuf) -> Result<Self> {
        let config = timely::CommunicationConfig::Process(resources.threads());
        Ok(Self::new(config.try_build().map_err(Error::msg)?.0, resources, scratch))
    }

    pub(super) fn scratch(&self) -> &Path {
        &self.shared.scratch
    }

    /// Calls `work` on every worker. What they report is given to `on_event`, on this thread.
    pub fn run<E: Send + 'static>(
        self,
        work: impl Fn(Crew, &dyn Fn(E) -> Result<()>) -> Result<()> + Send + Sync + 'static,
        mut on_event: impl FnMut(E) -> Result<()>,
    ) -> Result<()> {
        let (mut running, shared) = (self.channels.len(), self.shared.clone());
        let (sender, messages) = mpsc::channel();
        let thread = move |channel| {
            let report = |event| sender.send(Message::Event(event)).map_err(|_| Abandoned.into());
            let result = shared.run_one(channel, |crew| work(crew, &report));
            let _ = sender.send(Message::Ended(result));
        };
        let _threads = timely::communication::initialize_from(self.channels, Box::new(()), thread)
            .map_err(Error::msg)?;
        let mut errors = Vec::new();
        while running > 0 {
            let result = match messages.recv()? {
                Message::Event(event) => on_event(event),
                Message::Ended(result) => {
                    running -= 1;
                    result
                }
            };
            self.shared.abandoned.fetch_or(result.is_err(), Ordering::Relaxed);
            errors.extend(result.err());
        }
        errors.into_iter().min_by_key(|error| error.is::<Abandoned>()).map_or(Ok(()), Err)
    }
}

impl Shared {
    fn run_one(&self, channel: Allocator, work: impl FnOnce(Crew) -> Result<()>) -> Result<()> {
        // Without a clock, a waiting worker spins instead of sleeping.
        let mut worker = Worker::new(WorkerConfig::default(), channel, Some(Instant::now()));
        let result = catch_unwind(AssertUnwindSafe(|| {
            // A worker that fails takes no further step, since to the others its dropped input
            // would look like the end of the data.
            work(Crew::new(&mut worker, &self.abandoned, self.memory_each, &self.scratch))?;
            while worker.has_dataflows() && !self.abandoned.load(Ordering::Relaxed) {
                worker.step_or_park(Some(PATIENCE));
            }
            Ok(())
        }));
        result.unwrap_or_else(|_| Err(anyhow!("a worker crashed, which is a bug in treegraft")))
    }
}
