//! Keeps writers apart, on one machine or on several that share a file system.
//!
//! The system's `flock` is used where it works, since it ends with its process however that ends. Lustre
//! and NFS may lack it, or keep it to one host. A [`Lease`] then takes its place.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::disk;
use super::lease::{self, Lease, Patience};

pub use lease::check_none_lost;

/// A file that no other writer can lock for as long as this lives.
pub struct Locked {
    pub file: File,
    lease: Option<Lease>,
}

impl Locked {
    /// Locks the `file` that was opened at `path`, unless another holds it.
    fn new(file: File, path: &Path, patience: Patience) -> io::Result<Option<Self>> {
        let has_flock = match file.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(None),
            result => result.is_ok() && reaches_other_hosts(&file),
        };
        // A host that lacks `flock` may hold a lease even though this one has it.
        if has_flock && !lease::may_be_held(path) {
            return Ok(Some(Self { file, lease: None }));
        }
        Ok(Lease::exclusive(path, patience)?.map(|lease| Self { file, lease: Some(lease) }))
    }

    /// Locks a folder against other writers, by a file in it.
    pub fn folder(folder: &Path, name: &str) -> Result<Self> {
        let (path, shown) = (folder.join(name), folder.display());
        let file =
            File::create(&path).with_context(|| format!("cannot write {}", path.display()))?;
        let locked = Self::new(file, &path, Patience::UntilSure);
        let Some(locked) = locked.with_context(|| format!("cannot lock {shown}"))? else {
            bail!(
                "{shown} is locked by another treegraft that is writing it; wait for that to end"
            );
        };
        Ok(locked)
    }

    /// An empty file that is going to be renamed or deleted, unless someone is writing it.
    pub fn draft(path: &Path) -> io::Result<Option<Self>> {
        let file = File::options().write(true).create(true).truncate(false).open(path)?;
        let Some(mut locked) = Self::new(file, path, Patience::UntilSure)? else { return Ok(None) };
        if locked.lease.is_some() {
            // A writer that lost the lease while it was suspended still has the old file open.
            let _ = fs::remove_file(path);
            locked.file = File::create_new(path)?;
            let _ = locked.file.try_lock();
        }
        // Its writer may have finished since it was opened, and then this file is that writer's result.
        let Some(len) = locked.len_if_at(path)? else { return Ok(None) };
        // Closing a file that was truncated waits, on ext4, until all of it is on its way to the disk.
        if len > 0 {
            locked.file.set_len(0)?;
        }
        Ok(Some(locked))
    }

    /// Locks a file that has just been made, unless [`remove_unless_locked`] has got to it first.
    pub fn fresh(file: File, path: &Path) -> io::Result<Option<Self>> {
        let Some(locked) = Self::new(file, path, Patience::None)? else { return Ok(None) };
        Ok(locked.len_if_at(path)?.map(|_| locked))
    }

    fn len_if_at(&self, path: &Path) -> io::Result<Option<u64>> {
        let opened = self.file.metadata()?;
        Ok(path.metadata().is_ok_and(|named| named.ino() == opened.ino()).then_some(opened.len()))
    }

    /// Whether another process has taken it, as it may after this one has been suspended.
    pub fn is_lost(&self) -> bool {
        self.lease.as_ref().is_some_and(Lease::is_lost)
    }
}

/// Keeps [`remove_unless_locked`] from deleting a file while it is open. Returns false if the file system
/// cannot do that for every host, and a [`Lease`] is needed.
pub fn pin(file: &File) -> bool {
    file.lock_shared().is_ok() && reaches_other_hosts(file)
}

pub fn remove_unless_locked(path: &Path) -> io::Result<()> {
    let _lock = match File::options().write(true).open(path) {
        Ok(file) => match Locked::new(file, path, Patience::None) {
            Ok(None) => return Ok(()),
            // A full disk may have no room for a lease, and is when leftovers most need deleting.
            Err(_) if lease::may_be_held(path) => return Ok(()),
            locked => locked.ok(),
        },
        Err(_) => None,
    };
    fs::remove_file(path)
}

/// Lustre's `localflock` and NFS's `nolock` grant a lock without asking the other hosts.
fn reaches_other_hosts(file: &File) -> bool {
    let is_local_only = || {
        let device = file.metadata().ok()?.dev() as rustix::fs::Dev;
        let device = format!("{}:{}", rustix::fs::major(device), rustix::fs::minor(device));
        Some(has_local_locks(&fs::read_to_string("/proc/self/mountinfo").ok()?, &device))
    };
    disk::is_local(file) || is_local_only() != Some(true)
}

/// Each line of `mounts` has a device as its third field, and that file system's options as its last.
fn has_local_locks(mounts: &str, device: &str) -> bool {
    let own = mounts.lines().filter(|line| line.split(' ').nth(2) == Some(device));
    let mut options = own.filter_map(|line| line.rsplit(' ').next()).flat_map(|it| it.split(','));
    options.any(|it| matches!(it, "localflock" | "nolock" | "local_lock=flock" | "local_lock=all"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mounts_whose_locks_stay_on_one_host_are_recognised() {
        let mounts = "30 1 0:41 / /a rw - nfs4 s:/a rw,vers=4.2,local_lock=none\n\
                      31 1 0:42 / /b rw shared:1 - nfs s:/b rw,vers=3,nolock,local_lock=all\n\
                      32 1 7:9 / /c rw - lustre m@tcp:/c rw,localflock,lazystatfs\n\
                      33 1 7:10 / /nolock rw - lustre m@tcp:/d rw,flock\n";
        let found = ["0:41", "0:42", "7:9", "7:10", "0:4"].map(|it| has_local_locks(mounts, it));
        assert_eq!(found, [false, true, true, false, false]);
    }
}
