//! Starts the process of one host, and carries its control link.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

use super::control::{self, HEARTBEAT, Order, Report};
use super::handshake::{LAUNCHER, Secret};
use super::{Cluster, mesh};

/// What the launcher hears of a host.
pub enum Notice {
    Report(Report),
    Stderr(String),
    /// The control link has ended.
    Closed,
}

pub type NoticeSender = Sender<(usize, Notice)>;

/// The launcher's end of one host. Dropping it ends the host.
pub struct Remote {
    orders: Option<Sender<Order>>,
    child: Option<Child>,
}

impl Remote {
    pub fn spawn(cluster: &Cluster, index: usize, notices: &NoticeSender) -> Result<Self> {
        let words = command(cluster, index)?;
        let mut command = Command::new(&words[0]);
        // In a group of its own, so that a wrapper's children can be ended with it.
        command.args(&words[1..]).process_group(0);
        let child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = child.with_context(|| format!("cannot run `{}`", words.join(" ")))?;
        let (Some(stdin), Some(stdout), Some(stderr)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            unreachable!("all three were piped")
        };
        let ((orders, to_send), sender) = (mpsc::channel(), notices.clone());
        std::thread::spawn(move || {
            let mut lines = BufReader::new(stderr).split(b'\n').map_while(Result::ok);
            lines.try_for_each(|line| {
                sender
                    .send((index, Notice::Stderr(String::from_utf8_lossy(&line).trim_end().into())))
                    .ok()
            })
        });
        carry(index, stdout, stdin, to_send, notices.clone());
        Ok(Self { orders: Some(orders), child: Some(child) })
    }

    /// Keeps calling a host that the user starts.
    pub fn call(cluster: &Cluster, index: usize, secret: Secret, notices: &NoticeSender) -> Self {
        let (address, deadline) =
            (cluster.hosts[index].address.clone(), Instant::now() + cluster.start_timeout(index));
        let ((orders, to_send), notices) = (mpsc::channel(), notices.clone());
        std::thread::spawn(move || {
            let socket = mesh::call(&address, None, secret, LAUNCHER, deadline).ok()?;
            carry(index, socket.try_clone().ok()?, HalfClosing(socket), to_send, notices);
            Some(())
        });
        Self { orders: Some(orders), child: None }
    }

    /// A link that breaks is noticed where it is read.
    pub fn order(&self, order: Order) {
        let _ = self.orders.as_ref().map(|orders| orders.send(order));
    }

    /// Closes the link, which tells the host to stop.
    pub fn hang_up(&mut self) {
        self.orders = None;
    }

    /// Gives the process until `deadline` to end, then kills its group. Says how it ended.
    pub fn reap(&mut self, deadline: Instant) -> Option<String> {
        self.hang_up();
        let mut child = self.child.take()?;
        // Until the child is waited for, its id cannot pass to another process group.
        let (group, peek) = (
            Pid::from_child(&child),
            WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT,
        );
        while matches!(waitid(WaitId::Pid(group), peek), Ok(None)) && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
        let _ = kill_process_group(group, Signal::KILL);
        Some(child.wait().ok()?.to_string())
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        self.reap(Instant::now());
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
    index: usize,
    input: impl Read + Send + 'static,
    mut output: impl Write + Send + 'static,
    orders: mpsc::Receiver<Order>,
    notices: NoticeSender,
) {
    std::thread::spawn(move || {
        let mut heard = control::receive(input).map(Notice::Report).chain([Notice::Closed]);
        heard.try_for_each(|item| notices.send((index, item)).ok())
    });
    std::thread::spawn(move || {
        let next = || match orders.recv_timeout(4 * HEARTBEAT) {
            Err(RecvTimeoutError::Timeout) => Some(Order::Heartbeat),
            order => order.ok(),
        };
        std::iter::from_fn(next).try_for_each(|order| control::send(&mut output, &order))
    });
}

/// The path of treegraft on a host.
pub fn program(cluster: &Cluster, index: usize) -> Result<String> {
    let given = cluster.hosts[index].program.clone().or_else(|| cluster.program.clone());
    Ok(given.map_or_else(std::env::current_exe, Ok)?.to_string_lossy().into())
}

/// The words of the command that starts a host. No shell reads them here.
pub fn command(cluster: &Cluster, index: usize) -> Result<Vec<String>> {
    let host = &cluster.hosts[index];
    let own = vec![program(cluster, index)?, "host".into()];
    let quoted = shlex::try_join(own.iter().map(String::as_str))?;
    let template = match cluster.launcher_of(index) {
        "local" => return Ok(own),
        "ssh" => {
            let fixed = ["-T", "-o", "BatchMode=yes", "--", host.name(), &quoted].map(String::from);
            return Ok(["ssh".into()]
                .into_iter()
                .chain(cluster.ssh_options.clone())
                .chain(fixed)
                .collect());
        }
        template => template,
    };
    let Some(mut words) = shlex::split(template) else {
        bail!("the launcher `{template}` has an unclosed quote")
    };
    ensure!(
        !words.is_empty(),
        "the launcher is empty; give \"local\", \"ssh\", \"manual\" or a command"
    );
    if !template.contains("{command}") {
        words.push("{command}".into());
    }
    let index = index.to_string();
    let values = [
        ("{name}", host.name()),
        ("{host}", host.host()),
        ("{port}", host.port()),
        ("{address}", &host.address),
        ("{index}", &index),
        ("{command}", &quoted),
    ];
    let fill = |word: String| match word.as_str() {
        "{command}" => own.clone(),
        _ => vec![values.iter().fold(word, |word, (key, value)| word.replace(key, value))],
    };
    Ok(words.into_iter().flat_map(fill).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn launchers_expand_to_commands() {
        for (launcher, expected) in [
            ("local", "/my tools/tg|host"),
            ("ssh", "ssh|-p|22|-T|-o|BatchMode=yes|--|n1|'/my tools/tg' host"),
            ("srun -w {name} -J 'job {index}'", "srun|-w|n1|-J|job 0|/my tools/tg|host"),
            ("sh -c 'nice {command} 2>{host}-{port}'", "sh|-c|nice '/my tools/tg' host 2>::1-9"),
        ] {
            let rest = "program = '/my tools/tg'\nssh_options = ['-p', '22']\nhost = [{ name = 'n1', address = '[::1]:9' }]";
            let cluster = toml::from_str(&format!("launcher = \"{launcher}\"\n{rest}")).unwrap();
            assert_eq!(command(&cluster, 0).unwrap().join("|"), expected);
        }
    }
}
