//! Brings a table up to date with a corpus.
//!
//! The graph counts the *changed* pairs: those of the corpus, less those that the table has counted.
//! A pair that has gone has a negative sign, and so have its rules. A first run is an update of an empty
//! table. Each epoch adds one generation to the table, and all but the last make a checkpoint.
//!
//! Workers only write new segments. The launcher (`update`) holds the table's lock, and publishes once
//! all of them have succeeded.

mod changes;
mod compaction;
mod counting;
mod epochs;
mod naming;
mod parse;
mod plan;
mod request;
mod rules;
mod state;
mod summary;
mod update;

use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

pub use plan::why_stale;
pub use request::{Corpus, Request, RunOptions};
pub use update::update;

use super::{input, skipped};
use crate::corpus::Part;
use crate::engine::{Graph, Job, Process, Worker};
use crate::support::progress::Stage;
use crate::table::Manifest;
use state::{State, WorkerResult};

fn build(graph: &Graph, state: &Rc<State>) {
    let input = input::read(graph, &state.job.parts, Part::count_pairs);
    let corpus = changes::key_by_content(input.batches, state);
    let counted = changes::counted_pairs(graph, state);
    let changed = changes::sum_copies(corpus.concat(counted.negate()), &input.sizes, state);

    // No rule is extracted until the corpus is known to be sound, and its new words have numbers.
    let parsed = parse::parse(changed, state);
    let bad_pairs = skipped::list(parsed.skipped, "list bad pairs", &input.sizes, &state.skipped);
    let is_sound = parse::judge(parsed.clues, &bad_pairs, state);
    let numbering = naming::number(parsed.names, &is_sound, state);
    let (pairs, epoch_gate) = epochs::release(parsed.pairs, &numbering, state);

    // Nesting comes before labelling, so that only the phrase pairs that it keeps are labelled.
    let extracted = pairs.phrase_pairs().nest().label().rules();
    skipped::list(extracted.skipped, "list oversized pairs", &input.sizes, &state.skipped);

    let word_pairs = counting::count_word_pairs(extracted.pairs, state);
    let target_sides = counting::count_rules(extracted.rules, &word_pairs, state);
    let segments = counting::count_target_sides(target_sides, Stage::Write, state);
    epoch_gate.wait_for(&counting::add_generation(segments, state));
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ExtractJob {
    request: Request,
    /// Of all the corpora.
    parts: Vec<Part>,
    /// The counts to start from.
    base: Option<Manifest>,
    /// Random, and part of the name of each new segment.
    id: u64,
}

impl Job for ExtractJob {
    const NAME: &str = "extract";
    type Shared = ();
    /// A checkpoint.
    type Event = Manifest;
    type Output = WorkerResult;

    fn prepare(&self, _: &Process) -> Result<()> {
        Ok(())
    }

    fn run(&self, _: &Arc<()>, worker: &mut Worker) -> Result<WorkerResult> {
        let state = Rc::new(State::new(self, worker.context.clone())?);
        worker.run(Self::NAME, |graph| build(graph, &state))?;
        state.skipped.borrow_mut().save()?;
        compaction::run_if_due(worker, &state)?;
        Ok(state.result())
    }
}
