//! Runs a job's workers as one host of a cluster.

use anyhow::Result;
use timely::communication::Hooks;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::allocator::{AllocatorBuilder, ProcessBuilder};

use super::job::{Event, Job};
use super::{Workers, steps};
use crate::cluster::{Host, Task};

impl Task for Job {
    const KIND: &str = "update";
    type Event = Event;
}

pub fn serve(host: &mut Host, job: &Job) -> Result<()> {
    let resources = &job.request.options.resources;
    let (sockets, hooks, threads) = (host.connect()?, Hooks::default(), resources.threads());
    report_broken_sockets(host);
    let local =
        ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), hooks.spill.clone());
    let (channels, network) =
        initialize_networking_from_sockets(local, sockets, host.index(), threads, hooks)?;
    let channels = channels.into_iter().map(AllocatorBuilder::Tcp).collect();
    let workers = Workers::new(channels, resources, resources.scratch_or_temporary());
    let result = steps::run(workers, job, &host.meter, |event| host.send_event(&event));
    // Dropping the network waits for every peer to say goodbye, which they do only on success.
    if result.is_ok() {
        drop(network)
    } else {
        std::mem::forget(network)
    }
    result
}

/// Timely has one thread for each direction of each socket, named after the peer, and all that it
/// does when the socket breaks is panic.
fn report_broken_sockets(host: &Host) {
    let (reporter, usual) = (host.reporter.clone(), std::panic::take_hook());
    std::panic::set_hook(Box::new(move |panic| {
        let thread = std::thread::current();
        let peer = thread.name().and_then(|name| name.rsplit_once('-')?.1.parse().ok());
        let cause = panic
            .payload_as_str()
            .and_then(|text| text.strip_prefix("timely communication error: "));
        match peer.zip(cause) {
            Some((peer, cause)) => reporter.lose(peer, cause.into()),
            None => usual(panic),
        }
    }));
}
