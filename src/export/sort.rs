//! Puts the lines of an export in byte order, out of core.

use std::sync::mpsc::sync_channel;

use anyhow::{Result, anyhow};
use xxhash_rust::xxh3::xxh3_64;

use super::WriteChunk;
use crate::counts::{Records, Sorter, Workspace};
use crate::support::output::{CHUNK, Compression};
use crate::support::parallel::in_order;

/// The lines of a text, each with its newline.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    memchr::memchr_iter(b'\n', text)
        .map(move |end| &text[std::mem::replace(&mut start, end + 1)..=end])
}

/// What a line is sorted by, and the first field before that if it only breaks ties. The newline keeps
/// a key from being a prefix of another.
pub fn sort_key(line: &[u8], skips_first_field: bool) -> (&[u8], &[u8]) {
    let skipped = skips_first_field.then(|| line.iter().position(|&byte| byte == b' ')).flatten();
    let (first_field, key) = line.split_at(skipped.unwrap_or(0));
    (key, first_field)
}

/// Gathers sorted lines into the chunks that are compressed one by one.
///
/// A line's hash says whether it ends a chunk. So a worker that sorts only some range of the lines cuts
/// the same chunks as one that has them all, from the first such line on.
#[derive(Default)]
pub struct Chunker(Vec<u8>);

/// Why a chunk ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Cut {
    AtLine,
    TooLong,
}

impl Chunker {
    /// Adds a line that is given in pieces. If that ends the chunk, [`Self::take`] must come next.
    pub fn push(&mut self, pieces: &[&[u8]]) -> Option<Cut> {
        let start = self.0.len();
        pieces.iter().for_each(|piece| self.0.extend_from_slice(piece));
        let line = &self.0[start..];
        // The chance is in proportion to the line's length, so chunks have a mean length of `CHUNK`.
        if xxh3_64(line) % (CHUNK as u64) < line.len() as u64 {
            return Some(Cut::AtLine);
        }
        (self.0.len() >= 2 * CHUNK).then_some(Cut::TooLong)
    }

    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.0)
    }

    /// Compresses and writes the lines that it has, if any.
    pub fn flush(&mut self, compression: Compression, write: WriteChunk) -> Result<()> {
        let mut chunk = self.take();
        if chunk.is_empty() {
            return Ok(());
        }
        compression.apply(&mut chunk)?;
        write(&chunk)
    }
}

/// Sorts on one machine.
pub struct LineSorter {
    sorter: Sorter,
    records: Records,
    skips_first_field: bool,
}

impl LineSorter {
    pub fn new(memory: usize, scratch: &std::path::Path, skips_first_field: bool) -> Self {
        Self {
            sorter: Sorter::new(1, memory, scratch),
            records: Records::default(),
            skips_first_field,
        }
    }

    /// Adds whole lines.
    pub fn add(&mut self, text: &[u8]) -> Result<()> {
        self.records.clear();
        for (key, first_field) in lines(text).map(|line| sort_key(line, self.skips_first_field)) {
            self.records.push(key, first_field, 1);
        }
        self.records.iter().try_for_each(|record| self.sorter.push(0, record))
    }

    /// One thread merges the lines while the others compress them.
    pub fn write(
        mut self,
        threads: usize,
        compression: Compression,
        write: WriteChunk,
    ) -> Result<()> {
        let (sender, chunks) = sync_channel(threads);
        let compressor = || {
            |mut chunk: Vec<u8>, emit: &mut dyn FnMut(Vec<u8>) -> Result<()>| {
                compression.apply(&mut chunk)?;
                emit(chunk)
            }
        };
        std::thread::scope(|scope| {
            let merger = scope.spawn(move || self.for_each_chunk(|chunk| Ok(sender.send(chunk)?)));
            in_order(chunks.into_iter(), threads, 1, compressor, |chunk| write(&chunk))?;
            merger.join().map_err(|_| anyhow!("sorting crashed, which is a bug in treegraft"))?
        })
    }

    fn for_each_chunk(&mut self, mut visit: impl FnMut(Vec<u8>) -> Result<()>) -> Result<()> {
        let mut chunker = Chunker::default();
        self.sorter.take(0, &mut Workspace::default())?.for_each(|line| {
            (0..line.weight).try_for_each(|_| match chunker.push(&[&line.detail, &line.key]) {
                Some(_) => visit(chunker.take()),
                None => Ok(()),
            })
        })?;
        Some(chunker.take()).filter(|last| !last.is_empty()).map_or(Ok(()), visit)
    }
}
