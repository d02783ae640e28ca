//! Totals read into memory, for a reader that wants them all.

use std::ops::Range;

use anyhow::{Result, ensure};
use memmap2::MmapMut;

use super::{Layout, NO_TOTAL, find, hashes, shard_bytes};
use crate::bytes::{Strings, prefetch};
use crate::counts::{Weight, zeroed_memory};
use crate::parallel::in_order;
use crate::table::{Collection, Part, Shards, Table};

/// The totals of some shards, in memory.
pub struct Totals {
    bytes: MmapMut,
    /// For each shard of the table, its parts if it was loaded.
    layouts: Vec<Vec<Layout>>,
}

/// A batch of look-ups in the parts: each one's name, by position, its part and its hash.
#[derive(Default)]
pub struct Probes(Vec<(usize, Layout, u32)>);

impl Totals {
    pub fn load(table: &Table, shards: Range<usize>, threads: usize) -> Result<Self> {
        let size: usize = shards.clone().map(|shard| shard_bytes(table, shard)).sum();
        let mut bytes = zeroed_memory(size.max(1))?;
        let (mut rest, mut start) = (&mut bytes[..], 0);
        let parts = shards.flat_map(|shard| {
            table.parts(Collection::Totals, shard).iter().map(move |part| (shard, part))
        });
        let tasks = parts.map(|(shard, part)| {
            let room = rest.split_off_mut(..part.extent.len as usize).expect("sized above");
            start += room.len();
            (shard, part, start - room.len(), room)
        });
        let reader = || {
            |(shard, part, start, room): (usize, &Part, usize, &mut [u8]),
             emit: &mut dyn FnMut(_) -> _| {
                part.store.read_into(part.extent, room)?;
                emit((shard, Layout::of(room, start)))
            }
        };
        let mut layouts = vec![Vec::new(); table.shards(Collection::Totals)];
        in_order(tasks, threads, 1, reader, |(shard, layout): (usize, Layout)| {
            layouts[shard].push(layout);
            Ok(())
        })?;
        Ok(Self { bytes, layouts })
    }

    /// Fills `totals` with the total of each name.
    ///
    /// Each look-up misses the cache twice. Doing one step for the whole batch at a time, and asking
    /// for what the next will read, lets the processor overlap those misses.
    pub fn look_up(
        &self,
        names: &Strings,
        probes: &mut Probes,
        totals: &mut Vec<Weight>,
    ) -> Result<()> {
        let bytes = &self.bytes[..];
        probes.0.clear();
        for (index, name) in names.iter().enumerate() {
            let (route, hash) = hashes(name);
            for &layout in &self.layouts[Shards::pick(route, self.layouts.len())] {
                prefetch(bytes, layout.offset_of(hash));
                probes.0.push((index, layout, hash));
            }
        }
        for &(_, layout, hash) in &probes.0 {
            let bucket = layout.bucket(bytes, hash);
            prefetch(bytes, bucket.start);
            prefetch(bytes, bucket.end);
        }
        totals.clear();
        totals.resize(names.len(), 0);
        for &(index, layout, hash) in &probes.0 {
            totals[index] += find(bytes, &layout.bucket(bytes, hash), names.get(index));
        }
        ensure!(totals.iter().all(|&total| total > 0), NO_TOTAL);
        Ok(())
    }
}
