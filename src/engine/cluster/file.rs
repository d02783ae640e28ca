//! The cluster file.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{address, command, host_file, slurm};
use crate::support::resources::check_threads;
use crate::support::{config, progress};

/// As `--cluster` or as a file's launcher, this takes the hosts from a Slurm allocation.
const SLURM: &str = "slurm";

/// Where a manual host's port is drawn from if it has none. The kernel hands out only higher ones.
const SPARE_PORTS: std::ops::Range<u16> = 10_000..30_000;

/// The hosts of a treegraft cluster, and how to start a process on each.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Cluster {
    /// Workers on each host. --threads overrides it. [default: the fewest CPUs that Slurm or the host
    /// file gives a host, or else 1]
    threads: Option<NonZeroUsize>,
    /// How many times a run goes on after losing a host. With 0 it stops at once.
    #[serde(default = "default_retries")]
    pub(super) retries: u32,
    /// "local", "ssh", "manual", "slurm" for the nodes of the current allocation, or a command template
    /// such as "srun -N1 -n1 -c {threads} -w {name}". A template can use {name}, {host}, {port},
    /// {address}, {index}, {threads} and {command}, which is otherwise put last.
    #[serde(default = "local")]
    pub(super) launcher: String,
    /// More arguments for the "ssh" launcher, such as ["-p", "2222"].
    #[serde(default)]
    pub(super) ssh_options: Vec<String>,
    /// The path of treegraft on the hosts [default: its path here]
    pub(super) program: Option<PathBuf>,
    /// The seconds that a host may take to start [default: 20, or 120 for "slurm" and 600 for "manual"]
    start_timeout: Option<u32>,
    /// A file that lists more hosts, one on each line. Its path is relative to this file.
    host_file: Option<PathBuf>,
    #[serde(rename = "host", default)]
    pub hosts: Vec<HostEntry>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HostEntry {
    /// The one address that the host's process binds, as host:port. With no port, any free one is used.
    pub(super) address: String,
    /// What ssh, a template and messages call the host [default: the host in `address`]
    name: Option<String>,
    /// Overrides the cluster's launcher.
    pub(super) launcher: Option<String>,
    /// Overrides the cluster's program.
    pub(super) program: Option<PathBuf>,
    /// Its position from 1, if messages need that to tell it from another host.
    #[serde(skip)]
    number: Option<usize>,
}

fn local() -> String {
    "local".into()
}

fn default_retries() -> u32 {
    2
}

impl Cluster {
    /// The cluster that `--cluster` names. `threads` overrides its own number.
    pub fn open(path: &Path, threads: Option<NonZeroUsize>) -> Result<Self> {
        Self::read(path).map(|cluster| Self { threads: threads.or(cluster.threads), ..cluster })
    }

    fn read(path: &Path) -> Result<Self> {
        let with_launcher =
            |launcher| config::parse::<Self>(&format!("launcher = '{launcher}'"), path);
        let mut cluster = if path == SLURM && !path.is_file() {
            with_launcher(SLURM)?
        } else if is_host_file(path) {
            Self { host_file: path.file_name().map(PathBuf::from), ..with_launcher("ssh")? }
        } else {
            config::read(path)?
        };
        if let Some(list) = cluster.host_file.take() {
            cluster.add_listed(&path.with_file_name(list))?;
        }
        if cluster.launcher == SLURM && cluster.hosts.is_empty() {
            cluster.add_allocation()?;
        }
        cluster.check_hosts(path)?;
        cluster.check_settings().with_context(|| format!("in {}", path.display()))?;
        cluster.give_manual_hosts_ports();
        cluster.number_namesakes();
        Ok(cluster)
    }

    fn add_listed(&mut self, path: &Path) -> Result<()> {
        let listed = host_file::read(path)?;
        self.threads = self.threads.or(listed.iter().map(|host| host.1).min());
        for (address, _) in listed {
            let mut host = HostEntry { address, ..HostEntry::default() };
            let is_here = host.host() == "localhost"
                || host.host().parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback());
            host.launcher = (is_here && self.launcher == "ssh").then(local);
            self.hosts.push(host);
        }
        Ok(())
    }

    fn add_allocation(&mut self) -> Result<()> {
        let slurm::Allocation { nodes, cpus } = slurm::Allocation::current()?;
        self.launcher = slurm::LAUNCHER.into();
        self.threads.get_or_insert(cpus);
        // A busy controller can be slow to start a step, even inside an allocation.
        self.start_timeout.get_or_insert(120);
        self.hosts.extend(nodes.into_iter().map(|(name, address)| HostEntry {
            name: Some(name).filter(|name| *name != address),
            address,
            ..HostEntry::default()
        }));
        Ok(())
    }

    /// The launcher calls a manual host, and so must know its port beforehand.
    fn give_manual_hosts_ports(&mut self) {
        for (index, port) in (0..self.hosts.len()).zip(fastrand::u16(SPARE_PORTS)..) {
            if self.is_manual(index) && self.hosts[index].port().is_none() {
                let host = self.hosts[index].host();
                let host = if host.contains(':') { format!("[{host}]") } else { host.into() };
                self.hosts[index].address = format!("{host}:{port}");
            }
        }
    }

    fn number_namesakes(&mut self) {
        let names: Vec<_> = self.hosts.iter().map(HostEntry::to_string).collect();
        for (index, host) in self.hosts.iter_mut().enumerate() {
            let has_namesake = names.iter().filter(|name| **name == names[index]).count() > 1;
            host.number = has_namesake.then_some(index + 1);
        }
    }

    fn check_hosts(&self, path: &Path) -> Result<()> {
        let path = path.display();
        ensure!(!self.hosts.is_empty(), "{path} lists no host; add a [[host]]");
        for (index, host) in self.hosts.iter().enumerate() {
            let address = &host.address;
            ensure!(
                address::split(address).is_some(),
                "{path}: the address \"{address}\" needs a host and perhaps a port, as in \"node1\" or \"node1:2101\""
            );
            ensure!(
                host.port().is_none()
                    || self.hosts[..index].iter().all(|it| it.address != *address),
                "{path}: two hosts have the address {address}; give one another port, or none"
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
            let program = &command::words(self, index)?[0];
            ensure!(
                is_found(program),
                "there is no program `{program}` to start {host} with; check its `launcher` and `program`"
            );
        }
        Ok(())
    }

    pub fn threads(&self) -> NonZeroUsize {
        self.threads.unwrap_or(NonZeroUsize::MIN)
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

/// A cluster file is TOML, whatever it is called. A list of hosts never is.
fn is_host_file(path: &Path) -> bool {
    path.extension().is_none_or(|ending| ending != "toml")
        && path.is_file()
        && std::fs::read_to_string(path).is_ok_and(|text| text.parse::<toml::Table>().is_err())
}

impl HostEntry {
    pub(super) fn host(&self) -> &str {
        address::split(&self.address).map_or("", |(host, _)| host)
    }

    pub(super) fn port(&self) -> Option<u16> {
        address::split(&self.address)?.1
    }

    pub(super) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(self.host())
    }
}

impl std::fmt::Display for HostEntry {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.number.map(|number| number.to_string()).or(self.name.clone()) {
            Some(name) => write!(f, "host {name} ({})", self.address),
            None => write!(f, "host {}", self.address),
        }
    }
}
