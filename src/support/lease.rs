//! A lock that needs nothing of a file system but files and their times.
//!
//! Whoever wants the lease on `FILE` makes a *mark*, an empty file in the folder `FILE.holders`, and then
//! lists that folder. It holds the lease if no other mark there is alive, and otherwise withdraws its own.
//! Of two that race, at least one sees the other. No name is used twice, so anyone may delete a dead mark.
//!
//! A mark's name tells its machine and process. On that machine it is alive while the process is. For
//! the others its holder touches it every second, and it is dead once that has stopped for [`TERM`].
//! Its age is measured against a new mark's, so both times are the file server's.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex, MutexGuard, OnceLock};
use std::time::{Duration, SystemTime};

use anyhow::{Result, bail};
use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_NOW};
use rustix::process::Pid;
use xxhash_rust::xxh3::xxh3_64;

use super::progress;

const HEARTBEAT: Duration = Duration::from_secs(1);
const TERM: Duration = Duration::from_secs(30);

/// This process's marks, each with whether it is a writer's.
static MARKS: Mutex<Vec<(PathBuf, bool)>> = Mutex::new(Vec::new());

fn marks() -> MutexGuard<'static, Vec<(PathBuf, bool)>> {
    MARKS.lock().expect("not poisoned")
}

/// How long to go on trying when another mark may be alive.
#[derive(Clone, Copy, PartialEq)]
pub enum Patience {
    None,
    /// Until it has shown that it is a holder's, or has died.
    UntilSure,
}

/// It ends when this is dropped.
pub struct Lease {
    mark: PathBuf,
}

/// Another's mark that is not known to be dead.
#[derive(PartialEq)]
enum Rival {
    Running,
    Elsewhere { touched: SystemTime },
}

fn holders(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(".holders");
    name.into()
}

/// A quick test, which is also true if a holder was killed.
pub fn may_be_held(path: &Path) -> bool {
    holders(path).exists()
}

impl Lease {
    /// A lease that any number may hold together, and that keeps anyone from the exclusive one.
    pub fn shared(path: &Path) -> io::Result<Self> {
        let (folder, host) = (std::path::absolute(holders(path))?, host_name());
        let mark = folder.join(format!("{host}-{}-{:016x}", Holder::own(), fastrand::u64(..)));
        start_heartbeat()?;
        // The last holder to leave deletes the folder, and may do so between these two steps.
        for tries_left in (0..100).rev() {
            let made = match fs::create_dir(&folder) {
                Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
                _ => File::create_new(&mark),
            };
            match made {
                Ok(_) => break,
                Err(error) if is_gone(&error) && tries_left > 0 => {}
                Err(error) => {
                    let _ = fs::remove_dir(&folder);
                    return Err(error);
                }
            }
        }
        marks().push((mark.clone(), false));
        Ok(Self { mark })
    }

    /// `None` if another holds a lease of either kind.
    pub fn exclusive(path: &Path, patience: Patience) -> io::Result<Option<Self>> {
        let mut before = HashMap::new();
        for attempt in 1u64.. {
            let lease = Self::shared(path)?;
            let rivals = lease.rivals()?;
            if rivals.is_empty() {
                marks().iter_mut().filter(|it| it.0 == lease.mark).for_each(|it| it.1 = true);
                return Ok(Some(lease));
            }
            drop(lease);
            // One that is only trying has a new name each time, so a mark that stays is a holder's.
            let is_holder = |(name, now): (&OsString, &Rival)| {
                before.get(name).is_some_and(|then| *now == Rival::Running || now != then)
            };
            if patience == Patience::None || rivals.iter().any(is_holder) {
                break;
            }
            if attempt == 20 {
                progress::note(format_args!(
                    "a run on another host holds {}, but seems to have died; waiting up to {} s to be sure",
                    path.display(),
                    TERM.as_secs()
                ));
            }
            before = rivals;
            std::thread::sleep(Duration::from_millis(fastrand::u64(50..250)));
        }
        Ok(None)
    }

    /// Lists the other marks, and deletes the dead ones.
    fn rivals(&self) -> io::Result<HashMap<OsString, Rival>> {
        let (now, mut rivals) = (touched(&self.mark)?, HashMap::new());
        for entry in fs::read_dir(self.mark.parent().expect("a mark is in a folder"))? {
            let (name, path) = entry.map(|entry| (entry.file_name(), entry.path()))?;
            let Some(holder) =
                name.to_str().and_then(Holder::of_mark).filter(|_| path != self.mark)
            else {
                continue;
            };
            let rival = match holder.is_running() {
                Some(is_running) => is_running.then_some(Rival::Running),
                None => match touched(&path) {
                    Err(error) if is_gone(&error) => None,
                    Err(error) => return Err(error),
                    Ok(touched) => (touched + TERM > now).then_some(Rival::Elsewhere { touched }),
                },
            };
            match rival {
                Some(rival) => _ = rivals.insert(name, rival),
                None => _ = fs::remove_file(&path),
            }
        }
        Ok(rivals)
    }

    pub fn is_lost(&self) -> bool {
        is_lost(&self.mark)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        marks().retain(|(mark, _)| *mark != self.mark);
        let _ = fs::remove_file(&self.mark);
        // This fails, as it should, while the folder has another's mark.
        let _ = self.mark.parent().map(fs::remove_dir);
    }
}

/// Fails if another process has taken one of this one's exclusive leases. Call it before replacing or
/// deleting anything that a lock protects.
pub fn check_none_lost() -> Result<()> {
    let marks = marks();
    let Some((mark, _)) = marks.iter().find(|(mark, is_writer)| *is_writer && is_lost(mark)) else {
        return Ok(());
    };
    bail!(
        "the lock on {} was lost, since this run was suspended or cut off for over {} s and another took it; run again once that has ended",
        mark.parent().unwrap_or(mark).with_extension("").display(),
        TERM.as_secs()
    )
}

/// Touching goes to the file server, where a look might be answered from a cache.
fn is_lost(mark: &Path) -> bool {
    touch(mark).is_err_and(|error| is_gone(&error))
}

fn is_gone(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::StaleNetworkFileHandle)
}

fn touch(mark: &Path) -> io::Result<()> {
    let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
    let times = Timestamps { last_access: now, last_modification: now };
    Ok(rustix::fs::utimensat(CWD, mark, &times, AtFlags::empty())?)
}

/// Only opening a file makes NFS fetch its time afresh.
fn touched(mark: &Path) -> io::Result<SystemTime> {
    File::open(mark)?.metadata()?.modified()
}

/// Starts the one thread that touches this process's marks, unless it is running.
fn start_heartbeat() -> io::Result<()> {
    static HAS_STARTED: OnceLock<bool> = OnceLock::new();
    let beat = || {
        loop {
            std::thread::sleep(HEARTBEAT);
            let all = marks().clone();
            all.iter().for_each(|(mark, _)| _ = touch(mark));
        }
    };
    match HAS_STARTED.get_or_init(|| std::thread::Builder::new().spawn(beat).is_ok()) {
        true => Ok(()),
        false => Err(io::Error::other("cannot start a thread to keep a lock alive")),
    }
}

fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().replace('/', "_")
}

/// The process that made a mark.
struct Holder {
    /// Stands for all the processes that know each other by the same numbers. It is 0 if unknown.
    machine: u64,
    pid: i32,
    /// Tells the process from a later one with its number.
    started: u64,
}

impl Holder {
    fn own() -> &'static Self {
        static OWN: LazyLock<Holder> = LazyLock::new(|| {
            let pid = std::process::id() as i32;
            let identify = || {
                let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
                let namespace = fs::read_link("/proc/self/ns/pid").ok()?;
                // A container may show the `/proc` of another namespace, which has other numbers.
                (fs::read_link("/proc/self").ok()?.to_str()?.parse() == Ok(pid)).then_some(())?;
                let machine = format!("{} {boot} {}", host_name(), namespace.display());
                Some((xxh3_64(machine.as_bytes()), status(pid)?.1))
            };
            let (machine, started) = identify().unwrap_or_default();
            Holder { machine, pid, started }
        });
        &OWN
    }

    fn of_mark(name: &str) -> Option<Self> {
        let mut fields = name.rsplit('-').skip(1);
        let (started, pid) = (fields.next()?.parse().ok()?, fields.next()?.parse::<i32>().ok()?);
        Some(Self { machine: u64::from_str_radix(fields.next()?, 16).ok()?, pid, started })
    }

    /// `None` if that cannot be told from here.
    fn is_running(&self) -> Option<bool> {
        let is_here = self.machine != 0 && self.machine == Self::own().machine;
        let pid = Pid::from_raw(self.pid).filter(|_| is_here)?;
        if rustix::process::test_kill_process(pid) == Err(rustix::io::Errno::SRCH) {
            return Some(false);
        }
        status(self.pid).map(|(has_ended, started)| !has_ended && started == self.started)
    }
}

impl std::fmt::Display for Holder {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{:016x}-{}-{}", self.machine, self.pid, self.started)
    }
}

/// Whether a process has ended and only waits for its parent, and when it started.
fn status(pid: i32) -> Option<(bool, u64)> {
    let line = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    // The program's name, which may hold anything, is the second field. These are the 3rd and 22nd.
    let mut fields = line.rsplit_once(") ")?.1.split(' ');
    Some((fields.next()? == "Z", fields.nth(18)?.parse().ok()?))
}
