//! Target totals searched in their files, for a reader that wants only a few.
//!
//! Each page is checked against its checksum the first time that it is read.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use anyhow::{Result, ensure};
use xxhash_rust::xxh3::xxh3_64;

use super::{Layout, MALFORMED, NO_TOTAL, PAGE, body_len, find, hashes, page_checksum, put_name};
use crate::counts::{Mapped, Weight};
use crate::support::bytes::{Strings, prefetch};
use crate::table::{Collection, Part, Shards, StoredRule, Table};

pub struct MappedTotals {
    segments: Vec<Arc<Mapped>>,
    shards: Vec<Vec<MappedPart>>,
}

struct MappedPart {
    part: Part,
    segment: Arc<Mapped>,
    layout: OnceLock<Layout>,
    /// A bit for each page that has passed its checksum.
    checked: OnceLock<Vec<AtomicU64>>,
}

/// A look-up of one name in one part.
struct Probe<'a> {
    index: usize,
    part: &'a MappedPart,
    layout: Layout,
    hash: u32,
}

impl MappedTotals {
    pub fn new(table: &Table) -> Result<Self> {
        let mut segments = hashbrown::HashMap::new();
        for store in &table.stores {
            segments.insert(&store.path, Arc::new(Mapped::new(store.clone())?));
        }
        let map = |part: &Part| MappedPart {
            part: part.clone(),
            segment: segments[&part.store.path].clone(),
            layout: OnceLock::new(),
            checked: OnceLock::new(),
        };
        let shard = |shard| table.parts(Collection::Totals, shard).iter().map(map).collect();
        let shards = (0..table.shards(Collection::Totals)).map(shard).collect();
        Ok(Self { segments: segments.into_values().collect(), shards })
    }

    /// Fails if a segment has been overwritten since it was mapped.
    pub fn check(&self) -> Result<()> {
        self.segments.iter().try_for_each(|segment| {
            let mut parts =
                self.shards.iter().flatten().filter(|it| Arc::ptr_eq(&it.segment, segment));
            segment.check(|| parts.all(|it| xxh3_64(it.bytes()) == it.part.extent.checksum))
        })
    }

    /// The total of each rule's target side.
    pub fn of(&self, rules: &[StoredRule]) -> Result<Vec<Weight>> {
        if let Some(own) = rules.iter().map(|it| Some(it.notes.figures()?.target_total)).collect() {
            return Ok(own);
        }
        let mut names = Strings::default();
        rules.iter().for_each(|rule| names.push_with(|name| put_name(name, rule.fields.target)));
        let totals = self.named(&names)?;
        ensure!(totals.iter().all(|&total| total > 0), NO_TOTAL);
        Ok(totals)
    }

    /// The total under each name, or 0. Every bucket is prefetched before any is searched, so that the
    /// cache misses overlap.
    pub fn named(&self, names: &Strings) -> Result<Vec<Weight>> {
        let mut probes = Vec::with_capacity(names.len());
        for (index, name) in names.iter().enumerate() {
            let (route, hash) = hashes(name);
            for part in &self.shards[Shards::pick(route, self.shards.len())] {
                let layout = part.layout()?;
                prefetch(part.bytes(), layout.offset_of(hash));
                probes.push(Probe { index, part, layout, hash });
            }
        }
        for &Probe { part, layout, hash, .. } in &probes {
            part.check(layout.offset_of(hash)..layout.offset_of(hash) + 8)?;
            prefetch(part.bytes(), layout.bucket(part.bytes(), hash).start);
        }
        let mut totals = vec![0 as Weight; names.len()];
        for Probe { index, part, layout, hash } in probes {
            let bucket = layout.bucket(part.bytes(), hash);
            ensure!(bucket.end <= layout.offsets, MALFORMED);
            part.check(bucket.clone())?;
            let total = find(part.bytes(), &bucket, names.piece(index)).ok_or(MALFORMED)?;
            totals[index] = totals[index].wrapping_add(total);
        }
        Ok(totals)
    }
}

impl MappedPart {
    fn bytes(&self) -> &[u8] {
        &self.segment[self.part.extent.offset as usize..][..self.part.extent.len as usize]
    }

    fn layout(&self) -> Result<Layout> {
        if let Some(&layout) = self.layout.get() {
            return Ok(layout);
        }
        // The layout follows from the number of buckets, which is the last four bytes of the body.
        let end = body_len(self.bytes());
        self.check(end.saturating_sub(4)..end)?;
        let layout = Layout::of(self.bytes(), 0).ok_or(MALFORMED)?;
        Ok(*self.layout.get_or_init(|| layout))
    }

    /// Verifies the checksum of each page that a range of bytes touches, unless that has been done.
    fn check(&self, range: Range<usize>) -> Result<()> {
        let bytes = self.bytes();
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
