//! Works out, from the links that have broken, which host is at fault.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::Cluster;

/// Links to one host time out within about this long of each other.
const GRACE: Duration = Duration::from_secs(4);

/// Broken links are only symptoms. They are held for a while, in case a host reports its own
/// failure or is seen to have died, and so that all the links of a host that was cut off come in.
#[derive(Default)]
pub struct BrokenLinks {
    since: Option<Instant>,
    causes: BTreeMap<[usize; 2], String>,
}

impl BrokenLinks {
    pub fn add(&mut self, host: usize, peer: usize, cause: String) {
        self.since.get_or_insert_with(Instant::now);
        self.causes.entry([host.min(peer), host.max(peer)]).or_insert(cause);
    }

    /// Names the hosts with the most broken links, once the time for other news is up.
    pub fn verdict(&self, cluster: &Cluster) -> Option<String> {
        self.since.filter(|since| since.elapsed() >= GRACE)?;
        let links_of =
            |host: usize| self.causes.iter().filter(move |(ends, _)| ends.contains(&host));
        let most = (0..cluster.hosts.len()).map(|host| links_of(host).count()).max()?;
        let worst: Vec<_> =
            (0..cluster.hosts.len()).filter(|&host| links_of(host).count() == most).collect();
        let names: Vec<_> = worst.iter().map(|&host| cluster.hosts[host].to_string()).collect();
        let what = if worst.len() == 1 {
            "is cut off from the other hosts"
        } else {
            "cannot reach each other"
        };
        let cause = links_of(worst[0]).next()?.1;
        Some(format!(
            "{} {what} ({cause}); check the network and any firewall, then run again",
            names.join(" and ")
        ))
    }
}
