//! Trains rule selection or the reordering model. [`crate::classify`] has the mathematics.
//!
//! ```text
//! files ─▶ parse ─▶ occurrences ═▶ join with the table ═▶ deal ─▶ disk ─▶ learn ◀═▶ weights
//! ```
//!
//! The first graph makes the examples once, and deals them at random to the steps of an epoch and to
//! the workers. Reordering needs no table, and so has no join. The second graph learns.

mod deal;
mod example_files;
mod join;
mod learn;
mod sample;

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::extract::{Corpus, Request};
use super::output_parts::{OutputParts, PartFile};
use crate::classify::{
    Assessment, Bundle, Choices, ExampleOptions, ModelWriter, ReorderingReport, SelectionReport,
    SplitFinder, Splits, Tally,
};
use crate::corpus::{InputLimits, Part, TreeUse};
use crate::engine::{Block, Flow, Job, Placement, Process, Worker, workers_for};
use crate::support::output::{Compression, Output};
use crate::support::progress::{self, Display, Meter};
use crate::syntax::Shape;
use crate::table::{Manifest, Table};
use example_files::Texts;
use join::OpenTable;
use learn::Learnt;

const MAX_REORDERING_EPOCHS: usize = 20;

pub struct SelectionOptions {
    pub examples: ExampleOptions,
    pub epochs: usize,
    pub max_pairs: usize,
    /// Where to write the training examples, and the held-out ones.
    pub example_files: [Option<PathBuf>; 2],
}

pub fn train_selection(
    request: &Request,
    options: &SelectionOptions,
    model: &Path,
) -> Result<SelectionReport> {
    let (table, paths) = (Table::open(&request.table)?, options.example_files.each_ref());
    let [training, held_out] =
        paths.map(|path| path.as_deref().map(|path| Output::create(Some(path))).transpose());
    let files = [training?, held_out?];
    let selection = Selection {
        table: request.table.clone(),
        manifest: table.manifest.clone(),
        examples: options.examples,
        files: files.each_ref().map(|file| Some(file.as_ref()?.compression)),
    };
    let note_epoch = |(epoch, assessment): (usize, Assessment)| {
        progress::note(format_args!(
            "epoch {epoch}: held-out accuracy {:.2}%, and {:.2}% for the most frequent rule",
            assessment.accuracy(),
            assessment.default_accuracy()
        ))
    };
    let limits = Limits { epochs: options.epochs, pairs: options.max_pairs as u64 };
    let (job, shares) = launch::<Choices>(request, Some(selection), limits, model, note_epoch)?;
    example_files::publish(files, shares.iter().map(|share| &share.texts), &job.output)?;
    let Learnt { epochs, kept, .. } = &shares[0].learnt;
    Ok(SelectionReport::new(&total(&shares), epochs, *kept))
}

pub fn train_reordering(request: &Request, model: &Path) -> Result<ReorderingReport> {
    let limits = Limits { epochs: MAX_REORDERING_EPOCHS, pairs: u64::MAX };
    let (_, shares) = launch::<Splits>(request, None, limits, model, drop)?;
    let Learnt { epochs, kept, .. } = &shares[0].learnt;
    let report = ReorderingReport::new(&total(&shares), epochs, *kept);
    progress::note(&report);
    Ok(report)
}

fn total(shares: &[Share]) -> Tally {
    let mut total = Tally::default();
    shares.iter().for_each(|share| total.absorb(&share.tally));
    total
}

/// Runs the job, and writes its model.
fn launch<B: Bundle>(
    request: &Request,
    selection: Option<Selection>,
    limits: Limits,
    model: &Path,
    mut on_epoch: impl FnMut((usize, Assessment)),
) -> Result<(Arc<ClassifyJob>, Vec<Share>)> {
    let mut writer = ModelWriter::create(model, B::KIND)?;
    let resources = &request.options.resources;
    let (placement, meter) = (Placement::new(resources)?, Arc::new(Meter::default()));
    let folder = Path::new(".").join(model.parent().unwrap_or(Path::new("")));
    let parts = request.corpora.iter().enumerate().flat_map(|(at, it)| it.files.parts(at));
    let job = Arc::new(ClassifyJob {
        corpora: request.corpora.clone(),
        parts: parts.collect(),
        input: request.input,
        limits,
        selection,
        output: OutputParts::create(&placement, &folder)?,
    });
    let display = Display::start(&meter);
    let finished = placement.run(&job, &folder, &meter, |epoch| {
        on_epoch(epoch);
        Ok(())
    })?;
    drop(display);
    let learnt = Vec::from_iter(finished.outputs.iter().map(|share| &share.learnt));
    if !learnt[0].has_held_out_pairs {
        progress::warn("too few pairs to hold any out, so the held-out figures are 0");
    }
    learn::gather_weights(&learnt, &job.output, &mut writer)?;
    writer.finish().map(|()| (job, finished.outputs))
}

#[derive(Serialize, Deserialize)]
pub struct ClassifyJob {
    corpora: Vec<Corpus>,
    /// Of all the corpora.
    parts: Vec<Part>,
    input: InputLimits,
    limits: Limits,
    /// Absent for reordering.
    selection: Option<Selection>,
    output: OutputParts,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Limits {
    epochs: usize,
    pairs: u64,
}

#[derive(Serialize, Deserialize)]
struct Selection {
    table: PathBuf,
    manifest: Manifest,
    examples: ExampleOptions,
    /// For the training examples and the held-out ones, if they are written.
    files: [Option<Compression>; 2],
}

/// What a host loads once.
pub struct Loaded {
    table: Option<Arc<OpenTable>>,
    part: Arc<PartFile>,
    /// The most that a worker's weights may take. The rest of the budget is for its batches.
    weight_memory: usize,
}

/// What one worker ends with.
#[derive(Serialize, Deserialize)]
pub struct Share {
    tally: Tally,
    texts: Texts,
    learnt: Learnt,
}

impl Job for ClassifyJob {
    const NAME: &str = "classify";
    type Shared = Loaded;
    /// An epoch's number, from 1, and its result.
    type Event = (usize, Assessment);
    type Output = Share;

    fn useful_workers(&self) -> usize {
        workers_for(Part::text_bytes(&self.parts))
    }

    fn prepare(&self, process: &Process) -> Result<Loaded> {
        Ok(Loaded {
            table: self.selection.as_ref().map(OpenTable::new).transpose()?.map(Arc::new),
            part: Arc::new(self.output.writer()?),
            weight_memory: process.resources.memory() / 2 / process.workers.len(),
        })
    }

    fn run(&self, loaded: &Arc<Loaded>, worker: &mut Worker) -> Result<Share> {
        let (tally, texts) = (Rc::<RefCell<Tally>>::default(), Rc::<RefCell<Texts>>::default());
        let learnt = if let (Some(selection), Some(table)) = (&self.selection, &loaded.table) {
            let dealt = worker.run("make examples", |graph| {
                let uses = [TreeUse::Optional, selection.manifest.settings.grammar.tree_uses()[1]];
                let sample = sample::draw(graph, self, uses);
                let split = sample.split.value.clone();
                let (bundles, examples) = join::make_examples(sample, selection, table, &tally);
                example_files::write(examples, selection.files, &loaded.part, &texts);
                deal::deal::<Choices>(bundles, split)
            })?;
            learn::learn::<Choices>(worker, dealt.take(), self.limits.epochs, loaded)?
        } else {
            let dealt = worker.run("make examples", |graph| {
                let uses = [TreeUse::Required(Shape::Dependencies), TreeUse::Dropped];
                let sample = sample::draw(graph, self, uses);
                let split = sample.split.value.clone();
                deal::deal::<Splits>(find_splits(sample, tally.clone()), split)
            })?;
            learn::learn::<Splits>(worker, dealt.take(), self.limits.epochs, loaded)?
        };
        loaded.part.finish()?;
        Ok(Share { tally: tally.take(), texts: texts.take(), learnt })
    }
}

/// Gives each pair's examples of reordering as a bundle.
fn find_splits(sample: sample::Sample<'_>, tally: Rc<RefCell<Tally>>) -> Flow<'_, Block> {
    let (mut finder, peers) = (SplitFinder::default(), sample.peers());
    sample.map("splits", move |drawn, outbox| {
        let Some(splits) = finder.of(drawn.pair, drawn.names) else { return Ok(()) };
        if !drawn.is_held_out {
            splits.count(&mut tally.borrow_mut());
        }
        deal::send(&splits, drawn.is_held_out, 1, outbox, peers)
    })
}
