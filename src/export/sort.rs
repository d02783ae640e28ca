//! Puts the lines of an export in byte order, out of core.

use std::sync::mpsc::sync_channel;

use anyhow::{Result, anyhow};

use crate::counts::{Records, Sorter, Workspace};
use crate::support::output::{CHUNK, Output};
use crate::support::parallel::in_order;
use crate::support::resources::Resources;

pub struct LineSorter {
    sorter: Sorter,
    records: Records,
    threads: usize,
    /// Whether the first field of a line only breaks ties.
    skips_first_field: bool,
}

impl LineSorter {
    /// Takes half of the memory budget.
    pub fn new(resources: &Resources, skips_first_field: bool) -> Self {
        let sorter = Sorter::new(1, resources.memory() / 2, &resources.scratch_or_temporary());
        Self {
            sorter,
            records: Records::default(),
            threads: resources.threads(),
            skips_first_field,
        }
    }

    /// Adds whole lines. Each is a key, since its newline keeps it from being a prefix of another.
    pub fn add(&mut self, text: &[u8]) -> Result<()> {
        let mut start = 0;
        self.records.clear();
        for end in memchr::memchr_iter(b'\n', text) {
            let line = &text[start..=end];
            let skipped =
                line.iter().position(|&byte| byte == b' ').filter(|_| self.skips_first_field);
            let (first, rest) = line.split_at(skipped.unwrap_or(0));
            self.records.push(rest, first, 1);
            start = end + 1;
        }
        self.records.iter().try_for_each(|record| self.sorter.push(0, record))
    }

    /// One thread merges the lines while the others compress them.
    pub fn write(mut self, output: &mut Output) -> Result<()> {
        let (threads, compression) = (self.threads, output.compression);
        let (sender, chunks) = sync_channel(threads);
        let compressor = || {
            |mut chunk: Vec<u8>, emit: &mut dyn FnMut(Vec<u8>) -> Result<()>| {
                compression.apply(&mut chunk)?;
                emit(chunk)
            }
        };
        std::thread::scope(|scope| {
            let merger = scope.spawn(move || self.for_each_chunk(|chunk| Ok(sender.send(chunk)?)));
            in_order(chunks.into_iter(), threads, 1, compressor, |chunk| {
                output.write_packed(&chunk)
            })?;
            merger.join().map_err(|_| anyhow!("sorting crashed, which is a bug in treegraft"))?
        })
    }

    pub fn for_each_line(&mut self, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut whole = Vec::new();
        self.sorter.take(0, &mut Workspace::default())?.for_each(|line| {
            whole.clear();
            [line.detail, line.key].iter().for_each(|piece| whole.extend_from_slice(piece));
            (0..line.weight).try_for_each(|_| visit(&whole))
        })
    }

    fn for_each_chunk(&mut self, mut visit: impl FnMut(Vec<u8>) -> Result<()>) -> Result<()> {
        let mut chunk = Vec::new();
        self.for_each_line(|line| {
            chunk.extend_from_slice(line);
            if chunk.len() >= CHUNK { visit(std::mem::take(&mut chunk)) } else { Ok(()) }
        })?;
        if chunk.is_empty() { Ok(()) } else { visit(chunk) }
    }
}
