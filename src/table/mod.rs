//! The rule table on disk.
//!
//! A table holds signed counts, and scores are worked out on reading. It is a folder of immutable
//! segments and a manifest that names them. Each update adds a *generation*, one segment from each
//! worker, and readers add the generations up. docs/table-format.md gives the layout.

mod batch;
mod few_counts;
mod filter;
mod folder;
pub mod lexicon;
mod manifest;
mod notes;
#[cfg(any(test, fuzzing))]
mod reseal;
mod scan;
mod score;
mod scoring;
mod search;
mod segment;
mod sieve;
pub mod significance;
pub mod smoothing;
mod soundness;
mod text;
pub mod totals;
mod unpack;
mod verify;
mod vocabulary;
mod winner;
pub mod word_labels;

pub use batch::{RuleBatch, StoredRule};
pub use few_counts::rules_of;
pub use filter::SourceFilter;
pub use folder::TableFolder;
pub use manifest::{CountedCorpus, Generation, Manifest, SegmentFile, Settings, Shards};
pub use notes::Figures;
#[cfg(any(test, fuzzing))]
pub use reseal::reseal;
pub use scan::{Scanner, Slice, Wanted, check_min_count};
pub use score::{COUNT_BINS, ScoredRule, Scorer, Scores};
pub use scoring::{Scored, Scoring};
pub use search::{Found, Longer, Searcher};
pub use segment::{Collection, SegmentWriter, is_segment_name};
pub use sieve::GroupReader;
pub use text::{Rule, Symbol, label_texts, parse_side};
pub use unpack::Unpacked;
pub use vocabulary::{Vocabulary, for_each_name, name_key};
pub use winner::labels;

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};

use crate::counts::{Damaged, Extent, Merge, Run, Store};
use crate::extract::Grammar;
use crate::support::lease::Lease;
use crate::support::lock;

/// One shard of one collection in one segment.
#[derive(Clone)]
pub struct Part {
    pub store: Arc<Store>,
    pub extent: Extent,
}

/// A table as it was when it was opened. Later updates do not disturb it.
pub struct Table {
    pub manifest: Manifest,
    stores: Vec<Arc<Store>>,
    /// By collection and shard.
    parts: Vec<Vec<Vec<Part>>>,
    _lease: Option<Lease>,
}

impl Table {
    pub fn open(folder: &Path) -> Result<Self> {
        let mut manifest = Manifest::read_published(folder)?;
        loop {
            let error = match Self::open_as(folder, &manifest).and_then(|table| table.pin(folder)) {
                Ok(table) => return Ok(table),
                Err(error) => error,
            };
            // An update may have replaced the segments since the manifest was read.
            let latest = Manifest::read_published(folder)?;
            if latest.generations == manifest.generations {
                return Err(error);
            }
            manifest = latest;
        }
    }

    /// Keeps updates from deleting the segments. An open file would outlive that here, but not on a
    /// network file system, nor for a host that has yet to open it.
    fn pin(mut self, folder: &Path) -> Result<Self> {
        if !self.stores.iter().all(|store| lock::pin(&store.file)) {
            self._lease = TableFolder::pin(folder);
        }
        for store in &self.stores {
            ensure!(store.path.exists(), "{} has just been deleted", store.path.display());
        }
        Ok(self)
    }

    /// Opens the segments that `manifest` names, whether or not it is the published one.
    pub fn open_as(folder: &Path, manifest: &Manifest) -> Result<Self> {
        check_manifest(folder, manifest)?;
        let shards = |collection| vec![Vec::new(); manifest.shards.of(collection)];
        let mut parts: Vec<_> = Collection::ALL.into_iter().map(shards).collect();
        let mut stores = Vec::new();
        for file in manifest.segments() {
            let store = Store::open(&folder.join(&file.name))?;
            for (collection, shard, extent) in segment::read_directory(&store, file)? {
                let listed = parts.get_mut(collection).and_then(|shards| shards.get_mut(shard));
                let listed = listed
                    .ok_or_else(|| store.damaged("it has a shard that the manifest lacks"))?;
                listed.push(Part { store: store.clone(), extent });
            }
            stores.push(store);
        }
        Ok(Self { manifest: manifest.clone(), stores, parts, _lease: None })
    }

    pub fn grammar(&self) -> &Grammar {
        &self.manifest.settings.grammar
    }

    /// Whether its rules have [`Figures`] of their own. It then has no target totals, and no pairs.
    pub fn is_scored(&self) -> bool {
        self.manifest.scored.is_some()
    }

    pub fn shards(&self, collection: Collection) -> usize {
        self.manifest.shards.of(collection)
    }

    pub fn parts(&self, collection: Collection, shard: usize) -> &[Part] {
        &self.parts[collection as usize][shard]
    }

    /// The runs of a shard. Target totals are not runs: see [`totals`].
    pub fn runs(&self, collection: Collection, shard: usize) -> Result<Vec<Arc<Run>>> {
        let parts = self.parts(collection, shard).iter();
        parts.map(|part| Run::open(&part.store, part.extent)).collect()
    }

    /// The counts of a shard, summed over the generations.
    pub fn counts(&self, collection: Collection, shard: usize) -> Result<Merge> {
        Merge::seek(&self.runs(collection, shard)?, &[])
    }
}

/// Refuses the numbers and names that no run writes, before they size an allocation or name a file.
fn check_manifest(folder: &Path, manifest: &Manifest) -> Result<()> {
    let is_sane = |collection| (1..=Shards::MAX_RULES).contains(&manifest.shards.of(collection));
    let damaged =
        |what: &str| Damaged { path: folder.join(manifest::PUBLISHED), what: what.into() };
    ensure!(
        Collection::ALL.into_iter().all(is_sane),
        damaged("a number of shards is out of range")
    );
    ensure!(
        manifest.segments().all(|it| is_segment_name(&it.name)),
        damaged("a segment is misnamed")
    );
    Ok(())
}
