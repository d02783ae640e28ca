//! Builds the parts from sorted records.

use anyhow::{Context, Result};

use super::{HASH, PAGE, page_checksum};
use crate::counts::{Count, weight};
use crate::support::bytes::{ByteWriter, put_varint};
use crate::table::{Collection, SegmentWriter, Shards};

const ENTRIES_PER_BUCKET: usize = 4;

/// Builds one part after another from sorted records.
#[derive(Default)]
pub struct PartWriter {
    bytes: Vec<u8>,
    /// Each entry's bucket hash and offset.
    entries: Vec<(u32, u32)>,
    offsets: Vec<u32>,
}

impl PartWriter {
    /// Adds the next sum of the records of [`super::Addend`]s.
    #[inline]
    pub fn push(&mut self, Count { key, weight, .. }: Count) {
        let hash = u32::from_be_bytes(*key.first_chunk().expect("the key starts with a hash"));
        self.entries.push((hash, self.bytes.len() as u32));
        let name = key.slice(HASH, key.len() - 1);
        ByteWriter::on(&mut self.bytes, |writer| {
            put_varint(writer, name.len() as u64);
            name.put::<16>(writer);
            weight::put(writer, weight);
        });
    }

    /// Writes the sums since the last call as one shard.
    pub fn finish(&mut self, segment: &mut SegmentWriter, shard: usize) -> Result<()> {
        if self.entries.is_empty() {
            return Ok(());
        }
        let end = u32::try_from(self.bytes.len())
            .context("the table has outgrown its number of shards; extract again with --rebuild")?;
        let buckets = self.entries.len().div_ceil(ENTRIES_PER_BUCKET);
        self.offsets.clear();
        self.offsets.resize(buckets + 1, end);
        for &(hash, offset) in self.entries.iter().rev() {
            self.offsets[Shards::pick(hash, buckets)] = offset;
        }
        // An empty bucket starts where the next one does.
        (0..buckets).rev().for_each(|i| self.offsets[i] = self.offsets[i].min(self.offsets[i + 1]));
        self.offsets.push(buckets as u32);
        self.bytes.extend(self.offsets.iter().flat_map(|offset| offset.to_le_bytes()));
        let checksums: Vec<_> = self.bytes.chunks(PAGE).flat_map(page_checksum).collect();
        self.bytes.extend(checksums);
        segment.add_part(Collection::Totals, shard, &self.bytes)?;
        self.bytes.clear();
        self.entries.clear();
        Ok(())
    }
}
