//! Reads tokenised corpora to see how much they have changed, or to count the case of their words.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::parts_of;
use crate::corpus::{Batch, Column, CorpusFiles, Part, RawPair, Side};
use crate::engine::{Job, Packed, Placement, Process, Worker, workers_for};
use crate::jobs::input;
use crate::prepare::{CaseCounts, PairSample};
use crate::support::progress::{Display, Meter};
use crate::support::resources::Resources;
use crate::syntax::TreeParser;

pub fn sample_pairs(
    corpora: &[CorpusFiles],
    resources: &Resources,
    shared: &Path,
) -> Result<PairSample> {
    Ok(run(corpora, false, resources, shared)?.sample)
}

/// By side.
pub fn count_case(
    corpora: &[CorpusFiles],
    resources: &Resources,
    shared: &Path,
) -> Result<[CaseCounts; 2]> {
    Ok(run(corpora, true, resources, shared)?.counts)
}

fn run(
    corpora: &[CorpusFiles],
    counts_case: bool,
    resources: &Resources,
    shared: &Path,
) -> Result<Survey> {
    let job = Arc::new(SurveyJob { parts: parts_of(corpora), counts_case });
    let (meter, mut total) = (Arc::new(Meter::default()), Survey::default());
    let _display = Display::start(&meter);
    for share in Placement::new(resources)?.run(&job, shared, &meter, Ok)?.outputs {
        let Survey { sample, counts } = share.into_inner();
        total.sample.absorb(sample);
        total.counts.iter_mut().zip(counts).for_each(|(sum, counts)| sum.absorb(counts));
    }
    Ok(total)
}

#[derive(Serialize, Deserialize)]
pub struct SurveyJob {
    parts: Vec<Part>,
    /// Counting is the slower by far, and is seldom needed.
    counts_case: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Survey {
    sample: PairSample,
    counts: [CaseCounts; 2],
}

impl Job for SurveyJob {
    const NAME: &str = "survey";
    type Shared = ();
    type Event = ();
    type Output = Packed<Survey>;

    fn useful_workers(&self) -> usize {
        workers_for(Part::text_bytes(&self.parts))
    }

    fn prepare(&self, _: &Process) -> Result<()> {
        Ok(())
    }

    fn run(&self, _: &Arc<()>, worker: &mut Worker) -> Result<Packed<Survey>> {
        let survey = Rc::<RefCell<Survey>>::default();
        worker.run(Self::NAME, |graph| {
            let (survey, counts_case, mut trees) =
                (survey.clone(), self.counts_case, TreeParser::default());
            let text = input::read(graph, &self.parts, Part::count_pairs);
            text.batches.unary("survey").for_each(move |batches: Vec<(usize, Batch)>| {
                let (survey, pairs) =
                    (&mut *survey.borrow_mut(), batches.iter().flat_map(|it| it.1.pairs()));
                pairs.for_each(|(_, raw)| survey.add(raw, counts_case, &mut trees));
                Ok(())
            });
        })?;
        Ok(Packed::new(survey.take()))
    }
}

impl Survey {
    fn add(&mut self, raw: RawPair, counts_case: bool, trees: &mut TreeParser) {
        let (mut hash, mut leaves) = (0, String::new());
        for side in Side::BOTH {
            let text = raw.get(Column::Text(side)).unwrap_or_else(|| {
                leaves.clear();
                raw.with_words(side, trees, |words| leaves = Vec::from_iter(words).join(" "));
                &leaves
            });
            hash = xxh3_64_with_seed(text.as_bytes(), hash);
            if counts_case {
                self.counts[side as usize].add(text);
            }
        }
        self.sample.add(hash);
    }
}
