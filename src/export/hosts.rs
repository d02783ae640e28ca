//! Spreads an export over a cluster.
//!
//! Each host renders a stretch of the slices to a file in the table's folder, which they all share,
//! and the launcher joins the files in order.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::ExportOptions;
use super::render::{Rendered, Renderer};
use crate::cluster::{self, Cluster, Host, Task};
use crate::support::output::{CHUNK, Compression, Temporary};
use crate::support::progress::Meter;
use crate::support::resources::Resources;
use crate::table::{Manifest, Table};

#[derive(Serialize, Deserialize)]
pub struct ExportJob {
    table: PathBuf,
    manifest: Manifest,
    options: ExportOptions,
    resources: Resources,
    compression: Compression,
    /// The file for each host to fill.
    parts: Vec<PathBuf>,
}

impl Task for ExportJob {
    const KIND: &str = "export";
    type Event = Rendered;
}

impl ExportJob {
    pub(super) fn new(
        folder: &Path,
        table: &Table,
        options: &ExportOptions,
        resources: &Resources,
        compression: Compression,
    ) -> Self {
        // The hosts cannot tell what the output's path means here, so the glue's is settled now.
        let options = ExportOptions { glue: options.glue_path(), ..options.clone() };
        let (manifest, resources) = (table.manifest.clone(), resources.clone());
        Self { table: folder.into(), manifest, options, resources, compression, parts: Vec::new() }
    }

    /// Gives the hosts' text to `write`, in order. Uncompressed text comes in whole lines.
    pub(super) fn launch(
        mut self,
        cluster: &Cluster,
        meter: &Meter,
        mut write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Rendered> {
        let parts = cluster
            .hosts
            .iter()
            .map(|_| Temporary::create(&self.table))
            .collect::<Result<Vec<_>>>()?;
        self.parts = parts.iter().map(|part| part.path.clone()).collect();
        let mut rendered = Rendered::default();
        cluster::launch(cluster, &self, &self.table, meter, |_, share| {
            rendered.absorb(share);
            Ok(())
        })?;
        for part in parts {
            copy(&part.path, self.compression == Compression::None, &mut write)?;
        }
        Ok(rendered)
    }

    pub fn serve(&self, host: &Host) -> Result<()> {
        let table = Table::open_as(&self.table, &self.manifest)?;
        let renderer = Renderer::new(&table, &self.options, &self.resources, &host.meter)?;
        let slices = table.slices()?;
        let [start, end] =
            [host.index(), host.index() + 1].map(|index| index * slices.len() / host.hosts());
        let path = &self.parts[host.index()];
        let cannot_write = || format!("cannot write {}", path.display());
        let mut file = File::options().write(true).open(path).with_context(cannot_write)?;
        let write = |bytes: &[u8]| file.write_all(bytes).with_context(cannot_write);
        let rendered = renderer.render(&slices[start..end], self.compression, write)?;
        // A network file system may report a failed write only now.
        file.sync_all().with_context(cannot_write)?;
        host.send_event(&rendered)
    }
}

/// Opens the file afresh, since only that makes a network file system show what others wrote.
fn copy(path: &Path, in_lines: bool, write: &mut impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let (mut input, mut chunk) = (BufReader::new(File::open(path)?), Vec::new());
    while input.by_ref().take(CHUNK as u64).read_to_end(&mut chunk)? > 0 {
        if in_lines && !chunk.ends_with(b"\n") {
            input.read_until(b'\n', &mut chunk)?;
        }
        write(&chunk)?;
        chunk.clear();
    }
    Ok(())
}
