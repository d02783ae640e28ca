//! The launcher's side of a cluster run.

use std::io::Write;
use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::Cluster;
use super::blame::BrokenLinks;
use super::control::{self, Assignment, HEARTBEAT, LAUNCHER_PATIENCE, Order, Report};
use super::handshake::Secret;
use super::spawn::{self, Notice, Remote};
use crate::support::progress::{self, Meter, Snapshot};
use crate::support::temporary::Temporary;

/// How long a process has to end by itself before it is killed.
const TIME_TO_EXIT: Duration = Duration::from_secs(2);

/// Gives every host the `task` of the job called `kind`, and returns once all have succeeded or one has
/// failed. Either way none is left running. `shared` is a folder that every host can read.
pub fn launch(
    cluster: &Cluster,
    kind: &str,
    task: serde_json::Value,
    shared: &Path,
    meter: &Meter,
    on_event: OnEvent,
) -> Result<()> {
    let secret = Secret::random()?;
    let _secret_file = invite(cluster, secret, shared)?;
    let (sender, notices) = mpsc::channel();
    let addresses = cluster.hosts.iter().map(|host| host.address.clone());
    let mut members = Vec::new();
    for (index, host) in cluster.hosts.iter().enumerate() {
        let remote = match cluster.is_manual(index) {
            true => Remote::call(cluster, index, secret, &sender),
            false => Remote::spawn(cluster, index, &sender)
                .with_context(|| format!("{host} did not start"))?,
        };
        let (addresses, folder) = (addresses.clone().collect(), std::env::current_dir()?);
        let assignment =
            Assignment { secret, index, addresses, folder, kind: kind.into(), task: task.clone() };
        members.push(Member::new(remote, assignment));
    }
    let mut run = Run {
        cluster,
        members,
        meter,
        build: control::build()?,
        broken: BrokenLinks::default(),
        notices,
    };
    let result = run.watch(on_event);
    run.members.iter_mut().for_each(|member| member.remote.hang_up());
    let deadline = Instant::now() + TIME_TO_EXIT;
    run.members.iter_mut().for_each(|member| drop(member.remote.reap(deadline)));
    result
}

/// Tells the user how to start the manual hosts, if any. They read the secret from a file.
fn invite(cluster: &Cluster, secret: Secret, shared: &Path) -> Result<Option<Temporary>> {
    let manual: Vec<_> =
        (0..cluster.hosts.len()).filter(|&index| cluster.is_manual(index)).collect();
    if manual.is_empty() {
        return Ok(None);
    }
    let file = Temporary::create(shared)?;
    file.file().write_all(&serde_json::to_vec(&secret)?).and_then(|()| file.file().sync_all())?;
    for index in manual {
        let (host, path) = (&cluster.hosts[index], file.path.to_string_lossy());
        let words = [
            &spawn::program(cluster, index)?,
            "host",
            "--listen",
            &host.address,
            "--secret-file",
            &path,
        ];
        progress::say(format_args!("on {host}, run:\n  {}", shlex::try_join(words)?));
    }
    Ok(Some(file))
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum State {
    Starting,
    Assigned,
    Listening,
    Done,
}

struct Member {
    remote: Remote,
    /// Held back until the host has shown that it is the same build.
    assignment: Option<Assignment>,
    state: State,
    last_heard: Instant,
    last_stderr: Option<String>,
    progress: Snapshot,
}

impl Member {
    fn new(remote: Remote, assignment: Assignment) -> Self {
        let (assignment, last_heard) = (Some(assignment), Instant::now());
        Self {
            remote,
            assignment,
            state: State::Starting,
            last_heard,
            last_stderr: None,
            progress: Snapshot::default(),
        }
    }
}

struct Run<'a> {
    cluster: &'a Cluster,
    members: Vec<Member>,
    meter: &'a Meter,
    build: String,
    broken: BrokenLinks,
    notices: Receiver<(usize, Notice)>,
}

type OnEvent<'a> = &'a mut dyn FnMut(serde_json::Value) -> Result<()>;

impl Run<'_> {
    fn watch(&mut self, on_event: OnEvent) -> Result<()> {
        while self.members.iter().any(|member| member.state != State::Done) {
            let mut next = self.notices.recv_timeout(HEARTBEAT).ok();
            // No host is judged silent while what it said is still waiting to be read.
            while let Some((index, notices)) = next {
                match notices {
                    Notice::Report(report) => self.hear(index, report, on_event)?,
                    Notice::Stderr(line) => self.relay(index, line),
                    Notice::Closed if self.members[index].state == State::Done => {}
                    Notice::Closed => bail!(self.describe_death(index)),
                }
                next = self.notices.try_recv().ok();
            }
            self.check_silence()?;
        }
        Ok(())
    }

    fn hear(&mut self, index: usize, report: Report, on_event: OnEvent) -> Result<()> {
        let (host, member) = (&self.cluster.hosts[index], &mut self.members[index]);
        member.last_heard = Instant::now();
        match report {
            Report::Hello { build } => {
                ensure!(
                    build == self.build,
                    "{host} runs another build of treegraft: {build}, not {}; copy this program to it",
                    self.build
                );
                let assignment = member.assignment.take().with_context(|| {
                    format!("{host} was started twice; its launcher must start one process")
                })?;
                member.remote.order(Order::Assign(assignment.into()));
                member.state = State::Assigned;
            }
            Report::Listening => {
                member.state = State::Listening;
                if self.members.iter().all(|member| member.state == State::Listening) {
                    self.members.iter().for_each(|member| member.remote.order(Order::Go));
                }
            }
            Report::Progress(now) => {
                self.meter.absorb(&member.progress, &now, index == 0);
                member.progress = now;
            }
            Report::Event(event) => on_event(event)?,
            Report::Lost { peer, cause } => self.broken.add(index, peer, cause),
            Report::Failed(message) => bail!("{host}: {message}"),
            Report::Done => member.state = State::Done,
        }
        Ok(())
    }

    fn relay(&mut self, index: usize, line: String) {
        if !line.is_empty() {
            progress::say(format_args!("{}: {line}", self.cluster.hosts[index]));
            self.members[index].last_stderr = Some(line);
        }
    }

    /// Says how a host came to end without a word.
    fn describe_death(&mut self, index: usize) -> String {
        let status = self.members[index].remote.reap(Instant::now() + TIME_TO_EXIT);
        // Its stderr has a thread of its own, and may be a moment behind.
        std::thread::sleep(Duration::from_millis(100));
        for (from, notices) in self.notices.try_iter().collect::<Vec<_>>() {
            if let Notice::Stderr(line) = notices {
                self.relay(from, line);
            }
        }
        let Member { state, last_stderr, .. } = &self.members[index];
        let what = if *state == State::Starting { "did not start" } else { "died" };
        let status = status.unwrap_or_else(|| "its connection closed".into());
        let last_stderr = last_stderr.as_ref().map(|line| format!(": {line}")).unwrap_or_default();
        format!("{} {what} ({status}){last_stderr}", self.cluster.hosts[index])
    }

    fn check_silence(&self) -> Result<()> {
        for (index, (host, member)) in self.cluster.hosts.iter().zip(&self.members).enumerate() {
            let (silence, to_start) =
                (member.last_heard.elapsed(), self.cluster.start_timeout(index));
            match member.state {
                State::Starting if silence > to_start => bail!(
                    "{host} did not start within {} s; check its launcher, or raise start_timeout",
                    to_start.as_secs()
                ),
                State::Assigned | State::Listening if silence > LAUNCHER_PATIENCE => bail!(
                    "{host} has been silent for {} s: it is cut off, frozen or down",
                    LAUNCHER_PATIENCE.as_secs()
                ),
                _ => {}
            }
        }
        self.broken.verdict(self.cluster).map_or(Ok(()), |verdict| bail!(verdict))
    }
}
