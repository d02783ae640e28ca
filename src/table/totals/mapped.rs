//! Totals searched in their files, for a reader that wants only a few.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use anyhow::{Result, ensure};
use memmap2::Mmap;

use super::{Layout, NO_TOTAL, PAGE, body_len, find, hashes, page_checksum, put_name};
use crate::bytes::Piece;
use crate::counts::{Weight, map_file};
use crate::table::{Collection, Part, Shards, Table};

pub struct MappedTotals {
    shards: Vec<Vec<MappedPart>>,
}

struct MappedPart {
    part: Part,
    segment: Arc<Mmap>,
    layout: OnceLock<Layout>,
    /// A bit for each page that has passed its checksum.
    checked: OnceLock<Vec<AtomicU64>>,
}

impl MappedTotals {
    pub fn new(table: &Table) -> Result<Self> {
        let mut segments = hashbrown::HashMap::new();
        for store in &table.stores {
            segments.insert(&store.path, Arc::new(map_file(&store.file, &store.path)?));
        }
        let map = |part: &Part| MappedPart {
            part: part.clone(),
            segment: segments[&part.store.path].clone(),
            layout: OnceLock::new(),
            checked: OnceLock::new(),
        };
        let shard = |shard| table.parts(Collection::Totals, shard).iter().map(map).collect();
        Ok(Self { shards: (0..table.shards(Collection::Totals)).map(shard).collect() })
    }

    /// The total of a rule's target side. `name` is room to work in.
    pub fn of(&self, target: Piece, name: &mut Vec<u8>) -> Result<Weight> {
        name.clear();
        put_name(name, target);
        let (route, hash) = hashes(name);
        let parts = &self.shards[Shards::pick(route, self.shards.len())];
        let total = parts.iter().map(|part| part.find(name, hash)).sum::<Result<Weight>>()?;
        ensure!(total > 0, NO_TOTAL);
        Ok(total)
    }
}

impl MappedPart {
    fn find(&self, name: &[u8], hash: u32) -> Result<Weight> {
        let bytes =
            &self.segment[self.part.extent.offset as usize..][..self.part.extent.len as usize];
        if self.layout.get().is_none() {
            self.check(bytes, body_len(bytes) - 4..body_len(bytes))?;
        }
        let layout = *self.layout.get_or_init(|| Layout::of(bytes, 0));
        self.check(bytes, layout.offset_of(hash)..layout.offset_of(hash) + 8)?;
        let bucket = layout.bucket(bytes, hash);
        self.check(bytes, bucket.clone())?;
        Ok(find(bytes, &bucket, name))
    }

    fn check(&self, bytes: &[u8], range: Range<usize>) -> Result<()> {
        let checked = self
            .checked
            .get_or_init(|| (0..=bytes.len() / PAGE / 64).map(|_| AtomicU64::new(0)).collect());
        for page in range.start / PAGE..range.end.div_ceil(PAGE) {
            let (bits, bit) = (&checked[page / 64], 1 << (page % 64));
            if bits.load(Relaxed) & bit == 0 {
                let (body, checksums) = bytes.split_at(body_len(bytes));
                let is_whole = body.chunks(PAGE).nth(page).map(page_checksum)
                    == checksums.as_chunks().0.get(page).copied();
                ensure!(is_whole, self.part.store.damaged("its target totals fail their checksum"));
                bits.fetch_or(bit, Relaxed);
            }
        }
        Ok(())
    }
}
