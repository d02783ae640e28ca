//! Checks every checksum of a table.

use anyhow::Result;

use super::{Collection, Part, Table};
use crate::counts::Run;
use crate::parallel::in_order;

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
}
