//! The launcher's side of some running hosts: it connects them, gives them jobs, and watches them.

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use anyhow::{Error, Result, bail};

use super::blame::{BrokenLinks, GRACE, Loss, LossKind};
use super::clock::Moment;
use super::control::{self, Assignment, HEARTBEAT, LAUNCHER_PATIENCE, Order, Report};
use super::file::HostEntry;
use super::handshake::Secret;
use super::spawn::{self, Notice, Remote};
use super::{Cluster, address};
use crate::support::progress::{self, Meter, Snapshot};

/// Dropping it ends the hosts.
pub struct Hosts {
    cluster: Arc<Cluster>,
    secret: Secret,
    build: String,
    members: Vec<Member>,
    notices: Receiver<(usize, Notice)>,
    broken: BrokenLinks,
    /// Every host gives the same warnings about a job, and the user needs each once.
    warnings: HashSet<String>,
    launched: Moment,
    /// When the hosts were last seen to be well.
    checked: Moment,
}

struct Member {
    /// Its position among all the cluster's hosts, some of which may have been left out.
    entry: usize,
    remote: Remote,
    last_heard: Option<Moment>,
    last_stderr: Option<String>,
}

impl Hosts {
    /// Starts the hosts at some positions of the cluster.
    pub(super) fn launch(
        cluster: Arc<Cluster>,
        entries: impl Iterator<Item = usize>,
        secret: Secret,
    ) -> Result<Self> {
        let ((sender, notices), launched) = (mpsc::channel(), Moment::now());
        let start = |(index, entry)| {
            let remote = Remote::start(&cluster, entry, secret, (index, sender.clone()));
            let remote = remote.map_err(|error| Loss {
                host: entry,
                kind: LossKind::Unreachable,
                message: format!("{} did not start: {error:#}", cluster.hosts[entry]),
            })?;
            Ok(Member { entry, remote, last_heard: None, last_stderr: None })
        };
        let members = entries.enumerate().map(start).collect::<Result<_>>()?;
        let (broken, warnings) = Default::default();
        Ok(Self {
            cluster,
            secret,
            build: control::build()?,
            members,
            notices,
            broken,
            warnings,
            launched,
            checked: launched,
        })
    }

    /// Returns once every host has a socket to every other.
    pub(super) fn connect(&mut self) -> Result<()> {
        let views = self.gather(|report| match report {
            Report::Resolved(view) => Some(view),
            _ => None,
        })?;
        let addresses = self.choose_addresses(&views)?;
        self.order(|index| Order::Listen(addresses[index]));
        let addresses = self.gather(|report| match report {
            Report::Listening(address) => Some(address),
            _ => None,
        })?;
        self.order(|_| Order::Connect(addresses.clone()));
        self.gather(|report| matches!(report, Report::Done).then_some(())).map(drop)
    }

    /// Tells a host that has started which one it is, if it runs this very program.
    fn greet(&self, index: usize, build: &str) -> Result<()> {
        if build != self.build {
            let what = format!(
                " runs another build of treegraft: {build}, not {}; copy this program to it",
                self.build
            );
            return Err(self.loss(index, LossKind::Unreachable, &what));
        }
        let names = (0..self.members.len()).map(|it| self.entry(it).host().into()).collect();
        let (port, folder) = (self.entry(index).port().unwrap_or(0), std::env::current_dir()?);
        let assignment = Assignment { secret: self.secret, index, names, port, folder };
        self.members[index].remote.order(Order::Assign(assignment));
        Ok(())
    }

    fn choose_addresses(&self, views: &[Vec<Option<IpAddr>>]) -> Result<Vec<IpAddr>> {
        let what = ": no host can resolve its name; give its IP address";
        let choose = |index| {
            address::choose(index, views)
                .ok_or_else(|| self.loss(index, LossKind::Unreachable, what))
        };
        (0..self.members.len()).map(choose).collect()
    }

    /// Gives every host the `task` of the job called `kind`, and returns once all have succeeded.
    pub fn run(
        &mut self,
        kind: &str,
        task: &serde_json::Value,
        meter: &Meter,
        mut on_event: impl FnMut(serde_json::Value) -> Result<()>,
    ) -> Result<()> {
        self.order(|_| Order::Run { kind: kind.into(), task: task.clone() });
        let mut progress: Vec<_> = self.members.iter().map(|_| Snapshot::default()).collect();
        let mut running = self.members.len();
        while running > 0 {
            match self.next_report()? {
                (index, Report::Progress(now)) => {
                    meter.absorb(&progress[index], &now, index == 0);
                    progress[index] = *now;
                }
                (_, Report::Event(event)) => on_event(event)?,
                (_, Report::Done) => running -= 1,
                (index, Report::Failed(message)) => bail!("{}: {message}", self.entry(index)),
                (index, _) => bail!("{} spoke out of turn", self.entry(index)),
            }
        }
        Ok(())
    }

    /// Ends the hosts. The launcher cannot start a manual one, so each that `is_wanted` starts itself again.
    pub(super) fn end_for_restart(self, is_wanted: impl Fn(usize) -> bool) {
        let kept = self
            .members
            .iter()
            .filter(|it| self.cluster.is_manual(it.entry) && is_wanted(it.entry));
        kept.for_each(|member| member.remote.order(Order::Restart));
    }

    fn entry(&self, index: usize) -> &HostEntry {
        &self.cluster.hosts[self.members[index].entry]
    }

    fn order(&self, order_for: impl Fn(usize) -> Order) {
        self.members.iter().enumerate().for_each(|(index, it)| it.remote.order(order_for(index)));
    }

    /// Waits for each host's answer to one step of connecting.
    fn gather<T>(&mut self, answer: impl Fn(Report) -> Option<T>) -> Result<Vec<T>> {
        let mut answers: Vec<_> = self.members.iter().map(|_| None).collect();
        while answers.iter().any(Option::is_none) {
            let (index, report) = self.next_report()?;
            if let Report::Failed(message) = &report {
                return Err(self.loss(index, LossKind::Unreachable, &format!(": {message}")));
            }
            let Some(answer) = answer(report).filter(|_| answers[index].is_none()) else {
                bail!(
                    "{} was started twice; its launcher must start one process",
                    self.entry(index)
                )
            };
            answers[index] = Some(answer);
        }
        Ok(answers.into_iter().flatten().collect())
    }

    /// The next report that is about the work, and not about whether a host is well.
    fn next_report(&mut self) -> Result<(usize, Report)> {
        loop {
            // No host is judged silent while what it said is still waiting to be read.
            let waiting = self.notices.try_recv().ok();
            if waiting.is_none() {
                self.check_health()?;
            }
            match waiting.or_else(|| self.notices.recv_timeout(HEARTBEAT).ok()) {
                Some((index, Notice::Report(report))) => {
                    let is_new = self.members[index].last_heard.replace(Moment::now()).is_none();
                    match report {
                        Report::Hello { build } if is_new => self.greet(index, &build)?,
                        Report::Heartbeat => {}
                        Report::Lost { peer, cause } => self.broken.add(index, peer, cause),
                        report => return Ok((index, report)),
                    }
                }
                Some((index, Notice::Stderr(line))) => self.relay(index, line),
                Some((index, Notice::Closed)) => return Err(self.death(index)),
                None => {}
            }
        }
    }

    fn relay(&mut self, index: usize, line: String) {
        if line.starts_with("warning: ") {
            if self.warnings.insert(line.clone()) {
                progress::say(line);
            }
        } else if !line.is_empty() {
            if line != control::GIVING_UP {
                progress::say(format_args!("{}: {line}", self.entry(index)));
            }
            self.members[index].last_stderr = Some(line);
        }
    }

    /// `what` follows the host's name in the message.
    fn loss(&self, index: usize, kind: LossKind, what: &str) -> Error {
        let is_recent = |&woke: &Moment| woke > self.launched && self.checked.since(woke) < GRACE;
        let kind = Moment::of_waking().filter(is_recent).map_or(kind, |_| LossKind::LauncherSlept);
        let (host, message) = (self.members[index].entry, format!("{}{what}", self.entry(index)));
        Loss { host, kind, message }.into()
    }

    /// Says how a host came to end without a word.
    fn death(&mut self, index: usize) -> Error {
        let status = spawn::end([&mut self.members[index].remote]).pop().flatten();
        // Its stderr has a thread of its own, and may be a moment behind.
        std::thread::sleep(Duration::from_millis(100));
        for (from, notice) in self.notices.try_iter().collect::<Vec<_>>() {
            if let Notice::Stderr(line) = notice {
                self.relay(from, line);
            }
        }
        let Member { last_heard, last_stderr, .. } = &self.members[index];
        let (kind, what) = match last_heard {
            Some(_) => (LossKind::Down, "died"),
            None => (LossKind::Unreachable, "did not start"),
        };
        let status = status.unwrap_or_else(|| "its connection closed".into());
        let last_stderr = last_stderr.as_ref().map(|line| format!(": {line}")).unwrap_or_default();
        self.loss(index, kind, &format!(" {what} ({status}){last_stderr}"))
    }

    fn check_health(&mut self) -> Result<()> {
        let verdict = self.broken.verdict(self.members.len());
        // A silence that explains the broken links need not last as long.
        let patience = if verdict.is_some() { 2 * GRACE } else { LAUNCHER_PATIENCE };
        (0..self.members.len()).try_for_each(|index| self.check_silence(index, patience))?;
        if let Some((worst, cause)) = verdict {
            let (&last, others) = worst.split_last().expect("some host has the most");
            let others: String =
                others.iter().map(|&it| format!(" and {}", self.entry(it))).collect();
            let what = match worst.len() {
                1 => "is cut off from the other hosts",
                _ => "cannot reach each other",
            };
            let what = format!("{others} {what} ({cause}); check the network and any firewall");
            return Err(self.loss(last, LossKind::Unreachable, &what));
        }
        self.checked = Moment::now();
        Ok(())
    }

    fn check_silence(&self, index: usize, patience: Duration) -> Result<()> {
        let to_start = self.cluster.start_timeout(self.members[index].entry);
        match self.members[index].last_heard.map(Moment::elapsed) {
            None if self.launched.elapsed() > to_start => {
                let what = format!(
                    " did not start within {} s; check its launcher, or raise start_timeout",
                    to_start.as_secs()
                );
                Err(self.loss(index, LossKind::Unreachable, &what))
            }
            Some(silence) if silence > patience => {
                let seconds = silence.as_secs();
                let what =
                    format!(" has been silent for {seconds} s: it is cut off, frozen or down");
                Err(self.loss(index, LossKind::Down, &what))
            }
            _ => Ok(()),
        }
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        spawn::end(self.members.iter_mut().map(|member| &mut member.remote));
    }
}
