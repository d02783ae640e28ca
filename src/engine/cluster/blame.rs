//! The loss of a host, and how to tell from the links that have broken which host is at fault.

use std::collections::BTreeMap;
use std::time::Duration;

use super::clock::Moment;

/// Links to one host time out within about this long of each other.
pub const GRACE: Duration = Duration::from_secs(3);

/// An error of the cluster and not of the job, so that the job may well succeed if it is run again.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Loss {
    /// Its position among all the cluster's hosts.
    pub host: usize,
    pub kind: LossKind,
    pub message: String,
}

#[derive(Clone, Copy, Debug)]
pub enum LossKind {
    /// It could not start, listen or reach the others.
    Unreachable,
    /// It started, and then died or fell silent.
    Down,
    /// The launcher was suspended without it, so it stopped itself.
    LauncherSlept,
}

/// Broken links are only symptoms. They are held for a while, in case a host reports its own
/// failure or is seen to have died, and so that all the links of a host that was cut off come in.
#[derive(Default)]
pub struct BrokenLinks {
    since: Option<Moment>,
    causes: BTreeMap<[usize; 2], String>,
}

impl BrokenLinks {
    pub fn add(&mut self, host: usize, peer: usize, cause: String) {
        self.since.get_or_insert_with(Moment::now);
        self.causes.entry([host.min(peer), host.max(peer)]).or_insert(cause);
    }

    /// The hosts with the most broken links, and why one broke, once the time for other news is up.
    pub fn verdict(&self, hosts: usize) -> Option<(Vec<usize>, &str)> {
        self.since.filter(|since| since.elapsed() >= GRACE)?;
        let links_of =
            |host: usize| self.causes.iter().filter(move |(ends, _)| ends.contains(&host));
        let most = (0..hosts).map(|host| links_of(host).count()).max()?;
        let worst: Vec<_> = (0..hosts).filter(|&host| links_of(host).count() == most).collect();
        let cause = links_of(worst[0]).next()?.1;
        Some((worst, cause))
    }
}
