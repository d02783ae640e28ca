//! Starts and ends the process of one host, and carries its control link.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

use super::control::{self, HEARTBEAT, Order, Report};
use super::handshake::{LAUNCHER, Secret};
use super::{Cluster, command, mesh, signals};

/// How long a process has to end by itself, and then how long after SIGTERM.
const TIME_TO_EXIT: Duration = Duration::from_secs(2);

/// What the launcher hears of a host.
pub enum Notice {
    Report(Report),
    Stderr(String),
    /// The control link has ended.
    Closed,
}

/// A host's number, and where its notices go.
pub type Notifier = (usize, Sender<(usize, Notice)>);

/// The launcher's end of one host. Dropping it ends the host.
pub struct Remote {
    orders: Option<Sender<Order>>,
    child: Option<Child>,
}

impl Remote {
    /// Starts the host at a position of the cluster, or keeps calling it if the user is to.
    pub fn start(
        cluster: &Cluster,
        entry: usize,
        secret: Secret,
        notifier: Notifier,
    ) -> Result<Self> {
        let (orders, to_send) = mpsc::channel();
        let child = if cluster.is_manual(entry) {
            let address = cluster.hosts[entry].address.clone();
            std::thread::spawn(move || call(&address, secret, to_send, notifier));
            None
        } else {
            Some(spawn(&command::words(cluster, entry)?, to_send, notifier)?)
        };
        Ok(Self { orders: Some(orders), child })
    }

    /// A link that breaks is noticed where it is read.
    pub fn order(&self, order: Order) {
        let _ = self.orders.as_ref().map(|orders| orders.send(order));
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        end([self]);
    }
}

/// Ends some hosts together, and says how each one's process ended.
///
/// Closing its link tells a host to stop. A command that is still waiting to start one, such as a queued
/// `srun`, gets SIGTERM so that it can withdraw its request. SIGKILL is the last resort.
pub fn end<'a>(remotes: impl IntoIterator<Item = &'a mut Remote>) -> Vec<Option<String>> {
    let hang_up = |remote: &mut Remote| {
        remote.orders = None;
        remote.child.take()
    };
    let children: Vec<_> = remotes.into_iter().map(hang_up).collect();
    // Until a child is waited for, its id cannot pass to another process group.
    let groups: Vec<_> = children.iter().flatten().map(Pid::from_child).collect();
    let peek = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    let is_running = |&group: &Pid| matches!(waitid(WaitId::Pid(group), peek), Ok(None));
    for signal in [Signal::TERM, Signal::KILL] {
        let deadline = Instant::now() + TIME_TO_EXIT;
        while groups.iter().any(is_running) && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
        groups.iter().for_each(|&group| _ = kill_process_group(group, signal));
    }
    signals::groups().retain(|group| !groups.contains(group));
    children.into_iter().map(|child| Some(child?.wait().ok()?.to_string())).collect()
}

fn spawn(words: &[String], orders: Receiver<Order>, notifier: Notifier) -> Result<Child> {
    let (mut command, mut groups) = (Command::new(&words[0]), signals::groups());
    // In a group of its own, so that a wrapper's children can be ended with it.
    command.args(&words[1..]).process_group(0);
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = child.with_context(|| format!("cannot run `{}`", words.join(" ")))?;
    groups.push(Pid::from_child(&child));
    let (Some(stdin), Some(stdout), Some(stderr)) =
        (child.stdin.take(), child.stdout.take(), child.stderr.take())
    else {
        unreachable!("all three were piped")
    };
    let (index, notices) = notifier.clone();
    std::thread::spawn(move || {
        let lines = BufReader::new(stderr).split(b'\n').map_while(Result::ok);
        let mut lines = lines.map(|line| String::from_utf8_lossy(&line).trim_end().into());
        lines.try_for_each(|line| notices.send((index, Notice::Stderr(line))).ok())
    });
    carry(stdout, stdin, orders, notifier);
    Ok(child)
}

/// Calls a manual host until it answers, or the launcher hangs up.
fn call(address: &str, secret: Secret, orders: Receiver<Order>, notifier: Notifier) {
    // No order is given before it has answered, so none is lost by looking.
    while !matches!(orders.try_recv(), Err(TryRecvError::Disconnected)) {
        let called = mesh::call_once(address, None, secret, LAUNCHER);
        match called.and_then(|socket| Ok((socket.try_clone()?, socket))) {
            Ok((input, output)) => return carry(input, HalfClosing(output), orders, notifier),
            Err(_) => std::thread::sleep(mesh::RETRY),
        }
    }
}

/// A socket's writing half, which closes when dropped although the reading half lives on.
struct HalfClosing(std::net::TcpStream);

impl Write for HalfClosing {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Drop for HalfClosing {
    fn drop(&mut self) {
        let _ = self.0.shutdown(std::net::Shutdown::Write);
    }
}

/// Each direction has a thread, so that a host which has hung blocks nothing else.
fn carry(
    input: impl Read + Send + 'static,
    mut output: impl Write + Send + 'static,
    orders: Receiver<Order>,
    (index, notices): Notifier,
) {
    std::thread::spawn(move || {
        // The stream is read to its end even if no one listens, so that closing it loses no order.
        let heard = control::receive(input).map(Notice::Report).chain([Notice::Closed]);
        heard.for_each(|notice| _ = notices.send((index, notice)));
    });
    std::thread::spawn(move || {
        let next = || match orders.recv_timeout(HEARTBEAT) {
            Err(RecvTimeoutError::Timeout) if signals::is_suspending() => Some(Order::Pause),
            Err(RecvTimeoutError::Timeout) => Some(Order::Heartbeat),
            order => order.ok(),
        };
        std::iter::from_fn(next).try_for_each(|order| control::send(&mut output, &order))
    });
}
