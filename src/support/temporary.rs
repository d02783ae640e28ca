//! Files that other hosts open by name, and that last no longer than the process that asked for them.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::lock::{Locked, remove_unless_locked};

const EXTENSION: &str = "treegraft-temporary";
const PART_EXTENSION: &str = "treegraft-temporary-part";

/// A file that only its owner may read. Any host can add *parts* to it, which are files beside it.
///
/// All are deleted when this is dropped. It is also locked, so [`Self::sweep`] can tell one whose
/// process was killed.
pub struct Temporary {
    locked: Locked,
    pub path: PathBuf,
}

impl Temporary {
    pub fn create(folder: &Path) -> Result<Self> {
        Self::sweep(folder);
        let create = || loop {
            let name = format!("{:016x}.{EXTENSION}", fastrand::u64(..));
            let path = std::path::absolute(folder)?.join(name);
            if let Some(locked) = Locked::fresh(create_private(&path)?, &path)? {
                return io::Result::Ok(Self { locked, path });
            }
        };
        create().with_context(|| format!("cannot write in {}", folder.display()))
    }

    pub fn file(&mut self) -> &mut File {
        &mut self.locked.file
    }

    /// The path of the part with this number, of the temporary file at `owner`.
    pub fn part(owner: &Path, number: u64) -> PathBuf {
        owner.with_extension(format!("{number:016x}.{PART_EXTENSION}"))
    }

    /// Deletes what it can of the files that no process holds, and their parts.
    pub fn sweep(folder: &Path) {
        let paths = |extension: &'static str| {
            let all = fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.path());
            all.filter(move |path| path.extension().is_some_and(|own| own == extension))
        };
        paths(EXTENSION).for_each(|path| _ = remove_unless_locked(&path));
        let is_orphan = |part: &PathBuf| {
            part.with_extension("").with_extension(EXTENSION).try_exists().is_ok_and(|has| !has)
        };
        paths(PART_EXTENSION).filter(is_orphan).for_each(|path| {
            _ = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
        });
    }
}

/// A folder that is deleted as a part of a [`Temporary`] is.
pub struct TemporaryFolder {
    _owner: Temporary,
    pub path: PathBuf,
}

impl TemporaryFolder {
    pub fn create(within: &Path) -> Result<Self> {
        let owner = Temporary::create(within)?;
        let path = Temporary::part(&owner.path, 0);
        let made = fs::DirBuilder::new().mode(0o700).create(&path);
        made.with_context(|| format!("cannot write in {}", within.display()))?;
        Ok(Self { _owner: owner, path })
    }
}

/// Makes a new file that only its owner may read.
pub fn create_private(path: &Path) -> io::Result<File> {
    File::options().write(true).create_new(true).mode(0o600).open(path)
}

impl Drop for Temporary {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
        self.path.parent().into_iter().for_each(Self::sweep);
    }
}
