//! The steps that make a store out of core. `jobs::lm` joins them into a graph.
//!
//! A store's longer n-grams are divided among *tables*, each small enough for one worker to build.
//!
//! 1. Each context's [`super::Distribution`] comes from an ARPA file through `complete`, or from
//!    training through `trained`.
//! 2. `route` files each of its numbers under its n-gram and its table. It also makes a [`Survey`] of
//!    them, and the surveys together give the [`Blueprint`].
//! 3. `tables` joins each n-gram's numbers, and builds one table after another.
//! 4. The launcher lays the tables end to end, behind a header that says where each is.

mod codebook;
mod complete;
mod route;
mod survey;
mod tables;
mod trained;

pub use complete::{Completer, Findings, NgramPacker};
pub use route::Router;
pub use survey::{Blueprint, Survey};
pub use tables::{Built, TableBuilder};
pub use trained::Renumberer;

use serde::{Deserialize, Serialize};

use super::randomised::{self, Level};
use super::store::Header;
use super::{exact, key};

/// The most shards that the n-grams are sorted in. In an exact store, each has one table.
pub const SHARDS: usize = 4096;

/// A table has about this many n-grams at most, which lets it be built within a processor's cache.
const TABLE_NGRAMS: u64 = 1 << 16;

/// The kind of a store, and how many tables it has. That depends on the model alone.
#[derive(Clone, Serialize, Deserialize)]
pub struct Plan {
    /// Absent for an exact store.
    fingerprint_bits: Option<u32>,
    /// The number of tables in each level. A randomised store has a level for each order from 2, and an
    /// exact store has one for all.
    tables: Vec<usize>,
}

/// A table's level, and its position there.
pub type TableId = (usize, usize);

impl Plan {
    /// `counts` has the number of n-grams of each order from 1, as an ARPA file's header does.
    pub fn new(counts: &[u64], fingerprint_bits: Option<u32>) -> Self {
        let tables_for = |ngrams: u64| ngrams.div_ceil(TABLE_NGRAMS).max(1) as usize;
        // The longer n-grams of a pruned model imply shorter ones that its counts leave out.
        let of_level = |index| counts[index..].iter().map(|&it| tables_for(it)).fold(1, usize::max);
        let tables = match fingerprint_bits {
            Some(_) => (1..counts.len()).map(of_level).collect(),
            None => {
                let all = counts[1..].iter().copied().fold(0, u64::saturating_add);
                vec![tables_for(all).min(SHARDS)]
            }
        };
        Self { fingerprint_bits, tables }
    }

    /// The shard that a table's n-grams are sorted in.
    fn shard(&self, (level, index): TableId) -> usize {
        match self.fingerprint_bits {
            // Each level starts with another worker, so that a small model is shared too.
            Some(_) => level * key::SHARDS + (level + index) % key::SHARDS,
            None => index,
        }
    }

    /// Completes a header with the places of the tables, which come in order. Any other is empty.
    pub fn place<'a>(&self, header: &mut Header, tables: impl Iterator<Item = &'a Built>) {
        for (Level { tables, .. }, &count) in header.levels.iter_mut().flatten().zip(&self.tables) {
            tables.resize(count, randomised::Table::default());
        }
        let mut start = 0;
        for &Built { id: (level, index), len, cells } in tables {
            match header.levels.as_mut().zip(cells) {
                Some((levels, cells)) => levels[level].tables[index] = cells.at(start),
                None => header.tables.resize(index + 1, start / exact::SLOT_BYTES),
            }
            start += len;
        }
        if header.levels.is_none() {
            header.tables.resize(self.tables[0] + 1, start / exact::SLOT_BYTES);
        }
        header.ngrams.end = header.ngrams.start + start;
    }
}
