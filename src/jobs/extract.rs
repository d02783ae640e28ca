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

use super::input::{self, Input};
use super::skipped;
use crate::corpus::Part;
use crate::engine::{Block, EpochGate, Flow, Graph, Job, Process, Value, Worker, workers_for};
use crate::support::progress::Stage;
use crate::table::Manifest;
use changes::{counted_pairs, key_by_content, sum_copies};
use counting::{add_generation, count_rules, count_target_sides, count_word_pairs};
use epochs::ChangedPair;
use rules::{Pairs, RuleFlows};
use state::{UpdateState, WorkerResult};

/// Streams the changed pairs through phrase-pair enumeration, nesting, SAMT labelling and counting, with
/// every step shared among the workers.
fn build(graph: &Graph, state: &Rc<UpdateState>) {
    let Input { batches, sizes } = input::read(graph, &state.job.parts, Part::count_pairs);
    let (corpus, counted) = (key_by_content(batches, state), counted_pairs(graph, state));
    let changed = sum_copies(corpus.concat(counted.negate()), &sizes, state);
    let (pairs, next_epoch) = parse_and_check(changed, &sizes, state);

    // Nesting comes before labelling, so that only the phrase pairs that it keeps are labelled.
    let RuleFlows { rules, pairs, skipped } = pairs.phrase_pairs().nest().label().rules();

    let word_pairs = count_word_pairs(pairs, state);
    let target_sides = count_rules(rules, &word_pairs, state);
    let segments = count_target_sides(target_sides, Stage::Write, state);
    next_epoch.wait_for(&add_generation(segments, state));
    skipped::list(skipped, "list oversized pairs", &sizes, &state.skipped);
}

/// Lets no pair go on until the corpus is known to be sound, and its new words have numbers.
fn parse_and_check<'s>(
    changed: Flow<'s, Block>,
    sizes: &Value<'s, Vec<u64>>,
    state: &Rc<UpdateState>,
) -> (Pairs<'s, ChangedPair>, EpochGate<'s>) {
    let parsed = parse::parse(changed, state);
    let bad_pairs = skipped::list(parsed.skipped, "list bad pairs", sizes, &state.skipped);
    let is_sound = parse::judge(parsed.clues, &bad_pairs, state);
    let numbering = naming::number(parsed.names, &is_sound, state);
    epochs::release(parsed.pairs, &numbering, state)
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

    fn useful_workers(&self) -> usize {
        // All that the table holds may have to be retracted or compacted.
        let counted = self.base.as_ref().map_or(0, Manifest::bytes);
        workers_for(Part::text_bytes(&self.parts).max(counted))
    }

    fn prepare(&self, _: &Process) -> Result<()> {
        Ok(())
    }

    fn run(&self, _: &Arc<()>, worker: &mut Worker) -> Result<WorkerResult> {
        let state = Rc::new(UpdateState::new(self, worker.context.clone())?);
        worker.run(Self::NAME, |graph| build(graph, &state))?;
        state.skipped.borrow_mut().save()?;
        compaction::run_if_due(worker, &state)?;
        Ok(state.result())
    }
}
