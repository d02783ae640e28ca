//! Target totals read into memory, for a reader that wants them all.
//!
//! A look-up misses the cache twice: on the bucket's offsets, and then on the bucket. So a batch of
//! look-ups is pipelined. While one is finished, the bucket of a later one is prefetched, and the
//! offsets of one later still.

use std::ops::Range;

use anyhow::{Result, ensure};
use memmap2::MmapMut;

use super::{Layout, MALFORMED, NO_TOTAL, bucket_at, find, hashes, shard_bytes};
use crate::counts::{Weight, zeroed_memory};
use crate::support::bytes::{Strings, prefetch};
use crate::support::parallel::in_order;
use crate::table::{Collection, Part, Shards, Table};

/// The totals of some shards, in memory.
pub struct Totals {
    bytes: MmapMut,
    /// For each shard of the table, its parts if it was loaded.
    layouts: Vec<Vec<Layout>>,
}

/// A batch of look-ups that are under way.
#[derive(Default)]
pub struct Probes {
    all: Vec<Probe>,
    next: usize,
}

/// A look-up of one name in one part.
struct Probe {
    /// The name's index in its batch.
    name: usize,
    /// At first, from the start of the part to where the bucket's offsets are stored. After
    /// `find_bucket`, the bucket itself.
    range: Range<usize>,
}

/// How many look-ups ahead each stage of the pipeline runs.
const LOOKAHEAD: usize = 4;

impl Totals {
    pub fn load(table: &Table, shards: Range<usize>, threads: usize) -> Result<Self> {
        let size: usize = shards.clone().map(|shard| shard_bytes(table, shard)).sum();
        let mut bytes = zeroed_memory(size.max(1))?;
        let (mut rest, mut start) = (&mut bytes[..], 0);
        let parts = shards.flat_map(|shard| {
            table.parts(Collection::Totals, shard).iter().map(move |part| (shard, part))
        });
        let tasks = parts.map(|(shard, part)| {
            let buffer = rest.split_off_mut(..part.extent.len as usize).expect("sized above");
            start += buffer.len();
            (shard, part, start - buffer.len(), buffer)
        });
        let reader = || {
            |(shard, part, start, buffer): (usize, &Part, usize, &mut [u8]),
             emit: &mut dyn FnMut(_) -> _| {
                part.store.read_into(part.extent, buffer)?;
                emit((shard, Layout::of(buffer, start).ok_or(MALFORMED)?))
            }
        };
        let mut layouts = vec![Vec::new(); table.shards(Collection::Totals)];
        in_order(tasks, threads, 1, reader, |(shard, layout): (usize, Layout)| {
            layouts[shard].push(layout);
            Ok(())
        })?;
        Ok(Self { bytes, layouts })
    }

    /// Starts to look names up. [`Self::total`] must then be asked for each, in order.
    pub fn start(&self, names: &Strings, probes: &mut Probes) {
        probes.all.clear();
        probes.next = 0;
        for (index, name) in names.iter().enumerate() {
            let (route, hash) = hashes(name);
            for layout in &self.layouts[Shards::pick(route, self.layouts.len())] {
                probes.all.push(Probe { name: index, range: layout.start..layout.offset_of(hash) });
            }
        }
        probes
            .all
            .iter()
            .take(2 * LOOKAHEAD)
            .for_each(|probe| prefetch(&self.bytes, probe.range.end));
        probes.all.iter_mut().take(LOOKAHEAD).for_each(|probe| self.find_bucket(probe));
    }

    fn find_bucket(&self, Probe { range, .. }: &mut Probe) {
        *range = bucket_at(&self.bytes, range.start, range.end);
        prefetch(&self.bytes, range.start);
        prefetch(&self.bytes, range.end);
    }

    /// The total of the name at `index`, which must be the next. This also moves the pipeline on.
    #[inline(never)]
    pub fn total(&self, names: &Strings, index: usize, probes: &mut Probes) -> Result<Weight> {
        let (name, mut total) = (names.piece(index), 0 as Weight);
        while let Some(probe) = probes.all.get(probes.next).filter(|probe| probe.name == index) {
            total = total.wrapping_add(find(&self.bytes, &probe.range, name).ok_or(MALFORMED)?);
            if let Some(later) = probes.all.get(probes.next + 2 * LOOKAHEAD) {
                prefetch(&self.bytes, later.range.end);
            }
            if let Some(soon) = probes.all.get_mut(probes.next + LOOKAHEAD) {
                self.find_bucket(soon);
            }
            probes.next += 1;
        }
        ensure!(total > 0, NO_TOTAL);
        Ok(total)
    }
}
