//! Counts a table's rules by their shapes and labels, for the report.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::engine::{Job, Next, Placement, Process, Round, Worker, workers_for};
use crate::report::{ShapeTally, Shapes};
use crate::support::resources::Resources;
use crate::table::{Manifest, Slice, Table, Vocabulary};

/// `table` must have been opened from `folder`.
pub fn count(folder: &Path, table: &Table, resources: &Resources) -> Result<Shapes> {
    let job = Arc::new(ShapesJob { table: folder.into(), manifest: table.manifest.clone() });
    let mut finished = Placement::new(resources)?.run(&job, folder, &Arc::default(), Ok)?;
    Ok(finished.outputs.swap_remove(0).expect("the first worker has the total"))
}

#[derive(Serialize, Deserialize)]
pub struct ShapesJob {
    table: PathBuf,
    manifest: Manifest,
}

pub struct Loaded {
    table: Table,
    vocabulary: Vocabulary,
    slices: Vec<Slice>,
}

impl Job for ShapesJob {
    const NAME: &str = "shapes";
    type Shared = Loaded;
    type Event = ();
    type Output = Option<Shapes>;

    fn useful_workers(&self) -> usize {
        workers_for(self.manifest.bytes())
    }

    fn prepare(&self, _: &Process) -> Result<Loaded> {
        let table = Table::open_as(&self.table, &self.manifest)?;
        Ok(Loaded { vocabulary: table.vocabulary()?, slices: Shapes::sample(&table)?, table })
    }

    fn run(&self, shared: &Arc<Loaded>, worker: &mut Worker) -> Result<Option<Shapes>> {
        let total = worker.run(Self::NAME, |graph| {
            let mut source = graph.source("count shapes");
            let (report, shares) = source.mailbox();
            let (loaded, mut tally) = (shared.clone(), ShapeTally::default());
            let mut own = graph.context.own_shards(loaded.slices.len());
            source.give(move |_: &Round| match own.next() {
                Some(index) => tally
                    .add(&loaded.table, &loaded.vocabulary, &loaded.slices[index])
                    .map(|()| Next::Round),
                None => report.send(0, &tally.lists()).map(|()| Next::Done),
            });
            shares.receive("total").collect(|shares| Ok(ShapeTally::sum(shares))).value
        })?;
        Ok(worker.context.is_first().then(|| Shapes::of(&total, &shared.table, &shared.vocabulary)))
    }
}
