//! Aligns the words of a corpus.
//!
//! ```text
//! read ─▶ number words ─▶ each worker's text, on disk
//!
//! for each pass:  text ─▶ expect links ═▶ count word pairs ═▶ each process's next model
//!
//! text ─▶ link ─▶ lines of links
//!          ╚═▶ remember links ─▶ the stored model
//! ```
//!
//! A worker keeps the same pairs from the first graph to the last, so only counts cross the network. With a
//! stored model that is still good, the passes are left out, and a pair that it knows keeps its links.

mod combiner;
mod links;
mod summary;
mod tape;
mod text;
mod train;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::ProfileOption;
use super::ordered_lines::{LineWriter, OrderedLines};
use super::output_parts::{OutputParts, PartFile, Stretch};
use crate::align::store::{self, ShardWriter, StoredModel};
use crate::align::{AlignOptions, Model};
use crate::corpus::{CorpusFiles, Part};
use crate::engine::{Job, Placement, Process, Worker, workers_for};
use crate::support::output::{Output, check_spares};
use crate::support::progress::{Display, Meter};
use crate::support::resources::Resources;
use crate::support::watch::{Watch, changed_while_read};
use links::Linked;
use summary::{Outcome, Summary};
use text::Tally;
use train::SharedModel;

/// The budget is divided by these: for sorting, for the model while it replaces the one before, and for the
/// workers' combiners. The rest covers the vocabularies.
const SORTING_DIVISOR: u64 = 4;
const MODEL_DIVISOR: usize = 3;
const COMBINER_DIVISOR: usize = 8;

#[derive(Default)]
pub struct Request {
    /// One model is trained on them all.
    pub corpora: Vec<CorpusFiles>,
    /// A file to write for each corpus.
    pub links: Vec<PathBuf>,
    /// Where the model is stored, or is to be.
    pub model: Option<PathBuf>,
    pub training: Training,
    pub options: AlignOptions,
    pub profile: ProfileOption,
}

/// When a stored model is trained again.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Training {
    /// If the options for training have changed, or too much of the corpus is new.
    #[default]
    IfStale,
    Always,
    /// Its file is then not changed either.
    Never,
}

pub fn run(request: &Request, resources: &Resources) -> Result<Summary> {
    request.check(resources)?;
    let profile = request.profile.create(request.inputs())?;
    let (stored, watch) = (request.open_model()?, Watch::start(request.inputs()));
    let saved_path = request.model.as_deref().filter(|_| request.training != Training::Never);
    let saved = saved_path.map(|it| store::Writer::create(it, &request.options)).transpose()?;

    let memory = resources.memory();
    let for_sorting = Some(memory as u64 / SORTING_DIVISOR);
    let placement = Placement::new(&Resources { memory: for_sorting, ..resources.clone() })?;
    let shared = request.shared_folder();
    let (lines, files) = OrderedLines::create(&request.links, &placement, shared)?;
    let job = Arc::new(AlignJob {
        parts: request.corpora.iter().zip(0..).flat_map(|(it, at)| it.text_parts(at)).collect(),
        corpora: request.corpora.clone(),
        options: request.options,
        stored: request.model.clone().zip(stored.as_ref().map(|stored| stored.checksum)),
        training: request.training,
        memory,
        lines,
        sections: saved_path.map(|_| OutputParts::create(&placement, shared)).transpose()?,
    });
    let meter = Arc::new(Meter::default());
    let display = Display::start(&meter);
    let finished = watch.during(|| placement.run(&job, shared, &meter, Ok))?;
    drop(display);

    let summary = Summary::new(&finished.outputs, &request.corpora, meter.times())?;
    job.lines.finish(files, finished.outputs.iter().flat_map(|it| it.linked.lines.clone()))?;
    if let Some((writer, sections)) = saved.zip(job.sections.as_ref()) {
        save(writer, sections, &finished.outputs, stored.as_ref())?;
    }
    profile.write(&finished.profile).map(|()| summary)
}

impl Request {
    fn inputs(&self) -> impl Iterator<Item = &Path> {
        self.corpora.iter().flat_map(|corpus| corpus.paths().map(|(_, path)| path))
    }

    fn check(&self, resources: &Resources) -> Result<()> {
        self.options.check()?;
        self.corpora.iter().try_for_each(CorpusFiles::check_text)?;
        self.inputs().try_for_each(|path| resources.check_reaches(path))?;
        for links in &self.links {
            check_spares(links, self.inputs().chain(self.model.as_deref()))?;
        }
        let Some(model) = &self.model else { return Ok(()) };
        ensure!(Output::is_file(model), "{} cannot hold a model; name a file", model.display());
        check_spares(model, self.inputs())
    }

    /// The stored model, unless it is sure to be replaced.
    fn open_model(&self) -> Result<Option<StoredModel>> {
        let Some(path) = &self.model else { return Ok(None) };
        match self.training {
            Training::Never => StoredModel::open(path).map(Some),
            _ if !path.exists() => Ok(None),
            Training::Always => StoredModel::check_kind(path).map(|()| None),
            Training::IfStale => {
                StoredModel::open(path).map(|it| it.options.trains_as(&self.options).then_some(it))
            }
        }
    }

    /// A folder that every host can write in.
    fn shared_folder(&self) -> &Path {
        let first = self.links.iter().find(|path| Output::is_file(path));
        first.and_then(|path| path.parent()).filter(|it| *it != "").unwrap_or(Path::new("."))
    }
}

/// Joins the sections of the stored model. The model itself is the `old` one unless a worker has packed another.
fn save(
    mut writer: store::Writer,
    sections: &OutputParts,
    workers: &[Aligned],
    old: Option<&StoredModel>,
) -> Result<()> {
    let mut reader = sections.reader()?;
    match workers.iter().find_map(|worker| worker.packed_model) {
        Some(stretch) => writer.section(reader.read(stretch)?)?,
        None => writer.section(old.context("no model was trained")?.packed_model())?,
    }
    let mut shards = [None; store::SHARDS];
    for &(shard, stretch) in workers.iter().flat_map(|worker| &worker.linked.shards) {
        shards[shard] = Some(stretch);
    }
    for shard in shards {
        match shard {
            Some(stretch) => writer.section(reader.read(stretch)?)?,
            None => writer.section(&ShardWriter::default().finish())?,
        }
    }
    old.map_or(Ok(()), StoredModel::check)?;
    writer.finish()
}

#[derive(Serialize, Deserialize)]
pub struct AlignJob {
    corpora: Vec<CorpusFiles>,
    parts: Vec<Part>,
    options: AlignOptions,
    /// The model that the launcher found, with its checksum.
    stored: Option<(PathBuf, u64)>,
    training: Training,
    /// The whole budget of a process, as the launcher has it. So every host drops the same word pairs.
    memory: usize,
    lines: OrderedLines,
    /// Where the sections of the model to be stored go.
    sections: Option<OutputParts>,
}

/// What the workers of one process share.
pub struct Shared {
    stored: Option<StoredModel>,
    model: SharedModel,
    lines: LineWriter,
    sections: Option<PartFile>,
    /// The numbers of its workers.
    workers: std::ops::Range<usize>,
}

/// What a worker ends with.
#[derive(Serialize, Deserialize)]
pub struct Aligned {
    /// These two are the same on every worker.
    tally: Tally,
    outcome: Outcome,
    /// How many word pairs this worker dropped for want of memory, in the pass that had the most.
    dropped: u64,
    packed_model: Option<Stretch>,
    linked: Linked,
}

impl AlignJob {
    fn max_pairs(&self) -> usize {
        self.memory / MODEL_DIVISOR / Model::PAIR_BYTES
    }

    fn combiner_bytes(&self, shared: &Shared) -> usize {
        self.memory / COMBINER_DIVISOR / shared.workers.len()
    }

    fn outcome(&self, tally: &Tally) -> Outcome {
        match self.stored {
            None => Outcome::Trained,
            Some(_) if self.training == Training::Never => Outcome::Kept,
            Some(_) if tally.percent_new() > self.options.retrain_above => Outcome::Retrained,
            Some(_) => Outcome::Kept,
        }
    }
}

impl Job for AlignJob {
    const NAME: &str = "align";
    type Shared = Shared;
    type Event = ();
    type Output = Aligned;

    fn useful_workers(&self) -> usize {
        workers_for(Part::text_bytes(&self.parts))
    }

    fn prepare(&self, process: &Process) -> Result<Shared> {
        let open = |(path, checksum): &(PathBuf, u64)| {
            let stored = StoredModel::open(path)?;
            ensure!(stored.checksum == *checksum, changed_while_read(path.display()));
            Ok(stored)
        };
        Ok(Shared {
            stored: self.stored.as_ref().map(open).transpose()?,
            model: SharedModel::default(),
            lines: self.lines.writer()?,
            sections: self.sections.as_ref().map(OutputParts::writer).transpose()?,
            workers: process.workers.clone(),
        })
    }

    fn run(&self, shared: &Arc<Shared>, worker: &mut Worker) -> Result<Aligned> {
        let (text, tally) = text::read(worker, self, shared)?;
        let outcome = self.outcome(&tally);
        let (model, dropped, packed_model) = match &shared.stored {
            Some(stored) if outcome == Outcome::Kept => {
                (shared.model.after_pass(0, |_| stored.model())?, 0, None)
            }
            _ => train::train(worker, self, shared, &text)?,
        };
        let linked = links::write(worker, self, shared, &text, model, outcome)?;
        shared.stored.iter().try_for_each(StoredModel::check)?;
        shared.sections.iter().try_for_each(PartFile::finish)?;
        shared.lines.finish()?;
        Ok(Aligned { tally, outcome, dropped, packed_model, linked })
    }
}
