//! Notices a file that is written to or replaced while it is being read.
//!
//! Comparing contents before and after is not enough: a script that writes a file again with the same
//! bytes leaves a reader with only part of them. So this goes by time stamp and size.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Error, Result, anyhow};

use super::fingerprint::is_rereadable;

/// Some files as they were when the reading began. Pipes and folders are left out.
pub struct Watch(Vec<(PathBuf, Option<Version>)>);

#[derive(PartialEq)]
struct Version {
    len: u64,
    modified: Option<SystemTime>,
}

impl Version {
    fn of(path: &Path) -> Option<Self> {
        let found = path.metadata().ok()?;
        Some(Self { len: found.len(), modified: found.modified().ok() })
    }
}

impl Watch {
    pub fn start<'a>(paths: impl IntoIterator<Item = &'a Path>) -> Self {
        let files = paths.into_iter().filter(|path| is_rereadable(path));
        Self(files.map(|path| (path.into(), Version::of(path))).collect())
    }

    /// Fails if a file has changed since the start.
    pub fn check(&self) -> Result<()> {
        let changed = self.0.iter().find(|(path, version)| Version::of(path) != *version);
        changed.map_or(Ok(()), |(path, _)| Err(changed_while_read(path.display())))
    }

    /// Calls `read`, and then checks. A change outranks any error of `read`, which it may well have caused.
    pub fn during<T>(&self, read: impl FnOnce() -> Result<T>) -> Result<T> {
        let result = read();
        self.check().and(result)
    }
}

pub fn changed_while_read(file: impl std::fmt::Display) -> Error {
    anyhow!("{file} changed while it was being read; run again once nothing is writing to it")
}
