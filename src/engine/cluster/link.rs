//! A host's end of its control link, and the threads that keep it alive.

use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result};

use super::clock::Moment;
use super::control::{self, HEARTBEAT, HOST_PATIENCE, Order, Report};
use super::mesh;
use crate::support::program;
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
pub struct Link {
    output: Mutex<Box<dyn Write + Send>>,
    /// That of the job which is running.
    meter: Mutex<Option<Arc<Meter>>>,
    /// Whether the launcher's hanging up would be the normal end, since all that it asked for is done.
    is_idle: AtomicBool,
    /// Set while the launcher is suspended.
    pub is_paused: Arc<AtomicBool>,
}

impl Link {
    /// Greets the launcher, and returns its orders too. The process ends when the launcher has gone.
    pub fn open(options: &HostOptions) -> Result<(Arc<Self>, Receiver<Order>)> {
        let (input, output) = streams(options)?;
        let (meter, is_idle, is_paused) = Default::default();
        let link = Arc::new(Self { output: Mutex::new(output), meter, is_idle, is_paused });
        link.send(&Report::Hello { build: control::build()? });
        let ((heard, all), (pass_on, orders)) = (mpsc::channel(), mpsc::channel());
        let (listener, heart, folder) = (link.clone(), link.clone(), std::env::current_dir()?);
        std::thread::spawn(move || control::receive(input).try_for_each(|it| heard.send(it).ok()));
        std::thread::spawn(move || listener.obey(&all, &pass_on, folder));
        std::thread::spawn(move || heart.beat());
        Ok((link, orders))
    }

    /// A link that breaks is noticed where it is read.
    pub fn send(&self, report: &Report) {
        let _ = control::send(&mut *self.output.lock().expect("not poisoned"), report);
    }

    /// Reports a broken link to a peer, and waits to be stopped. Leaving now would break this
    /// host's other links, and so confuse the launcher about which host is at fault.
    pub fn lose(&self, peer: usize, cause: String) -> ! {
        self.send(&Report::Lost { peer, cause });
        loop {
            std::thread::park();
        }
    }

    pub fn begin_job(&self, meter: Arc<Meter>) {
        self.is_idle.store(false, Ordering::SeqCst);
        *self.meter.lock().expect("not poisoned") = Some(meter);
    }

    /// Reports that the host has done what it was asked to.
    pub fn finish(&self) {
        if let Some(meter) = self.meter.lock().expect("not poisoned").take() {
            self.send(&Report::Progress(meter.snapshot().into()));
        }
        // The launcher may hang up as soon as it hears, so this comes first.
        self.is_idle.store(true, Ordering::SeqCst);
        self.send(&Report::Done);
    }

    fn beat(&self) {
        loop {
            // The lock is held while sending, so that no progress comes after its job's end.
            match &*self.meter.lock().expect("not poisoned") {
                Some(meter) => self.send(&Report::Progress(meter.snapshot().into())),
                None => self.send(&Report::Heartbeat),
            }
            std::thread::sleep(HEARTBEAT);
        }
    }

    /// Passes on the launcher's orders, and ends the process once it closes the link or falls silent.
    fn obey(&self, orders: &Receiver<Order>, pass_on: &Sender<Order>, first_folder: PathBuf) {
        let mut last_heard = Moment::now();
        let has_hung_up = loop {
            let is_paused = self.is_paused.load(Ordering::Relaxed);
            let order = match orders.recv_timeout(HEARTBEAT) {
                Ok(order) => order,
                Err(RecvTimeoutError::Disconnected) => break true,
                Err(_) if is_paused || last_heard.elapsed() < HOST_PATIENCE => continue,
                Err(_) => break false,
            };
            last_heard = Moment::now();
            self.is_paused.store(matches!(order, Order::Pause), Ordering::Relaxed);
            match order {
                Order::Heartbeat | Order::Pause => {}
                Order::Restart => restart(&first_folder),
                order => drop(pass_on.send(order)),
            }
        };
        if has_hung_up && self.is_idle.load(Ordering::SeqCst) {
            std::process::exit(0)
        }
        progress::say(control::GIVING_UP);
        std::process::exit(1)
    }
}

/// Replaces this process with a fresh one, which is the only way to be rid of a graph that has lost a peer.
fn restart(folder: &std::path::Path) {
    let Ok(path) = program::path() else { return };
    let mut command = std::process::Command::new(path);
    let error = command.args(&program::command_line()[1..]).current_dir(folder).exec();
    progress::say(format_args!("cannot start again: {error}"));
}

fn streams(options: &HostOptions) -> Result<(Box<dyn Read + Send>, Box<dyn Write + Send>)> {
    const WAIT: Duration = Duration::from_secs(600);
    let (Some(address), Some(path)) = (&options.listen, &options.secret_file) else {
        return Ok((Box::new(std::io::stdin()), Box::new(std::io::stdout())));
    };
    let text = std::fs::read(path)
        .with_context(|| format!("cannot read {}; start the launcher first", path.display()))?;
    let secret = serde_json::from_slice(&text)
        .with_context(|| format!("{} is not a launcher's secret", path.display()))?;
    let mut link = None;
    mesh::answer(&mesh::listen(mesh::resolve(address)?)?, secret, 0, WAIT, |_, socket| {
        link = Some(socket);
        false
    })?;
    let link = link.context("the launcher did not call; check that it can reach this address")?;
    Ok((Box::new(link.try_clone()?), Box::new(link)))
}
