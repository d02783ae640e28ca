//! Makes a scored table from a counted one: its rules are smoothed and pruned, and each carries its own totals.
//!
//! A counted table can be updated because all that it stores adds up over sentence pairs. Counts of counts
//! and significance do not, so they are worked out here, afresh from the whole table. The first graph
//! (`sums`) adds up what each rule will need to know of the others, and the second (`write`) looks that up.

mod sums;
mod write;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, ensure};
use indicatif::{HumanBytes, HumanCount};
use serde::{Deserialize, Serialize};

use crate::engine::{Job, Placement, Process, Worker, workers_for};
use crate::support::disk::if_intact;
use crate::support::paths::resolve;
use crate::support::progress::{self, Display, Meter};
use crate::support::resources::Resources;
use crate::table::totals::MappedTotals;
use crate::table::{Generation, Manifest, Scoring, SegmentFile, Table, TableFolder, Vocabulary};

/// Writes the scored table of the one in `from` to the folder `to`.
pub fn run(from: &Path, to: &Path, scoring: Scoring, resources: &Resources) -> Result<()> {
    let started = Instant::now();
    scoring.check()?;
    let (mut placement, table) = (Placement::new(resources)?, Table::open(from)?);
    ensure!(
        !table.is_scored(),
        "{} has been scored already; give the table that `treegraft extract` made",
        from.display()
    );
    let holds_counts = || {
        Ok::<_, anyhow::Error>(
            if_intact(TableFolder::published(to))?
                .flatten()
                .is_some_and(|old| old.scored.is_none()),
        )
    };
    ensure!(
        resolve(from) != resolve(to) && !holds_counts()?,
        "{} is a table of counts, which a scored table could not replace; give another --out",
        to.display()
    );
    let (folder, meter) = (TableFolder::lock(to)?, Arc::new(Meter::default()));
    if placement.hosts().is_none() {
        placement.resources.scratch.get_or_insert_with(|| folder.path.clone());
    }
    let display = Display::start(&meter);
    // Each attempt takes a new id, so that a host which is only cut off cannot write over its segments.
    let next_job = || {
        let (from, to, manifest) = (from.into(), folder.path.clone(), table.manifest.clone());
        folder
            .sweep()
            .map(|()| Arc::new(ScoreJob { from, to, manifest, scoring, id: fastrand::u64(..) }))
    };
    let finished = placement.run_resuming(next_job, &folder.path, &meter, Ok);
    let written = finished.inspect_err(|_| drop(folder.sweep()))?.outputs;
    let rules = written.iter().map(|it| it.rules).sum();
    let segments = written.into_iter().filter_map(|it| it.segment).collect();
    let manifest = table.manifest.scored_as(scoring, Generation { rules, segments });
    folder.publish(&manifest)?;
    drop(display);
    let (all, bytes) = (table.count_rules(resources.threads())?, HumanBytes(manifest.bytes()));
    let (rules, all, seconds) =
        (HumanCount(rules), HumanCount(all), started.elapsed().as_secs_f64());
    progress::note(format_args!(
        "scored and kept {rules} of {all} rules, {bytes}, in {seconds:.2} s"
    ));
    Ok(())
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ScoreJob {
    from: PathBuf,
    to: PathBuf,
    manifest: Manifest,
    scoring: Scoring,
    /// Random, and part of the name of each new segment.
    id: u64,
}

/// The counted table.
pub struct Counted {
    job: ScoreJob,
    table: Table,
    vocabulary: Vocabulary,
    totals: MappedTotals,
}

/// One worker's share of the scored table.
#[derive(Serialize, Deserialize)]
pub struct Written {
    segment: Option<SegmentFile>,
    rules: u64,
}

impl Job for ScoreJob {
    const NAME: &str = "score";
    type Shared = Counted;
    type Event = ();
    type Output = Written;

    fn useful_workers(&self) -> usize {
        workers_for(self.manifest.bytes())
    }

    fn prepare(&self, _: &Process) -> Result<Counted> {
        let table = Table::open_as(&self.from, &self.manifest)?;
        let (vocabulary, totals) = (table.vocabulary()?, MappedTotals::new(&table)?);
        Ok(Counted { job: self.clone(), table, vocabulary, totals })
    }

    fn run(&self, counted: &Arc<Counted>, worker: &mut Worker) -> Result<Written> {
        let sums = sums::add_up(counted, worker)?;
        write::run(counted, sums, worker)
    }
}
