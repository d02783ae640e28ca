//! A host's side of a cluster run.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde::de::DeserializeOwned;
use timely::communication::Hooks;
use timely::communication::allocator::zero_copy::initialize::{
    CommsGuard, initialize_networking_from_sockets,
};
use timely::communication::allocator::{AllocatorBuilder, ProcessBuilder};

use super::control::{self, Assignment, HEARTBEAT, HOST_PATIENCE, Order, Report};
use super::mesh;
use super::socket::PeerSocket;
use crate::support::progress::{self, Meter};

#[derive(clap::Args)]
pub struct HostOptions {
    /// With the manual launcher: this host's address in the cluster file
    #[arg(long, value_name = "ADDRESS", requires = "secret_file")]
    listen: Option<String>,
    /// With the manual launcher: the file that it wrote the run's secret to
    #[arg(long, value_name = "FILE", requires = "listen")]
    secret_file: Option<PathBuf>,
}

/// The way back to the launcher, shared by every thread that has news.
#[derive(Clone)]
struct Reporter(Arc<Mutex<Box<dyn Write + Send>>>);

impl Reporter {
    /// A link that breaks is noticed where it is read.
    fn send(&self, report: &Report) {
        let _ = control::send(&mut *self.0.lock().expect("not poisoned"), report);
    }

    /// Reports a broken link to a peer, and waits to be stopped. Leaving now would break this
    /// host's other links, and so confuse the launcher about which host is at fault.
    fn lose(&self, peer: usize, cause: String) -> ! {
        self.send(&Report::Lost { peer, cause });
        loop {
            std::thread::park();
        }
    }
}

/// A host that has its task, and knows that the others have theirs.
pub struct Host {
    pub meter: Arc<Meter>,
    reporter: Reporter,
    assignment: Assignment,
    listener: Option<TcpListener>,
    build: String,
}

impl Host {
    /// Joins the run and does `work`. The launcher shows any error, so this only says if there was one.
    pub fn serve(
        options: &HostOptions,
        work: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<bool> {
        let (listener, input, output) = open_link(options)?;
        let (reporter, meter) =
            (Reporter(Arc::new(Mutex::new(output))), Arc::new(Meter::default()));
        let build = control::build()?;
        reporter.send(&Report::Hello { build: build.clone() });
        let succeeded = Arc::new(OnceLock::new());
        let orders = watch_launcher(input, succeeded.clone());
        let (heart, gauge) = (reporter.clone(), meter.clone());
        std::thread::spawn(move || {
            loop {
                heart.send(&Report::Progress(gauge.snapshot()));
                std::thread::sleep(HEARTBEAT);
            }
        });
        let result =
            accept_assignment(&orders, listener, &reporter).and_then(|(assignment, listener)| {
                let (meter, reporter) = (meter.clone(), reporter.clone());
                work(&mut Self { meter, reporter, assignment, listener: Some(listener), build })
            });
        succeeded.get_or_init(|| result.is_ok());
        reporter.send(&Report::Progress(meter.snapshot()));
        reporter.send(
            &result.as_ref().map_or_else(|e| Report::Failed(format!("{e:#}")), |()| Report::Done),
        );
        Ok(result.is_ok())
    }

    pub fn index(&self) -> usize {
        self.assignment.index
    }

    pub fn hosts(&self) -> usize {
        self.assignment.addresses.len()
    }

    /// The task, if it is for the job with this name.
    pub fn task<T: DeserializeOwned>(&self, name: &str) -> Option<Result<T>> {
        let Assignment { kind, task, .. } = &self.assignment;
        (kind == name).then(|| Ok(T::deserialize(task)?))
    }

    pub fn send_event(&self, event: &impl Serialize) -> Result<()> {
        self.reporter.send(&Report::Event(serde_json::to_value(event)?));
        Ok(())
    }

    /// Gives the sockets to timely. Returns a channel for each of this host's workers, and the threads
    /// that carry their traffic.
    pub fn start_network(
        &self,
        sockets: Vec<Option<TcpStream>>,
        threads: usize,
    ) -> Result<(Vec<AllocatorBuilder>, CommsGuard)> {
        let sockets = sockets.into_iter().enumerate().map(|(peer, socket)| {
            let reporter = self.reporter.clone();
            Some(PeerSocket::new(
                socket?,
                Arc::new(move |error| reporter.lose(peer, error.to_string())),
            ))
        });
        let hooks = Hooks::default();
        let local =
            ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), hooks.spill.clone());
        let (channels, network) = initialize_networking_from_sockets(
            local,
            sockets.collect(),
            self.index(),
            threads,
            hooks,
        )?;
        Ok((channels.into_iter().map(AllocatorBuilder::Tcp).collect(), network))
    }

    /// A socket to each other host, in their order. Then this host stops listening.
    pub fn connect(&mut self) -> Result<Vec<Option<TcpStream>>> {
        let Assignment { secret, index, addresses, task, .. } = &self.assignment;
        let listener = self.listener.take().context("the hosts are already connected")?;
        let secret = secret.bound_to(&(&self.build, addresses, task))?;
        let sockets = mesh::connect(&listener, addresses, *index, secret)?;
        let failures = sockets
            .iter()
            .enumerate()
            .filter_map(|(peer, socket)| Some((peer, socket.as_ref()?.as_ref().err()?)));
        let mut failures: Vec<_> =
            failures.map(|(peer, error)| (peer, format!("{error:#}"))).collect();
        if let Some((peer, cause)) = failures.pop() {
            failures
                .into_iter()
                .for_each(|(peer, cause)| self.reporter.send(&Report::Lost { peer, cause }));
            self.reporter.lose(peer, cause);
        }
        sockets.into_iter().map(Option::transpose).collect()
    }
}

type Link = (Option<TcpListener>, Box<dyn Read + Send>, Box<dyn Write + Send>);

fn open_link(options: &HostOptions) -> Result<Link> {
    const WAIT: Duration = Duration::from_secs(600);
    let (Some(address), Some(path)) = (&options.listen, &options.secret_file) else {
        return Ok((None, Box::new(std::io::stdin()), Box::new(std::io::stdout())));
    };
    let text = std::fs::read(path)
        .with_context(|| format!("cannot read {}; start the launcher first", path.display()))?;
    let secret = serde_json::from_slice(&text)
        .with_context(|| format!("{} is not a launcher's secret", path.display()))?;
    let (listener, mut link) = (mesh::listen(address)?, None);
    mesh::answer(&listener, secret, 0, Instant::now() + WAIT, |_, socket| {
        link = Some(socket);
        false
    })?;
    let link = link.context("the launcher did not call; check that it can reach this address")?;
    Ok((Some(listener), Box::new(link.try_clone()?), Box::new(link)))
}

/// Passes on the launcher's orders, and ends the process once it closes the link or falls silent.
///
/// The launcher hangs up on hearing the last report, which can be before the main thread has left.
/// So `succeeded` is set before that report, and then decides the exit status.
fn watch_launcher(input: Box<dyn Read + Send>, succeeded: Arc<OnceLock<bool>>) -> Receiver<Order> {
    let ((heard, all), (pass_on, orders)) = (mpsc::channel(), mpsc::channel());
    std::thread::spawn(move || {
        control::receive::<Order>(input).try_for_each(|order| heard.send(order))
    });
    std::thread::spawn(move || {
        loop {
            match all.recv_timeout(HOST_PATIENCE) {
                Ok(Order::Heartbeat) => {}
                Ok(order) => drop(pass_on.send(order)),
                Err(_) => break,
            }
        }
        if succeeded.get().is_none() {
            progress::say("stopping, since the launcher has ended the run or gone");
        }
        std::process::exit(if succeeded.get() == Some(&true) { 0 } else { 1 })
    });
    orders
}

fn accept_assignment(
    orders: &Receiver<Order>,
    listener: Option<TcpListener>,
    reporter: &Reporter,
) -> Result<(Assignment, TcpListener)> {
    let Order::Assign(assignment) = orders.recv()? else { bail!("the launcher gave no task") };
    std::env::set_current_dir(&assignment.folder).with_context(|| {
        format!(
            "cannot enter {}; launch from a folder that every host shares",
            assignment.folder.display()
        )
    })?;
    let listener =
        listener.map_or_else(|| mesh::listen(&assignment.addresses[assignment.index]), Ok)?;
    reporter.send(&Report::Listening);
    let Order::Go = orders.recv()? else { bail!("the launcher gave two tasks") };
    Ok((*assignment, listener))
}
