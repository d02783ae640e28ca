//! The nodes and CPUs of the Slurm allocation that this process runs in.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

/// With `--overlap`, a host that is started again need not wait for its lost step to be cleared away.
pub const LAUNCHER: &str =
    "srun --overlap --nodes=1 --ntasks=1 --nodelist={name} --cpus-per-task={threads} --quiet";

/// A range of more nodes than this is a mistake.
const MAX_RANGE: u64 = 1 << 16;

pub struct Allocation {
    /// Each one's name and address.
    pub nodes: Vec<(String, String)>,
    /// The fewest that any node has.
    pub cpus: NonZeroUsize,
}

impl Allocation {
    pub fn current() -> Result<Self> {
        let variable = |name: &str| {
            std::env::var(name).ok().with_context(|| {
                format!("{name} is not set; run this inside an allocation, by sbatch or salloc")
            })
        };
        let (list, cpus) = (variable("SLURM_JOB_NODELIST")?, variable("SLURM_JOB_CPUS_PER_NODE")?);
        let names = expand_list(&list).with_context(|| {
            format!("SLURM_JOB_NODELIST is \"{list}\", which is no list such as node[01-04]")
        })?;
        let cpus = fewest_cpus(&cpus).with_context(|| {
            format!("SLURM_JOB_CPUS_PER_NODE is \"{cpus}\", which is no list such as 16(x2),8")
        })?;
        let addresses = addresses(&list).unwrap_or_default();
        let node = |name: String| (name.clone(), addresses.get(&name).cloned().unwrap_or(name));
        Ok(Self { nodes: names.into_iter().map(node).collect(), cpus })
    }
}

/// The `NodeAddr` of each node. A site may name its nodes in Slurm alone.
fn addresses(list: &str) -> Option<HashMap<String, String>> {
    let mut sinfo = Command::new("sinfo");
    sinfo.args(["--Node", "--noheader", "--format=%N %o", "--nodes", list]);
    let output = String::from_utf8(sinfo.stdin(Stdio::null()).output().ok()?.stdout).ok()?;
    let pairs = output.lines().filter_map(|line| line.split_once(' '));
    Some(pairs.map(|(name, address)| (name.into(), address.trim().into())).collect())
}

/// The names in a list such as `gpu1,rack[1-2]n[01-03,07]`.
fn expand_list(list: &str) -> Option<Vec<String>> {
    let (mut names, mut rest) = (Vec::new(), list);
    let mut starts = vec![String::new()];
    loop {
        let (text, after) = rest.split_at(rest.find([',', '[']).unwrap_or(rest.len()));
        starts.iter_mut().for_each(|start| *start += text);
        if let Some(inside) = after.strip_prefix('[') {
            let (ranges, after) = inside.split_once(']')?;
            let numbers = ranges.split(',').map(expand_range).collect::<Option<Vec<_>>>()?.concat();
            let longer =
                |start: &String| Vec::from_iter(numbers.iter().map(|it| start.clone() + it));
            (starts, rest) = (starts.iter().flat_map(longer).collect(), after);
            continue;
        }
        names.extend(std::mem::replace(&mut starts, vec![String::new()]));
        match after.strip_prefix(',') {
            Some(after) => rest = after,
            None => return names.iter().all(|name| !name.is_empty()).then_some(names),
        }
    }
}

/// The numbers of `7` or `08-11`, each as wide as the first.
fn expand_range(range: &str) -> Option<Vec<String>> {
    let (first, last) = range.split_once('-').unwrap_or((range, range));
    let (width, first, last) = (first.len(), first.parse::<u64>().ok()?, last.parse::<u64>().ok()?);
    (last.checked_sub(first)? < MAX_RANGE)
        .then(|| (first..=last).map(|number| format!("{number:0width$}")).collect())
}

/// The least number in a list such as `16(x2),8`.
fn fewest_cpus(list: &str) -> Option<NonZeroUsize> {
    list.split(',').map(|item| item.split('(').next()?.parse().ok()).min()?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slurms_lists_are_expanded() {
        let names = expand_list("gpu-a,r[1-2]n[09-10,7]x,n[99-100]").unwrap();
        assert_eq!(names.join(" "), "gpu-a r1n09x r1n10x r1n7x r2n09x r2n10x r2n7x n99 n100");
        assert!(["", "a,", "n[1", "n[2-1]", "n[x]"].map(expand_list).iter().all(Option::is_none));
        let cpus = ["16(x2),8,12", "4(x3)", "4,many"].map(|it| fewest_cpus(it).map(usize::from));
        assert_eq!(cpus, [Some(8), Some(4), None]);
    }
}
