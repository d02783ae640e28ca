//! Takes the census of a corpus' phrase pairs. This is the shortest whole job.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::skipped::{self, Origin, SkippedList};
use super::{ProfileOption, input};
use crate::corpus::{Batch, Checked, Clues, CorpusFiles, InputLimits, PairParser, Part};
use crate::engine::{
    Finished, Fold, Job, Mailbox, Outbox, Placement, Process, Summable, Worker, workers_for,
};
use crate::report::{Census, CensusTaker};
use crate::support::progress::{Display, Meter};
use crate::support::resources::Resources;

pub fn take(
    files: CorpusFiles,
    limits: InputLimits,
    resources: &Resources,
    profile: &ProfileOption,
) -> Result<Census> {
    files.check()?;
    files.paths().try_for_each(|(_, path)| resources.check_reaches(path))?;
    let profile = profile.create(files.paths().map(|file| file.1))?;
    let mut finished = run(&files, limits, resources, Path::new("."))?;
    let (census, checked) = finished.outputs.swap_remove(0);
    checked.judge(&files, limits.max_bad)?;
    profile.write(&finished.profile).map(|()| census)
}

/// The census of a corpus that extraction has accepted, however many of its pairs lack a tree. `shared`
/// is a folder that every host can read.
pub fn take_unjudged(
    files: &CorpusFiles,
    limits: InputLimits,
    resources: &Resources,
    shared: &Path,
) -> Result<Census> {
    Ok(run(files, limits, resources, shared)?.outputs.swap_remove(0).0)
}

fn run(
    files: &CorpusFiles,
    limits: InputLimits,
    resources: &Resources,
    shared: &Path,
) -> Result<Finished<(Census, Checked)>> {
    let job = Arc::new(CensusJob { parts: files.parts(0), files: files.clone(), limits });
    let meter = Arc::new(Meter::default());
    let _display = Display::start(&meter);
    Placement::new(resources)?.run(&job, shared, &meter, Ok)
}

#[derive(Serialize, Deserialize)]
pub struct CensusJob {
    files: CorpusFiles,
    parts: Vec<Part>,
    limits: InputLimits,
}

impl Job for CensusJob {
    const NAME: &str = "census";
    type Shared = ();
    type Event = ();
    type Output = (Census, Checked);

    fn useful_workers(&self) -> usize {
        workers_for(Part::text_bytes(&self.parts))
    }

    fn prepare(&self, _: &Process) -> Result<()> {
        Ok(())
    }

    fn run(&self, _: &Arc<()>, worker: &mut Worker) -> Result<Self::Output> {
        let list = Rc::<RefCell<SkippedList>>::default();
        let (sizes, total) = worker.run(Self::NAME, |graph| {
            let corpus = input::read(graph, &self.parts, Part::count_pairs);
            let mut count = corpus.batches.unary("count phrase pairs");
            let ((skip, skipped), (report, shares)) = (count.outbox(), count.mailbox());
            let (files, parser, (taker, clues)) =
                (self.files.clone(), Census::parser(self.limits), Default::default());
            count.fold(CountPhrases { files, parser, taker, clues, skip, report });
            skipped::list(skipped, "list skipped pairs", &corpus.sizes, &list);
            (corpus.sizes.value, shares.total("total").value)
        })?;
        let (census, clues) = (*total).clone();
        Ok((census, Checked { pairs: sizes.iter().sum(), skipped: list.take().tally, clues }))
    }
}

struct CountPhrases {
    files: CorpusFiles,
    parser: PairParser,
    taker: CensusTaker,
    clues: Clues,
    skip: Outbox,
    report: Mailbox<(Census, Clues)>,
}

impl Fold<Vec<(usize, Batch)>> for CountPhrases {
    fn add(&mut self, batches: Vec<(usize, Batch)>) -> Result<()> {
        for (part, batch) in batches {
            for (number, raw) in batch.pairs() {
                let parsed = self.parser.parse(raw, &self.files, &mut self.clues);
                if let Err(reject) = parsed.and_then(|pair| self.taker.add(raw, pair)) {
                    let origin = Origin { part, number, places: *raw.places };
                    skipped::send(&self.skip, &self.files, &origin, &reject, 1)?;
                }
            }
        }
        Ok(())
    }

    fn end_epoch(&mut self, _: bool) -> Result<()> {
        self.report.send(0, &(self.taker.census.clone(), self.clues.clone()))
    }
}

impl Summable for Census {
    fn add(&mut self, other: Self) {
        self.absorb(&other);
    }
}

impl Summable for Clues {
    fn add(&mut self, other: Self) {
        self.absorb(&other);
    }
}
