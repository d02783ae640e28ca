//! Carries a large output from the workers to the launcher.
//!
//! Each process has a file that its workers append to, in any order. They tell the launcher only where
//! each stretch went, and once they have all succeeded it copies the stretches out in the right order.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::counts::{Appender, Store};
use crate::engine::{Placement, Process};
use crate::support::output::Temporary;

#[derive(Default, Serialize, Deserialize)]
pub struct OutputParts {
    /// On a cluster, each host's file.
    paths: Vec<PathBuf>,
    /// The launcher holds those, and deletes them when it is done.
    #[serde(skip)]
    _held: Vec<Temporary>,
    /// On one machine there is a scratch file instead, which has no name.
    #[serde(skip)]
    local: Option<Arc<Store>>,
}

/// Where some bytes were put.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Stretch {
    process: usize,
    offset: u64,
    len: usize,
    checksum: u64,
}

/// One process's file, shared by its workers.
pub struct PartFile {
    process: usize,
    store: Arc<Store>,
    len: AtomicU64,
    is_remote: bool,
}

impl OutputParts {
    /// `shared` is a folder that every host can write in.
    pub fn create(placement: &Placement, shared: &Path) -> Result<Self> {
        let Some(hosts) = placement.hosts() else {
            let local =
                Appender::scratch(&placement.resources.scratch_or_temporary())?.flush()?.clone();
            return Ok(Self { local: Some(local), ..Self::default() });
        };
        let held = (0..hosts).map(|_| Temporary::create(shared)).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            paths: held.iter().map(|part| part.path.clone()).collect(),
            _held: held,
            local: None,
        })
    }

    pub fn writer(&self, process: &Process) -> Result<PartFile> {
        let process = process.workers.start / process.workers.len();
        let store = self.open(process, File::options().write(true))?;
        Ok(PartFile { process, store, len: AtomicU64::new(0), is_remote: self.local.is_none() })
    }

    /// Gives the bytes of each stretch to `write`. The files are opened afresh, since only that makes a
    /// network file system show what other hosts wrote.
    pub fn copy(
        &self,
        stretches: impl IntoIterator<Item = Stretch>,
        mut write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let open = |process| self.open(process, File::options().read(true));
        let (stores, mut bytes) =
            ((0..self.paths.len().max(1)).map(open).collect::<Result<Vec<_>>>()?, Vec::new());
        for Stretch { process, offset, len, checksum } in stretches {
            let Store { file, path } = &*stores[process];
            bytes.resize(len, 0);
            file.read_exact_at(&mut bytes, offset)
                .with_context(|| format!("cannot read {}", path.display()))?;
            ensure!(
                xxh3_64(&bytes) == checksum,
                "{} does not hold what was written to it; run again",
                path.display()
            );
            write(&bytes)?;
        }
        Ok(())
    }

    fn open(&self, process: usize, options: &std::fs::OpenOptions) -> Result<Arc<Store>> {
        if let Some(local) = &self.local {
            return Ok(local.clone());
        }
        let path = self.paths[process].clone();
        let file =
            options.open(&path).with_context(|| format!("cannot open {}", path.display()))?;
        Ok(Arc::new(Store { file, path }))
    }
}

impl PartFile {
    pub fn append(&self, bytes: &[u8]) -> Result<Stretch> {
        let offset = self.len.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        self.store.file.write_all_at(bytes, offset).with_context(|| self.cannot_write())?;
        Ok(Stretch { process: self.process, offset, len: bytes.len(), checksum: xxh3_64(bytes) })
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
