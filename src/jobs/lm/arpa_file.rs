//! The launcher's side of writing a model: it joins the workers' lines in order of shard.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::jobs::output_parts::{OutputParts, Stretch};
use crate::lm::{CountOfCounts, arpa, key};
use crate::support::output::Output;

/// What workers tell the launcher of an ARPA file.
#[derive(Serialize, Deserialize)]
pub enum Written {
    /// The figures of each order. The owner of the first shard sends these before that shard.
    Orders(Vec<CountOfCounts>),
    /// Where one shard's lines are. Every shard is reported, if only as empty.
    Shard(usize, Vec<Stretch>),
}

pub struct ArpaFile<'a> {
    output: Output,
    parts: &'a OutputParts,
    orders: Vec<CountOfCounts>,
    /// The first shard that has not been copied, and the later ones that are ready.
    next: usize,
    ready: BTreeMap<usize, Vec<Stretch>>,
}

impl<'a> ArpaFile<'a> {
    pub fn new(output: Output, parts: &'a OutputParts) -> Self {
        Self { output, parts, orders: Vec::new(), next: 0, ready: BTreeMap::new() }
    }

    /// On one machine lines are copied while the workers go on, so the disk works meanwhile too.
    pub fn add(&mut self, written: Written) -> Result<()> {
        match written {
            Written::Orders(orders) => self.orders = orders,
            Written::Shard(shard, stretches) => _ = self.ready.insert(shard, stretches),
        }
        if self.parts.is_local() { self.copy_ready() } else { Ok(()) }
    }

    /// Call this once every worker has succeeded.
    pub fn finish(mut self) -> Result<()> {
        self.copy_ready()?;
        assert_eq!(self.next, self.orders.len() * key::SHARDS, "every shard is reported");
        self.output.write(&mut arpa::FOOTER.into())?;
        self.output.finish()
    }

    fn copy_ready(&mut self) -> Result<()> {
        let mut reader = self.parts.reader()?;
        while let Some(stretches) = self.ready.remove(&self.next) {
            if self.next == 0 {
                self.output
                    .write(&mut arpa::header(self.orders.iter().map(|it| it.kept)).into())?;
            }
            if self.next.is_multiple_of(key::SHARDS) {
                self.output.write(&mut arpa::heading(self.next / key::SHARDS + 1).into())?;
            }
            stretches.into_iter().try_for_each(|it| self.output.write_packed(reader.read(it)?))?;
            self.next += 1;
        }
        Ok(())
    }
}
