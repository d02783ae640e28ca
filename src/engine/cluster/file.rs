//! The cluster file.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use schemars::JsonSchema;
use serde::Deserialize;

use super::spawn;
use crate::support::progress;
use crate::support::resources::{Resources, check_threads};

/// The hosts of a treegraft cluster, and how to start a process on each.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Cluster {
    /// Workers on each host. --threads overrides it. [default: 1]
    threads: Option<NonZeroUsize>,
    /// "local", "ssh", "manual", or a command template such as "srun -N1 -n1 -w {name}". A template
    /// can use {name}, {host}, {port}, {address}, {index} and {command}, which is otherwise put last.
    #[serde(default = "local")]
    pub(super) launcher: String,
    /// More arguments for the "ssh" launcher, such as ["-p", "2222"].
    #[serde(default)]
    pub(super) ssh_options: Vec<String>,
    /// The path of treegraft on the hosts [default: its path here]
    pub(super) program: Option<PathBuf>,
    /// The seconds that a host may take to start [default: 20, or 600 for "manual"]
    start_timeout: Option<u32>,
    #[serde(rename = "host")]
    pub hosts: Vec<HostEntry>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HostEntry {
    /// The one address that the host's process binds, as host:port.
    pub(super) address: String,
    /// What ssh, a template and messages call the host [default: the host in `address`]
    name: Option<String>,
    /// Overrides the cluster's launcher.
    pub(super) launcher: Option<String>,
    /// Overrides the cluster's program.
    pub(super) program: Option<PathBuf>,
}

fn local() -> String {
    "local".into()
}

impl Cluster {
    /// The cluster that `resources` names, if any. Every host needs the same number of threads,
    /// so this settles it.
    pub fn of(resources: &mut Resources) -> Result<Option<Self>> {
        let Some(cluster) = resources.cluster.as_deref().map(Self::read).transpose()? else {
            return Ok(None);
        };
        resources.threads = resources.threads.or(cluster.threads).or(Some(NonZeroUsize::MIN));
        Ok(Some(cluster))
    }

    fn read(path: &Path) -> Result<Self> {
        let cluster: Self = crate::support::config::read(path)?;
        cluster.check_hosts(path)?;
        cluster.check_settings().with_context(|| format!("in {}", path.display()))?;
        Ok(cluster)
    }

    fn check_hosts(&self, path: &Path) -> Result<()> {
        let path = path.display();
        ensure!(!self.hosts.is_empty(), "{path} lists no host; add a [[host]]");
        for (index, host) in self.hosts.iter().enumerate() {
            let address = &host.address;
            ensure!(
                !host.host().is_empty() && host.port().parse().is_ok_and(|port: u16| port > 0),
                "{path}: the address \"{address}\" needs a host and a port, as in \"node1:2101\""
            );
            ensure!(
                self.hosts[..index].iter().all(|earlier| earlier.address != *address),
                "{path}: two hosts have the address {address}; give one another port"
            );
        }
        Ok(())
    }

    fn check_settings(&self) -> Result<()> {
        self.threads.map_or(Ok(()), check_threads)?;
        ensure!(self.start_timeout != Some(0), "start_timeout is 0; give at least 1 second");
        let uses_ssh = (0..self.hosts.len()).any(|index| self.launcher_of(index) == "ssh");
        if !self.ssh_options.is_empty() && !uses_ssh {
            progress::warn_ignored("ssh_options", "no host has the launcher \"ssh\"");
        }
        Ok(())
    }

    /// Fails if the command that starts a host is malformed, or names no program here. Nothing is run.
    pub fn check_launchers(&self) -> Result<()> {
        let search_path = std::env::var_os("PATH").unwrap_or_default();
        let is_found = |program: &str| match program.contains('/') {
            true => Path::new(program).is_file(),
            false => std::env::split_paths(&search_path).any(|it| it.join(program).is_file()),
        };
        for (index, host) in self.hosts.iter().enumerate().filter(|it| !self.is_manual(it.0)) {
            let program = &spawn::command(self, index)?[0];
            ensure!(
                is_found(program),
                "there is no program `{program}` to start {host} with; check its `launcher` and `program`"
            );
        }
        Ok(())
    }

    pub(super) fn launcher_of(&self, index: usize) -> &str {
        self.hosts[index].launcher.as_ref().unwrap_or(&self.launcher)
    }

    pub(super) fn is_manual(&self, index: usize) -> bool {
        self.launcher_of(index) == "manual"
    }

    pub(super) fn start_timeout(&self, index: usize) -> Duration {
        let default = if self.is_manual(index) { 600 } else { 20 };
        Duration::from_secs(self.start_timeout.unwrap_or(default).into())
    }
}

impl HostEntry {
    pub(super) fn host(&self) -> &str {
        self.address.rsplit_once(':').map_or("", |(host, _)| host.trim_matches(['[', ']']))
    }

    pub(super) fn port(&self) -> &str {
        self.address.rsplit_once(':').map_or("", |(_, port)| port)
    }

    pub(super) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(self.host())
    }
}

impl std::fmt::Display for HostEntry {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match &self.name {
            Some(name) => write!(f, "host {name} ({})", self.address),
            None => write!(f, "host {}", self.address),
        }
    }
}
