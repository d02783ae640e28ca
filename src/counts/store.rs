//! Files that are appended to once and then read by checksummed extents.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

use anyhow::{Context, Result};
use xxhash_rust::xxh3::xxh3_64;

use crate::support::bytes::{Unpacker, put_varint};
use crate::support::disk::{self, Writeback};

/// Appended bytes are passed to the system once there are this many.
const BUFFER: usize = 256 << 10;

/// A file does not hold what was written to it.
#[derive(Debug, thiserror::Error)]
#[error("{} is damaged: {what}. Restore it from a copy, or extract again with --rebuild", path.display())]
pub struct Damaged {
    pub path: PathBuf,
    pub what: String,
}

/// A stretch of a file, with the checksum of its bytes.
#[derive(Clone, Copy, Default)]
pub struct Extent {
    pub offset: u64,
    pub len: u64,
    pub checksum: u64,
}

impl Extent {
    pub fn pack(&self, out: &mut Vec<u8>) {
        put_varint(out, self.offset);
        put_varint(out, self.len);
        out.extend_from_slice(&self.checksum.to_le_bytes());
    }

    pub fn unpack(from: &mut Unpacker) -> Option<Self> {
        let (offset, len) = (from.try_varint()?, from.try_varint()?);
        Some(Self { offset, len, checksum: u64::from_le_bytes(from.try_array()?) })
    }

    /// Whether it ends no later than `end`.
    pub fn ends_by(&self, end: u64) -> bool {
        self.offset.checked_add(self.len).is_some_and(|own| own <= end)
    }
}

/// An open file that any number of threads may read.
pub struct Store {
    pub file: File,
    pub path: PathBuf,
}

impl Store {
    /// Threads that open the same path share one descriptor, since many workers would otherwise run out
    /// of them. So a path must not be reused for another file while it is open.
    pub fn open(path: &Path) -> Result<Arc<Self>> {
        static OPEN: Mutex<BTreeMap<PathBuf, Weak<Store>>> = Mutex::new(BTreeMap::new());
        let mut open = OPEN.lock().expect("not poisoned");
        if let Some(store) = open.get(path).and_then(Weak::upgrade) {
            return Ok(store);
        }
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        let store = Arc::new(Self { file, path: path.into() });
        open.insert(path.into(), Arc::downgrade(&store));
        Ok(store)
    }

    pub fn damaged(&self, what: impl Into<String>) -> Damaged {
        Damaged { path: self.path.clone(), what: what.into() }
    }

    /// Replaces the contents of `out` with the extent's bytes, checked.
    pub fn read(&self, extent: Extent, out: &mut Vec<u8>) -> Result<()> {
        out.resize(extent.len as usize, 0);
        self.read_into(extent, out)
    }

    /// Fills `out`, which is as long as the extent, with its bytes, checked.
    pub fn read_into(&self, extent: Extent, out: &mut [u8]) -> Result<()> {
        self.file
            .read_exact_at(out, extent.offset)
            .with_context(|| format!("cannot read {}", self.path.display()))?;
        Ok(self.check(extent, out)?)
    }

    fn check(&self, extent: Extent, bytes: &[u8]) -> Result<(), Damaged> {
        if xxh3_64(bytes) == extent.checksum {
            return Ok(());
        }
        let Extent { offset, len, .. } = extent;
        Err(self.damaged(format!("the {len} bytes at offset {offset} fail their checksum")))
    }
}

/// The one writer of a [`Store`].
pub struct Appender {
    store: Arc<Store>,
    pending: Vec<u8>,
    len: u64,
    /// Only for a file that will be synced.
    writeback: Option<Writeback>,
}

impl Appender {
    pub fn create(path: &Path) -> Result<Self> {
        let file = File::create_new(path);
        let file = file.with_context(|| format!("cannot create {}", path.display()))?;
        Ok(Self { writeback: Some(Writeback::default()), ..Self::new(file, path.into()) })
    }

    /// A file with no name, which the system frees however the process ends.
    pub fn scratch(folder: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).with_context(|| {
            format!("cannot keep scratch files in {}; pass another --scratch", folder.display())
        })?;
        Ok(Self::new(file, folder.join("(scratch file)")))
    }

    fn new(file: File, path: PathBuf) -> Self {
        Self { store: Arc::new(Store { file, path }), pending: Vec::new(), len: 0, writeback: None }
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<Extent> {
        let len = bytes.len() as u64;
        let extent = Extent { offset: self.len, len, checksum: xxh3_64(bytes) };
        self.len += len;
        self.pending.extend_from_slice(bytes);
        if self.pending.len() >= BUFFER {
            self.flush()?;
        }
        Ok(extent)
    }

    /// Makes everything appended so far readable through the returned store.
    pub fn flush(&mut self) -> Result<&Arc<Store>> {
        (&self.store.file).write_all(&self.pending).with_context(|| self.cannot_write())?;
        self.pending.clear();
        if let Some(writeback) = &mut self.writeback {
            writeback.advance(&self.store.file, self.len);
        }
        Ok(&self.store)
    }

    /// Makes everything appended so far survive a power cut.
    pub fn sync(&mut self) -> Result<()> {
        disk::sync(&self.flush()?.file).with_context(|| self.cannot_write())
    }

    fn cannot_write(&self) -> String {
        format!("cannot write {}", self.store.path.display())
    }
}
