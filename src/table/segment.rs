//! A segment: one immutable file of parts, which ends in a directory of them.

use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Result, ensure};

use super::SegmentFile;
use crate::counts::{Appender, Count, Extent, RunWriter, Store};
use crate::support::bytes::{Unpacker, put_varint};

const SUFFIX: &str = ".seg";

/// Whether a file is named as [`SegmentWriter::create`] names them. Users' text may end in `.seg` too.
pub fn is_segment_name(name: &str) -> bool {
    let fields: Vec<_> = name.strip_suffix(SUFFIX).unwrap_or_default().split('-').collect();
    let is_number = |field: &&str| u64::from_str_radix(field, 16).is_ok();
    fields.len() == 3 && fields[0].len() == 12 && fields.iter().all(is_number)
}

const VERSION: u32 = 1;
const MAGIC: &[u8; 8] = b"TREEGRFT";

/// The directory's length and checksum, the format version, and the magic.
pub(super) const TRAILER: u64 = 8 + 8 + 4 + 8;

/// What a table counts. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Collection {
    /// The words and categories, by number.
    Names = 0,
    /// The packed sentence pairs that have been counted, so that they can be retracted.
    Pairs = 1,
    WordPairs = 2,
    Rules = 3,
    /// The total count of each target side.
    Totals = 4,
    /// In a `ghkm` table, the labels of words and of whole sentences.
    WordLabels = 5,
}

impl Collection {
    pub const ALL: [Self; 6] =
        [Self::Names, Self::Pairs, Self::WordPairs, Self::Rules, Self::Totals, Self::WordLabels];
}

pub struct SegmentWriter {
    name: String,
    file: Appender,
    run: RunWriter,
    directory: Vec<u8>,
}

impl SegmentWriter {
    /// `run` is random, so that no two runs ever use one name.
    pub fn create(folder: &Path, run: u64, generation: usize, worker: usize) -> Result<Self> {
        let name = format!("{:012x}-{generation}-{worker}{SUFFIX}", run >> 16);
        let file = Appender::create(&folder.join(&name))?;
        Ok(Self { name, file, run: RunWriter::default(), directory: Vec::new() })
    }

    /// Adds a count to the run that is being written.
    // Always inlined, as what it calls is.
    #[inline(always)]
    pub fn push(&mut self, count: Count) -> Result<()> {
        self.run.push(&mut self.file, count)
    }

    /// Files the counts pushed since the last call as one shard.
    pub fn end_run(&mut self, collection: Collection, shard: usize) -> Result<()> {
        if let Some(index) = self.run.finish(&mut self.file)? {
            self.list(collection, shard, index);
        }
        Ok(())
    }

    /// Adds a part that is not a run.
    pub fn add_part(&mut self, collection: Collection, shard: usize, bytes: &[u8]) -> Result<()> {
        let extent = self.file.append(bytes)?;
        self.list(collection, shard, extent);
        Ok(())
    }

    fn list(&mut self, collection: Collection, shard: usize, extent: Extent) {
        self.directory.push(collection as u8);
        put_varint(&mut self.directory, shard as u64);
        extent.pack(&mut self.directory);
    }

    /// Completes and syncs the file. One with no parts is left for the next sweep.
    pub fn finish(mut self) -> Result<Option<SegmentFile>> {
        if self.directory.is_empty() {
            return Ok(None);
        }
        let Extent { len, checksum, .. } = self.file.append(&self.directory)?;
        let version = VERSION.to_le_bytes();
        self.file
            .append(&[&len.to_le_bytes()[..], &checksum.to_le_bytes(), &version, MAGIC].concat())?;
        self.file.sync()?;
        let (bytes, checksum) = (self.file.len(), format!("{checksum:016x}"));
        Ok(Some(SegmentFile { name: self.name, bytes, checksum }))
    }
}

/// Each part's collection, shard and extent, once the file is known to be the one expected.
pub fn read_directory(
    store: &Store,
    expected: &SegmentFile,
) -> Result<Vec<(usize, usize, Extent)>> {
    let size = store.file.metadata()?.len();
    ensure!(
        size == expected.bytes && size >= TRAILER,
        store.damaged(format!("it has {size} bytes, not {}", expected.bytes))
    );
    let mut trailer = [0; TRAILER as usize];
    store.file.read_exact_at(&mut trailer, size - TRAILER)?;
    let mut from = Unpacker(&trailer);
    let (len, checksum) = (u64::from_le_bytes(from.array()), u64::from_le_bytes(from.array()));
    ensure!(
        len <= size - TRAILER
            && format!("{checksum:016x}") == expected.checksum
            && u32::from_le_bytes(from.array()) == VERSION
            && from.0 == MAGIC,
        store.damaged("its ending is not the one that the manifest records")
    );
    let mut directory = Vec::new();
    store.read(Extent { offset: size - TRAILER - len, len, checksum }, &mut directory)?;
    let parts = parse_directory(&directory, size - TRAILER - len);
    Ok(parts.ok_or_else(|| store.damaged("its directory is malformed"))?)
}

/// Parts lie in order before `end`, so reading them all takes no more memory than the file's size.
fn parse_directory(directory: &[u8], end: u64) -> Option<Vec<(usize, usize, Extent)>> {
    let (mut from, mut parts, mut start) = (Unpacker(directory), Vec::new(), 0);
    while !from.is_empty() {
        let (collection, shard) = (from.try_byte()?.into(), from.try_size()?);
        let extent =
            Extent::unpack(&mut from).filter(|it| it.offset >= start && it.ends_by(end))?;
        start = extent.offset + extent.len;
        parts.push((collection, shard, extent));
    }
    Some(parts)
}
