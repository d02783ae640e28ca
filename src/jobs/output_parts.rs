//! Carries a large output from the workers to the launcher.
//!
//! Each process has a file that its workers append to, in any order. They tell the launcher only where
//! each stretch went, and it copies the stretches out in the right order. Every file has a
//! fresh name, so a job that is run again cannot be disturbed by a host of its first attempt.

use std::collections::hash_map::{Entry, HashMap};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::counts::{Appender, Store};
use crate::engine::Placement;
use crate::support::temporary::{Temporary, create_private};

#[derive(Default, Serialize, Deserialize)]
pub struct OutputParts {
    /// On a cluster, the temporary file that the hosts' files are parts of.
    owner: PathBuf,
    /// The launcher holds that, and deletes them all when it is done.
    #[serde(skip)]
    _held: Option<Temporary>,
    /// On one machine there is a scratch file instead, which has no name.
    #[serde(skip)]
    local: Option<Arc<Store>>,
}

/// Where some bytes were put.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Stretch {
    part: u64,
    offset: u64,
    len: usize,
    checksum: u64,
}

/// One process's file, shared by its workers.
pub struct PartFile {
    number: u64,
    store: Arc<Store>,
    len: AtomicU64,
    is_remote: bool,
}

impl OutputParts {
    /// `shared` is a folder that every host can write in.
    pub fn create(placement: &Placement, shared: &Path) -> Result<Self> {
        if placement.hosts().is_none() {
            let local =
                Appender::scratch(&placement.resources.scratch_or_temporary())?.flush()?.clone();
            return Ok(Self { local: Some(local), ..Self::default() });
        }
        let held = Temporary::create(shared)?;
        Ok(Self { owner: held.path.clone(), _held: Some(held), local: None })
    }

    /// Call this once in each process.
    pub fn writer(&self) -> Result<PartFile> {
        let number = getrandom::u64().map_err(anyhow::Error::msg)?;
        let store = self.open(number, create_private)?;
        Ok(PartFile { number, store, len: AtomicU64::new(0), is_remote: self.local.is_none() })
    }

    /// Whether a stretch can be read as soon as it is written. Otherwise the hosts must have finished.
    pub fn is_local(&self) -> bool {
        self.local.is_some()
    }

    /// The files are opened afresh, since only that makes a network file system show what other hosts
    /// wrote.
    pub fn reader(&self) -> Result<PartReader<'_>> {
        Ok(PartReader { parts: self, stores: HashMap::new(), bytes: Vec::new() })
    }

    fn open(&self, number: u64, open: fn(&Path) -> std::io::Result<File>) -> Result<Arc<Store>> {
        if let Some(local) = &self.local {
            return Ok(local.clone());
        }
        let path = Temporary::part(&self.owner, number);
        let file = open(&path).with_context(|| format!("cannot open {}", path.display()))?;
        Ok(Arc::new(Store { file, path }))
    }
}

pub struct PartReader<'a> {
    parts: &'a OutputParts,
    /// Those that have been opened, by number.
    stores: HashMap<u64, Arc<Store>>,
    bytes: Vec<u8>,
}

impl PartReader<'_> {
    pub fn read(&mut self, Stretch { part, offset, len, checksum }: Stretch) -> Result<&[u8]> {
        let store = match self.stores.entry(part) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(self.parts.open(part, |path| File::open(path))?),
        };
        let (file, path) = (&store.file, store.path.display());
        self.bytes.resize(len, 0);
        file.read_exact_at(&mut self.bytes, offset)
            .with_context(|| format!("cannot read {path}"))?;
        ensure!(
            xxh3_64(&self.bytes) == checksum,
            "{path} does not hold what was written to it; run again"
        );
        Ok(&self.bytes)
    }
}

impl PartFile {
    pub fn append(&self, bytes: &[u8]) -> Result<Stretch> {
        let offset = self.len.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        self.store.file.write_all_at(bytes, offset).with_context(|| self.cannot_write())?;
        Ok(Stretch { part: self.number, offset, len: bytes.len(), checksum: xxh3_64(bytes) })
    }

    /// Each worker calls this after its last append. A network file system may report a failed write
    /// only now.
    pub fn finish(&self) -> Result<()> {
        if self.is_remote {
            self.store.file.sync_all().with_context(|| self.cannot_write())
        } else {
            Ok(())
        }
    }

    fn cannot_write(&self) -> String {
        format!("cannot write {}", self.store.path.display())
    }
}
