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
use crate::engine::{Fold, Job, Mailbox, Outbox, Placement, Process, Summable, Worker};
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
    let (job, meter) =
        (Arc::new(CensusJob { parts: files.parts(0), files, limits }), Arc::new(Meter::default()));
    let display = Display::start(&meter);
    let mut finished = Placement::new(resources)?.run(&job, Path::new("."), &meter, Ok)?;
    drop(display);
    let (census, checked) = finished.outputs.swap_remove(0);
    checked.judge(&job.files, limits.max_bad)?;
    profile.write(&finished.profile).map(|()| census)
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
