//! Checks every checksum of a table, and counts its rules.

use anyhow::Result;

use super::{Collection, Part, Table};
use crate::counts::Run;
use crate::support::parallel::{self, in_order};

impl Table {
    /// Reads every part. With what opening the table checked, that covers every byte.
    pub fn verify(&self, threads: usize) -> Result<()> {
        let parts = Collection::ALL.into_iter().flat_map(|collection| {
            self.parts[collection as usize].iter().flatten().map(move |part| (collection, part))
        });
        let checker = || {
            let mut bytes = Vec::new();
            move |(collection, part): (Collection, &Part), _: &mut dyn FnMut(()) -> _| {
                match collection {
                    Collection::Totals => part.store.read(part.extent, &mut bytes),
                    _ => Run::open(&part.store, part.extent)?.verify(&mut bytes),
                }
            }
        };
        in_order(parts, threads, 1, checker, Ok)
    }

    /// The number of rules, once the generations are added up.
    pub fn count_rules(&self, threads: usize) -> Result<u64> {
        if let [only] = &self.manifest.generations[..] {
            return Ok(only.rules);
        }
        let count = |shard| {
            let mut rules = 0;
            self.counts(Collection::Rules, shard)?.for_each(|count| {
                rules += u64::from(count.opens_key);
                Ok(())
            })?;
            Ok(rules)
        };
        Ok(parallel::map(0..self.shards(Collection::Rules), threads, count)?.iter().sum())
    }
}
