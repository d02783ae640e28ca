//! A plain list of hosts, as PBS, Grid Engine, LSF and MPI write them.

use std::num::NonZeroUsize;
use std::path::Path;

use anyhow::{Context, Result};

use super::address;

/// Each host's address, with how many CPUs it offers.
pub fn read(path: &Path) -> Result<Vec<(String, NonZeroUsize)>> {
    let text = std::fs::read_to_string(path);
    let text = text.with_context(|| format!("cannot read the host file {}", path.display()))?;
    parse(&text).with_context(|| format!("in {}", path.display()))
}

/// A line has an address, and then perhaps a number of CPUs, as `8` or `slots=8`. The lines of one address
/// add up.
fn parse(text: &str) -> Result<Vec<(String, NonZeroUsize)>> {
    let mut hosts = Vec::<(String, NonZeroUsize)>::new();
    for (number, line) in (1..).zip(text.lines()) {
        let mut fields = line.split_whitespace().take_while(|field| !field.starts_with('#'));
        let Some(host) = fields.next() else { continue };
        let cpus = fields.next().unwrap_or("1").trim_start_matches("slots=").parse().ok();
        let cpus: NonZeroUsize = address::split(host).and(cpus).with_context(|| {
            format!(
                "line {number} is \"{line}\"; list a host on each line, as in \"node1\" or \"node1 slots=8\", or end a cluster file's name in .toml"
            )
        })?;
        match hosts.iter_mut().find(|known| known.0 == host) {
            Some(known) => known.1 = known.1.saturating_add(cpus.get()),
            None => hosts.push((host.into(), cpus)),
        }
    }
    Ok(hosts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_schedulers_form_is_read() {
        let text =
            "# ours\na\na\r\n\nb slots=8 max_slots=9\nc 4 all.q@c UNDEFINED\nd:2101 # spare\n";
        let hosts = parse(text).unwrap();
        let hosts: Vec<_> = hosts.iter().map(|(host, cpus)| (&**host, cpus.get())).collect();
        assert_eq!(hosts, [("a", 2), ("b", 8), ("c", 4), ("d:2101", 1)]);
        assert!(parse("a\nb c").unwrap_err().to_string().starts_with("line 2 is \"b c\""));
    }
}
