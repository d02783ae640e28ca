//! Runs the workers of one process, and makes sure that a failure stops them all.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Instant;

use anyhow::{Error, Result, anyhow};
use timely::WorkerConfig;
use timely::communication::allocator::{Allocator, AllocatorBuilder};
use timely::worker::Worker;

use super::crew::{Abandoned, Crew, PATIENCE};
use super::job::{Event, Job};
use super::steps::Steps;
use crate::progress::Meter;

/// The part of the budget, in eighths, that the workers' crews get. The rest covers the program,
/// the vocabulary and the pair being extracted.
const CREW_EIGHTHS: usize = 7;

/// Connects `threads` workers that are all in this process.
pub fn in_process(threads: usize) -> Result<Vec<AllocatorBuilder>> {
    let config = timely::CommunicationConfig::Process(threads);
    Ok(config.try_build().map_err(Error::msg)?.0)
}

/// What the workers of a process share.
struct Shared {
    job: Job,
    scratch: PathBuf,
    memory_each: usize,
    meter: Arc<Meter>,
    abandoned: AtomicBool,
}

enum Message {
    Event(Event),
    Ended(Result<()>),
}

/// Runs one worker for each of `channels`, and gives their events to `on_event` on this thread.
pub fn run(
    channels: Vec<AllocatorBuilder>,
    job: &Job,
    scratch: PathBuf,
    meter: &Arc<Meter>,
    mut on_event: impl FnMut(Event) -> Result<()>,
) -> Result<()> {
    let mut running = channels.len();
    let memory_each = job.request.options.resources.memory() / 8 * CREW_EIGHTHS / running;
    let (job, meter, abandoned) = (job.clone(), meter.clone(), AtomicBool::new(false));
    let shared = Arc::new(Shared { job, scratch, memory_each, meter, abandoned });
    let (theirs, (sender, messages)) = (shared.clone(), mpsc::channel());
    let work = move |channel| theirs.work(channel, &sender);
    let _threads =
        timely::communication::initialize_from(channels, Box::new(()), work).map_err(Error::msg)?;
    let mut errors = Vec::new();
    while running > 0 {
        let result = match messages.recv()? {
            Message::Event(event) => on_event(event),
            Message::Ended(result) => {
                running -= 1;
                result
            }
        };
        shared.abandoned.fetch_or(result.is_err(), Ordering::Relaxed);
        errors.extend(result.err());
    }
    errors.into_iter().min_by_key(|error| error.is::<Abandoned>()).map_or(Ok(()), Err)
}

impl Shared {
    fn work(&self, channel: Allocator, sender: &mpsc::Sender<Message>) {
        let Self { job, scratch, meter, abandoned, .. } = self;
        // Without a clock, a waiting worker spins instead of sleeping.
        let mut worker = Worker::new(WorkerConfig::default(), channel, Some(Instant::now()));
        let report = &|event| Ok(sender.send(Message::Event(event))?);
        let result = catch_unwind(AssertUnwindSafe(|| {
            let crew = Crew::new(&mut worker, abandoned, self.memory_each, scratch);
            // A worker that fails takes no further step, since to the others its dropped input
            // would look like the end of the data.
            Steps { crew, job, scratch, meter, report, begun: 0 }.run()?;
            while worker.has_dataflows() && !abandoned.load(Ordering::Relaxed) {
                worker.step_or_park(Some(PATIENCE));
            }
            Ok(())
        }));
        let crashed = |_| Err(anyhow!("a worker crashed, which is a bug in treegraft"));
        let _ = sender.send(Message::Ended(result.unwrap_or_else(crashed)));
    }
}
