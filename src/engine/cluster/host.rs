//! A host's side of a cluster run: it joins the others once, and then runs job after job.

use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::Receiver;

use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde::de::DeserializeOwned;
use timely::communication::Hooks;
use timely::communication::allocator::zero_copy::initialize::{
    CommsGuard, initialize_networking_from_sockets,
};
use timely::communication::allocator::{AllocatorBuilder, ProcessBuilder};

use super::control::{Assignment, Order, Report};
use super::link::{HostOptions, Link};
use super::socket::PeerSocket;
use super::{address, mesh};
use crate::support::progress::Meter;
use crate::support::slot::Slot;

const OUT_OF_TURN: &str = "the launcher gave an order out of turn";

/// A host that is connected to the others, and has a job.
pub struct Host {
    pub index: usize,
    pub kept: Slot,
    pub meter: Arc<Meter>,
    link: Arc<Link>,
    /// To each host but itself.
    sockets: Vec<Option<PeerSocket>>,
    kind: String,
    task: serde_json::Value,
}

impl Host {
    /// Joins the run, and calls `work` for each job. The process ends when the launcher hangs up, so this
    /// returns only after a failure, which the launcher shows.
    pub fn serve(options: &HostOptions, work: impl Fn(&mut Self) -> Result<()>) -> Result<()> {
        let (link, orders) = Link::open(options)?;
        let serve = || -> Result<std::convert::Infallible> {
            let mut host = Self::join(&link, &orders)?;
            loop {
                link.finish();
                let Order::Run { kind, task } = orders.recv()? else { bail!(OUT_OF_TURN) };
                (host.kind, host.task, host.meter) = (kind, task, Arc::default());
                link.begin_job(host.meter.clone());
                work(&mut host)?;
            }
        };
        let Err(error) = serve();
        link.send(&Report::Failed(format!("{error:#}")));
        Ok(())
    }

    /// Makes a socket to each other host. This one listens only until it has those.
    fn join(link: &Arc<Link>, orders: &Receiver<Order>) -> Result<Self> {
        let Order::Assign(Assignment { secret, index, names, port, folder }) = orders.recv()?
        else {
            bail!(OUT_OF_TURN)
        };
        std::env::set_current_dir(&folder).with_context(|| {
            format!(
                "cannot enter {}; launch from a folder that every host shares",
                folder.display()
            )
        })?;
        // An IP address needs no other host's view, so a mistake in it can show before they have all started.
        let listen = |ip| mesh::listen((ip, port).into());
        let early = names[index].parse().ok().map(listen).transpose()?;
        link.send(&Report::Resolved(names.iter().map(|name| address::resolve(name)).collect()));
        let Order::Listen(own) = orders.recv()? else { bail!(OUT_OF_TURN) };
        let listener = early.map_or_else(|| listen(own), Ok)?;
        link.send(&Report::Listening(listener.local_addr()?));
        let Order::Connect(addresses) = orders.recv()? else { bail!(OUT_OF_TURN) };
        let sockets = mesh::connect(&listener, &addresses, index, secret.bound_to(&addresses)?)?;
        let (kept, meter, kind, task) = Default::default();
        Ok(Self {
            index,
            kept,
            meter,
            link: link.clone(),
            sockets: watch(sockets, link)?,
            kind,
            task,
        })
    }

    pub fn hosts(&self) -> usize {
        self.sockets.len()
    }

    /// Set while the launcher is suspended.
    pub fn pause_flag(&self) -> Arc<AtomicBool> {
        self.link.is_paused.clone()
    }

    /// The task, if it is for the job with this name.
    pub fn task<T: DeserializeOwned>(&mut self, name: &str) -> Option<Result<T>> {
        (self.kind == name).then(|| Ok(serde_json::from_value(self.task.take())?))
    }

    pub fn send_event(&self, event: &impl Serialize) -> Result<()> {
        self.link.send(&Report::Event(serde_json::to_value(event)?));
        Ok(())
    }

    /// Lends the sockets to timely. Returns a channel for each of this host's workers, and the threads
    /// that carry their traffic.
    pub fn start_network(&self, threads: usize) -> Result<(Vec<AllocatorBuilder>, CommsGuard)> {
        let hooks = Hooks::default();
        let local =
            ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), hooks.spill.clone());
        let (channels, network) = initialize_networking_from_sockets(
            local,
            self.sockets.clone(),
            self.index,
            threads,
            hooks,
        )?;
        Ok((channels.into_iter().map(AllocatorBuilder::Tcp).collect(), network))
    }
}

/// Has each socket report its own loss. If some could not be made, it reports them all and never returns.
fn watch(
    sockets: Vec<Option<Result<TcpStream>>>,
    link: &Arc<Link>,
) -> Result<Vec<Option<PeerSocket>>> {
    let failures = sockets.iter().enumerate();
    let mut failures = failures.filter_map(|(peer, socket)| {
        Some((peer, format!("{:#}", socket.as_ref()?.as_ref().err()?)))
    });
    if let Some((peer, cause)) = failures.next() {
        failures.for_each(|(peer, cause)| link.send(&Report::Lost { peer, cause }));
        link.lose(peer, cause);
    }
    let watch = |peer, socket| {
        let link = link.clone();
        Ok(PeerSocket::new(socket, Arc::new(move |error| link.lose(peer, error.to_string())))?)
    };
    let sockets = sockets.into_iter().enumerate();
    sockets.map(|(peer, socket)| socket.map(|socket| watch(peer, socket?)).transpose()).collect()
}
