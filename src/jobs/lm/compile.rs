//! Makes a store from an ARPA file.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::arpa_input::{self, ArpaInput};
use super::store_file::{StoreFile, StoreTarget};
use super::tables::{self, Routed, Sender, TableRoom};
use super::{Event, shared_folder};
use crate::corpus::{Part, TextFile, TextOptions, check_readable};
use crate::counts::Count;
use crate::engine::{
    Block, Context, Flow, Job, Placement, Process, Reduce, Signal, Worker, workers_for,
};
use crate::jobs::ProfileOption;
use crate::jobs::output_parts::OutputParts;
use crate::lm::compile::{Completer, Findings, Plan, Router};
use crate::lm::{self, arpa, key};
use crate::support::fingerprint::is_rereadable;
use crate::support::output::{Output, check_spares};
use crate::support::progress::{Display, Meter, Stage};
use crate::support::resources::Resources;
use crate::support::watch::Watch;

#[derive(Serialize, Deserialize)]
pub struct CompileJob {
    arpa: PathBuf,
    options: TextOptions,
    /// Present for a randomised store.
    fingerprint_bits: Option<u32>,
    /// Whether to do the extra sorting that a file needs if it lacks some contexts.
    has_placeholders: bool,
    parts: OutputParts,
}

impl Job for CompileJob {
    const NAME: &str = "lm compile";
    type Shared = (ArpaInput, TableRoom);
    type Event = Event;
    /// Of the worker's n-grams, and whether the model has an unknown word.
    type Output = (Findings, bool);

    fn useful_workers(&self) -> usize {
        workers_for(Part::text_bytes(&[TextFile::text(self.arpa.clone(), self.options).part()]))
    }

    fn prepare(&self, process: &Process) -> Result<Self::Shared> {
        let input = ArpaInput::open(&self.arpa, self.options, process)?;
        Ok((input, TableRoom::new(&self.parts, process)?))
    }

    fn run(&self, shared: &Arc<Self::Shared>, worker: &mut Worker) -> Result<Self::Output> {
        let ((input, room), findings) = (&**shared, Rc::<Cell<Findings>>::default());
        worker.run(Self::NAME, |graph| {
            let (ngrams, is_sound) = arpa_input::read(graph, input, self.has_placeholders);
            let plan = Plan::new(&input.counts, self.fingerprint_bits);
            let routed = complete(ngrams, &is_sound, input, plan, findings.clone());
            let unigrams = input.unigrams.clone();
            tables::build(routed, room, move || unigrams.clone());
        })?;
        room.part.finish().map(|()| (findings.take(), input.has_unknown))
    }
}

/// Adds the n-grams that the file only implies, and sends them all on to their tables.
fn complete<'s>(
    ngrams: Flow<'s, Block>,
    is_sound: &Signal<'s>,
    input: &ArpaInput,
    plan: Plan,
    findings: Rc<Cell<Findings>>,
) -> Routed<'s> {
    let context = ngrams.graph().context.clone();
    let mut sum = ngrams.sum_by_key("complete", key::SHARDS).after(is_sound);
    let (mut sender, routed) = Sender::new(sum.outbox(), sum.mailbox());
    sender.start(Router::new(plan, input.unigrams.words.names.len()));
    let completer = Completer::new(input.unigrams.clone(), input.counts.len());
    sum.reduce(Complete { context, completer, sender, findings });
    routed
}

struct Complete {
    context: Rc<Context>,
    completer: Completer,
    sender: Sender,
    findings: Rc<Cell<Findings>>,
}

impl Reduce for Complete {
    fn begin(&mut self, shards: usize) -> Result<()> {
        self.context.begin(Stage::Join);
        self.context.meter.expect(Stage::Join, shards as u64);
        Ok(())
    }

    #[inline]
    fn add(&mut self, count: Count) -> Result<()> {
        self.completer.add(count, |distribution| self.sender.add(distribution))
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        self.context.meter.add(Stage::Join, 1);
        self.completer.close(0, |distribution| self.sender.add(distribution))
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.findings.set(std::mem::take(&mut self.completer.findings));
        self.sender.finish()
    }
}

pub fn compile(
    arpa: &Path,
    options: TextOptions,
    store: StoreTarget,
    resources: &Resources,
    profile: &ProfileOption,
) -> Result<()> {
    let fingerprint_bits = lm::fingerprint_bits(store.error_rate)?;
    check_readable(arpa).and_then(|()| resources.check_reaches(arpa))?;
    check_spares(store.path, [arpa])?;
    let (output, profile) = (Output::create(Some(store.path))?, profile.create([arpa])?);
    let (placement, shared) = (Placement::new(resources)?, shared_folder(Some(store.path)));
    // A pipe cannot be read again if it turns out to need them.
    let (mut has_placeholders, watch) = (!is_rereadable(arpa), Watch::start([arpa]));
    loop {
        let (parts, meter) =
            (OutputParts::create(&placement, &shared)?, Arc::new(Meter::default()));
        let job = Arc::new(CompileJob {
            arpa: arpa.into(),
            options,
            fingerprint_bits,
            has_placeholders,
            parts,
        });
        let (_display, mut stored) = (Display::start(&meter), StoreFile::default());
        let on_event = |event| match event {
            Event::Store(piece) => stored.add(piece),
            Event::Arpa(_) => unreachable!("this job writes no ARPA"),
        };
        let finished = watch.during(|| placement.run(&job, &shared, &meter, on_event))?;
        let has_unknown = finished.outputs[0].1;
        let findings =
            finished.outputs.into_iter().map(|it| it.0).fold(Findings::default(), Findings::plus);
        findings.check(arpa)?;
        if findings.orphans == 0 || has_placeholders {
            arpa::warn_of_gaps(arpa, has_unknown, findings.orphans);
            stored.write(&job.parts, output)?;
            return profile.write(&finished.profile);
        }
        has_placeholders = true;
    }
}
