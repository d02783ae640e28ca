//! How much memory this process may have, and giving back what it no longer needs.

use std::path::Path;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const IF_UNKNOWN: u64 = 4 << 30;

/// Gives a file's text or a variable's value, which is empty if there is none.
type Lookup<'a> = &'a dyn Fn(&str) -> String;

/// The physical memory, or less if a container, a scheduler or `ulimit` has set a limit.
pub fn machine_memory() -> u64 {
    static MEMORY: LazyLock<u64> = LazyLock::new(|| {
        let read = |path: &str| std::fs::read_to_string(path).unwrap_or_default();
        let kib = read("/proc/meminfo").split_whitespace().nth(1).and_then(|kib| kib.parse().ok());
        let address_space = rustix::process::getrlimit(rustix::process::Resource::As).current;
        let slurm = slurm_limit(&|name| std::env::var(name).unwrap_or_default());
        let limits = [cgroup_limit(&read), slurm, address_space].into_iter().flatten();
        limits.fold(kib.map_or(IF_UNKNOWN, |kib: u64| kib << 10), u64::min)
    });
    *MEMORY
}

/// The memory that this process holds, less mapped files, or 0 on a system that does not tell.
pub fn held_memory() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kib = status.split_once("RssAnon:").and_then(|(_, rest)| rest.split_whitespace().next());
    kib.and_then(|kib| kib.parse().ok()).map_or(0, |kib: usize| kib << 10)
}

static DECODERS: AtomicUsize = AtomicUsize::new(0);

/// Whether the process is given over to a decoder, which its allocator may want to know.
#[inline]
pub fn is_decoding() -> bool {
    DECODERS.load(Relaxed) > 0
}

/// Makes [`is_decoding`] true for as long as it lives.
pub struct Decoding(());

impl Decoding {
    pub fn start() -> Self {
        DECODERS.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Decoding {
    fn drop(&mut self) {
        DECODERS.fetch_sub(1, Relaxed);
    }
}

/// Returns freed memory to the system. glibc keeps it in an arena for each thread, where a later job's
/// threads may not find it, so one stage's peak would otherwise add to the next one's. In 512 MiB, the
/// report of a Multi30k pipeline holds 248 MiB with this and 471 without.
pub fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it touches only memory that is free, under the allocator's own locks.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// The least limit of this process's control groups and those above them, of version 1 or 2.
fn cgroup_limit(read: Lookup) -> Option<u64> {
    let limit_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            _ if controllers.split(',').any(|it| it == "memory") => {
                ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let limit = |group: &Path| {
            read(&format!("{root}{}", group.join(file).display())).trim().parse().ok()
        };
        Path::new(group).ancestors().filter_map(limit).min()
    };
    read("/proc/self/cgroup").lines().filter_map(limit_of).min()
}

/// What Slurm has granted on this node. Not every site enforces that with a control group.
fn slurm_limit(variable: Lookup) -> Option<u64> {
    // A request of 0 means all that the node has.
    let number = |name| variable(name).parse().ok().filter(|&number: &u64| number > 0);
    let by_cpu = || number("SLURM_MEM_PER_CPU")?.checked_mul(number("SLURM_CPUS_ON_NODE")?);
    number("SLURM_MEM_PER_NODE").or_else(by_cpu)?.checked_mul(1 << 20)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn among<'a>(known: &'a [(&str, &str)]) -> impl Fn(&str) -> String + 'a {
        |key| known.iter().find(|it| it.0 == key).map_or("", |it| it.1).into()
    }

    #[test]
    fn a_limit_above_the_processs_own_group_holds() {
        let v1 = [
            ("/proc/self/cgroup", "5:cpu,cpuacct:/a\n4:memory:/slurm/job/step\n0::/\n"),
            ("/sys/fs/cgroup/memory/slurm/job/step/memory.limit_in_bytes", "9223372036854771712\n"),
            ("/sys/fs/cgroup/memory/slurm/job/memory.limit_in_bytes", "700\n"),
        ];
        let v2 = [
            ("/proc/self/cgroup", "0::/a/b\n"),
            ("/sys/fs/cgroup/a/b/memory.max", "max\n"),
            ("/sys/fs/cgroup/memory.max", "900\n"),
        ];
        assert_eq!(
            [&v1, &v2, &v2[..2]].map(|it| cgroup_limit(&among(it))),
            [Some(700), Some(900), None]
        );
    }

    #[test]
    fn slurm_grants_memory_by_node_or_by_cpu() {
        let by_cpu = [("SLURM_MEM_PER_CPU", "100"), ("SLURM_CPUS_ON_NODE", "4")];
        assert_eq!(slurm_limit(&among(&by_cpu)), Some(400 << 20));
        assert_eq!(slurm_limit(&among(&[("SLURM_MEM_PER_NODE", "2048")])), Some(2 << 30));
        assert_eq!(slurm_limit(&among(&[("SLURM_MEM_PER_NODE", "0")])), None);
    }
}
