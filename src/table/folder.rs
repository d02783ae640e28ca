//! The right to change a table, and the steps that change it safely.
//!
//! Segments are written under new names and synced. Only then is the manifest replaced, by a
//! rename, so a crash at any moment leaves the old table or the new one.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::Manifest;
use super::manifest::PUBLISHED;
use super::segment::is_segment_name;
use crate::support::disk::{self, if_intact};
use crate::support::lease::{self, Lease, Patience};
use crate::support::lock::{Locked, check_none_lost, remove_unless_locked};
use crate::support::output::Output;
use crate::support::paths::{TABLE_LOCK, check_outside_tables};
use crate::support::temporary::Temporary;

const DRAFT: &str = "manifest.partial";

/// A manifest for part of the corpus. Readers never see it; the next run starts from it.
const CHECKPOINT: &str = "checkpoint.json";

/// Where there is no `flock`, readers share a lease on this name, which keeps all of the segments.
const READERS: &str = "readers";

/// A table's folder, locked against other writers for as long as this lives.
pub struct TableFolder {
    pub path: PathBuf,
    _lock: Locked,
}

impl TableFolder {
    /// The list of the pairs that the table lacks, and that of a run which has not been published.
    pub const REJECTS: &str = "rejects.txt";
    pub const NEW_REJECTS: &str = "rejects-new.txt";

    /// Makes the folder if need be. A folder that holds something else is refused.
    pub fn lock(path: &Path) -> Result<Self> {
        let shown = path.display();
        let cannot_use = || format!("cannot use {shown} as a table's folder; pass another --out");
        if !path.exists() {
            check_outside_tables(path)?;
        }
        fs::create_dir_all(path).with_context(cannot_use)?;
        let is_empty = fs::read_dir(path).with_context(cannot_use)?.next().is_none();
        ensure!(
            is_empty
                || path.join(TABLE_LOCK).exists()
                || if_intact(Self::published(path))?.flatten().is_some(),
            "{shown} holds other files and is not a table; pass a new or empty folder as --out"
        );
        Ok(Self { path: std::path::absolute(path)?, _lock: Locked::folder(path, TABLE_LOCK)? })
    }

    /// Keeps writers from deleting any segment. A reader that cannot write the folder does without.
    pub(super) fn pin(folder: &Path) -> Option<Lease> {
        Lease::shared(&folder.join(READERS)).ok()
    }

    fn has_readers(&self) -> bool {
        let path = self.path.join(READERS);
        lease::may_be_held(&path) && !matches!(Lease::exclusive(&path, Patience::None), Ok(Some(_)))
    }

    pub fn published(folder: &Path) -> Result<Option<Manifest>> {
        Manifest::read(&folder.join(PUBLISHED))
    }

    pub fn checkpoint(folder: &Path) -> Result<Option<Manifest>> {
        Manifest::read(&folder.join(CHECKPOINT))
    }

    pub fn save_checkpoint(&self, manifest: &Manifest) -> Result<()> {
        self.replace(CHECKPOINT, manifest)
    }

    /// Makes `manifest` the table.
    pub fn publish(&self, manifest: &Manifest) -> Result<()> {
        self.replace(PUBLISHED, manifest)?;
        let rejects = self.path.join(Self::REJECTS);
        let counted = manifest.corpus.as_ref().filter(|_| manifest.scored.is_none());
        match counted.map(|corpus| corpus.skipped.total()) {
            Some(1..) => fs::rename(self.path.join(Self::NEW_REJECTS), &rejects)
                .with_context(|| format!("cannot write {}", rejects.display()))?,
            _ => remove(&rejects)?,
        }
        self.tidy()
    }

    /// Makes this the same table as the one in another folder. They share their segments where they can.
    pub fn mirror(&self, other: &Path) -> Result<()> {
        let manifest = Manifest::read_published(other)?;
        for segment in manifest.segments() {
            disk::share(&other.join(&segment.name), &self.path.join(&segment.name))?;
        }
        if other.join(Self::REJECTS).exists() {
            disk::share(&other.join(Self::REJECTS), &self.path.join(Self::NEW_REJECTS))?;
        }
        self.publish(&manifest)
    }

    /// Deletes all that the published table does not need, once a run has succeeded.
    pub fn tidy(&self) -> Result<()> {
        remove(&self.path.join(CHECKPOINT))?;
        remove(&self.path.join(Self::NEW_REJECTS))?;
        self.sweep()
    }

    /// Deletes what killed runs have left, and the segments that no manifest names and no reader has
    /// pinned. Nothing may be writing any.
    pub fn sweep(&self) -> Result<()> {
        check_none_lost()?;
        Temporary::sweep(&self.path);
        remove(&Output::draft_of(&self.path.join(Self::NEW_REJECTS)))?;
        remove(&self.path.join(DRAFT))?;
        if self.has_readers() {
            return Ok(());
        }
        // What a damaged manifest names is unknown, and it might yet be restored.
        let (Ok(published), Ok(checkpoint)) =
            (Self::published(&self.path), Self::checkpoint(&self.path))
        else {
            return Ok(());
        };
        let manifests = published.iter().chain(&checkpoint);
        let live: HashSet<_> =
            manifests.flat_map(Manifest::segments).map(|file| self.path.join(&file.name)).collect();
        for entry in fs::read_dir(&self.path)? {
            let path = entry?.path();
            let is_segment =
                path.file_name().and_then(|name| name.to_str()).is_some_and(is_segment_name);
            if is_segment && !live.contains(&path) {
                check_removed(remove_unless_locked(&path), &path)?;
            }
        }
        Ok(())
    }

    fn replace(&self, name: &str, manifest: &Manifest) -> Result<()> {
        check_none_lost()?;
        let (path, draft) = (self.path.join(name), self.path.join(DRAFT));
        let write = || {
            let mut file = File::create(&draft)?;
            file.write_all(manifest.to_text().as_bytes())?;
            disk::sync(&file)?;
            // The segments' names must be on disk before the manifest that needs them.
            let folder = File::open(&self.path)?;
            folder.sync_all()?;
            fs::rename(&draft, &path)?;
            folder.sync_all()
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }
}

fn remove(path: &Path) -> Result<()> {
    check_removed(fs::remove_file(path), path)
}

fn check_removed(result: std::io::Result<()>, path: &Path) -> Result<()> {
    match result {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        other => other.with_context(|| format!("cannot delete {}", path.display())),
    }
}
