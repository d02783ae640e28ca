//! Makes sure that what was written has reached the disk, and tells the system's errors from a file's.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::IntoRawFd;
use std::path::Path;

use anyhow::Context;

/// Starts writing a growing file to disk in the background, which leaves a sync little to wait for.
#[derive(Default)]
pub struct Writeback {
    /// How much of the file the disk has been told to start on.
    started: u64,
}

impl Writeback {
    /// The system is asked again each time that the file has grown by this much.
    const STEP: u64 = 4 << 20;

    /// On Linux, `DontNeed` starts the writing of dirty pages, and does not drop them from the cache.
    pub fn advance(&mut self, _file: &File, len: u64) {
        if len - self.started >= Self::STEP {
            #[cfg(target_os = "linux")]
            let _ = rustix::fs::fadvise(_file, self.started, None, rustix::fs::Advice::DontNeed);
            self.started = len;
        }
    }
}

/// Waits until the file is on disk, and reports any write that has failed on the way.
pub fn sync(file: &File) -> io::Result<()> {
    match file.sync_all() {
        // Some file systems cannot sync. Closing is then the only check there is.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => {}
        other => other?,
    }
    check_close(file)
}

/// Reports the errors that NFS and quotas hold back until a file is closed, which dropping a `File`
/// ignores. Closing any descriptor of the file brings them out, so this closes a copy, and the file
/// keeps its lock.
pub fn check_close(file: &File) -> io::Result<()> {
    let copy = file.try_clone()?.into_raw_fd();
    // SAFETY: `into_raw_fd` gave up the only owner of `copy`, so nothing else uses or closes it.
    if unsafe { libc::close(copy) } == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Whether the file is known to be on a file system that reports a lack of space as it is written.
pub fn is_local(file: &File) -> bool {
    // Linux's numbers for ext4, XFS, Btrfs, ZFS, tmpfs and overlayfs.
    const LOCAL: [u32; 6] =
        [0xef53, 0x5846_5342, 0x9123_683e, 0x2fc1_2fc1, 0x0102_1994, 0x794c_7630];
    rustix::fs::fstatfs(file).is_ok_and(|system| LOCAL.contains(&(system.f_type as u32)))
}

/// The file's bytes, or `None` if there is no such file.
pub fn read_if_present(path: &Path) -> anyhow::Result<Option<Vec<u8>>> {
    match std::fs::read(path) {
        Err(error) if is_absence(&error) => Ok(None),
        other => other.map(Some).with_context(|| format!("cannot read {}", path.display())),
    }
}

/// Gives `None` for a stored file that is missing or damaged, where the caller can do without it. An
/// error of the system, such as too many open files, says nothing of the file and is passed on.
pub fn if_intact<T>(result: anyhow::Result<T>) -> anyhow::Result<Option<T>> {
    let is_systems = |cause: &io::Error| cause.raw_os_error().is_some() && !is_absence(cause);
    match result {
        Err(error) if error.downcast_ref().is_some_and(is_systems) => Err(error),
        other => Ok(other.ok()),
    }
}

fn is_absence(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

/// Gives `to` the contents of `from`, by a hard link if the file system has those. That is safe for files
/// that are only ever replaced whole, as all of ours are.
pub fn share(from: &Path, to: &Path) -> anyhow::Result<()> {
    use std::os::unix::fs::MetadataExt;
    let identity = |path: &Path| path.metadata().map(|file| (file.dev(), file.ino())).ok();
    if identity(from).is_some() && identity(from) == identity(to) {
        return Ok(());
    }
    // The usual name of a draft would not do, since a writer empties any draft that a killed run left.
    let draft = super::output::with_suffix(to, ".link");
    let _ = std::fs::remove_file(&draft);
    std::fs::hard_link(from, &draft)
        .or_else(|_| std::fs::copy(from, &draft).map(drop))
        .and_then(|()| std::fs::rename(&draft, to))
        .with_context(|| format!("cannot copy {} to {}", from.display(), to.display()))
}
