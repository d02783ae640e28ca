//! The launcher's side of writing a store: it joins the workers' tables, and adds the checksums.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::counts::image::Sealer;
use crate::jobs::output_parts::{OutputParts, Stretch};
use crate::lm::Header;
use crate::lm::compile::{Built, Plan, TableId};
use crate::support::output::Output;

/// A store that is to be made. It is randomised if there is an `error_rate`.
#[derive(Clone, Copy)]
pub struct StoreTarget<'a> {
    pub path: &'a Path,
    pub error_rate: Option<f64>,
}

/// A piece of a store, and where a worker put its bytes.
#[derive(Serialize, Deserialize)]
pub enum Stored {
    /// The sections that come before the tables. The header lacks the tables' places.
    Words(Box<(Header, Plan)>, Vec<Stretch>),
    Table(Built, Vec<Stretch>),
}

#[derive(Default)]
pub struct StoreFile {
    head: Option<Box<(Header, Plan)>>,
    words: Vec<Stretch>,
    tables: BTreeMap<TableId, (Built, Vec<Stretch>)>,
}

impl StoreFile {
    pub fn add(&mut self, piece: Stored) -> Result<()> {
        match piece {
            Stored::Words(head, stretches) => (self.head, self.words) = (Some(head), stretches),
            Stored::Table(table, stretches) => _ = self.tables.insert(table.id, (table, stretches)),
        }
        Ok(())
    }

    /// Call this once every worker has succeeded. A store is mapped, so it is never compressed, whatever
    /// its name.
    pub fn write(self, parts: &OutputParts, mut output: Output) -> Result<()> {
        let (mut header, plan) = *self.head.expect("the first worker wrote the words");
        plan.place(&mut header, self.tables.values().map(|table| &table.0));
        let (mut reader, mut sealer) = (parts.reader()?, Sealer::default());
        let mut write = |bytes: &[u8]| {
            sealer.add(bytes);
            output.write_packed(bytes)
        };
        write(&header.pack()?)?;
        let tables = self.tables.into_values().flat_map(|table| table.1);
        self.words.into_iter().chain(tables).try_for_each(|it| write(reader.read(it)?))?;
        output.write_packed(&sealer.finish())?;
        output.finish()
    }
}
