//! Keeps a cluster's hosts running from job to job, and decides what to do when one is lost.
//!
//! Timely cannot take a worker out of a graph. So after a loss every host is started afresh, and the job
//! is run again. The lost host gets one more chance, and after that the run goes on without it.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail};

use super::blame::{Loss, LossKind};
use super::handshake::Secret;
use super::launch::Hosts;
use super::{Cluster, command, signals};
use crate::support::output::Temporary;
use crate::support::progress;

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Sound,
    LostOnce,
    LeftOut,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    FirstStart,
    Running,
    Restart,
}

/// Dropping it ends the hosts.
pub struct Session {
    cluster: Arc<Cluster>,
    secret: Secret,
    /// Absent until the first job, and after an error.
    hosts: Option<Hosts>,
    /// Of each host of the cluster.
    standings: Vec<Standing>,
    phase: Phase,
    retries: u32,
    /// Where the hosts that are started by hand read the secret, once they have been asked for.
    secret_file: Option<Temporary>,
}

impl Session {
    pub fn new(cluster: Arc<Cluster>) -> Result<Self> {
        Ok(Self {
            secret: Secret::random()?,
            hosts: None,
            standings: vec![Standing::Sound; cluster.hosts.len()],
            phase: Phase::FirstStart,
            retries: 0,
            secret_file: None,
            cluster,
        })
    }

    /// Calls `attempt` until it ends without the loss of a host, or the retries are used up. `shared` is a
    /// folder that every host can read.
    pub fn run<T>(
        &mut self,
        shared: &Path,
        mut attempt: impl FnMut(&mut Hosts) -> Result<T>,
    ) -> Result<T> {
        loop {
            let error = match self.start(shared).and_then(&mut attempt) {
                Ok(result) => return Ok(result),
                Err(error) => error,
            };
            let old = self.hosts.take();
            self.recover(error.downcast()?)?;
            if let Some(old) = old {
                old.end_for_restart(|host| self.standings[host] != Standing::LeftOut);
            }
        }
    }

    fn start(&mut self, shared: &Path) -> Result<&mut Hosts> {
        if self.hosts.is_none() {
            signals::pass_on();
            self.invite(shared)?;
            let used =
                (0..self.standings.len()).filter(|&it| self.standings[it] != Standing::LeftOut);
            let hosts = Hosts::launch(self.cluster.clone(), used, self.secret)?;
            self.hosts.insert(hosts).connect()?;
            self.phase = Phase::Running;
        }
        Ok(self.hosts.as_mut().expect("they were just started"))
    }

    /// Settles which hosts to start next, and says so. Fails if the run is to end.
    fn recover(&mut self, Loss { host, kind, message }: Loss) -> Result<()> {
        match (kind, self.phase) {
            (LossKind::LauncherSlept, _) => {
                progress::note(
                    "the hosts stopped while this run was suspended; starting them again",
                );
                // Those that were started by hand must be asked for again.
                self.secret_file = None;
                return Ok(());
            }
            // A host that has never worked is more likely to be set up wrongly than to be unlucky.
            (LossKind::Unreachable, Phase::FirstStart) => bail!(message),
            // The restart that it failed to join has been counted already.
            (_, Phase::Restart) => {}
            _ if self.retries < self.cluster.retries => self.retries += 1,
            _ if self.retries == 0 => bail!(message),
            _ => bail!("{message}; the run has used up its `retries` ({})", self.retries),
        }
        let tries_again = self.standings[host] == Standing::Sound && !self.cluster.is_manual(host);
        self.standings[host] = if tries_again { Standing::LostOnce } else { Standing::LeftOut };
        let (all, name) = (self.standings.len(), &self.cluster.hosts[host]);
        let plan = match self.standings.iter().filter(|&&it| it != Standing::LeftOut).count() {
            0 => bail!("{message}; no host is left"),
            _ if tries_again => format!("Starting {name} again"),
            left => format!("Going on without {name}, on {left} of {all} hosts"),
        };
        let (retry, most) = (self.retries, self.cluster.retries);
        progress::warn(format_args!("{message}. {plan} (retry {retry} of {most})"));
        self.phase = Phase::Restart;
        Ok(())
    }

    /// Tells the user how to start the manual hosts, if any. They read the secret from a file.
    fn invite(&mut self, shared: &Path) -> Result<()> {
        let is_wanted =
            |&it: &usize| self.cluster.is_manual(it) && self.standings[it] != Standing::LeftOut;
        let manual: Vec<_> = (0..self.standings.len()).filter(is_wanted).collect();
        if manual.is_empty() || self.secret_file.is_some() {
            return Ok(());
        }
        let Temporary { file, path, .. } = self.secret_file.insert(Temporary::create(shared)?);
        file.write_all(&serde_json::to_vec(&self.secret)?).and_then(|()| file.sync_all())?;
        for index in manual {
            let (host, command) =
                (&self.cluster.hosts[index], command::by_hand(&self.cluster, index, path)?);
            progress::say(format_args!("on {host}, run:\n  {command}"));
        }
        Ok(())
    }
}
