//! Estimates a model from text, and writes it as ARPA, as a store, or as both.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Result, ensure};
use indicatif::HumanCount;
use serde::{Deserialize, Serialize};

use super::arpa_file::ArpaFile;
use super::store_file::{StoreFile, StoreTarget};
use super::tables::{self, TableRoom};
use super::{Event, arpa_lines, estimate, shared_folder, text};
use crate::corpus::{Column, Interner, Lengths, Part, Side, TextFile, TextOptions, check_readable};
use crate::engine::{Job, Placement, Process, Worker, workers_for};
use crate::jobs::output_parts::OutputParts;
use crate::jobs::{ProfileOption, input};
use crate::lm::compile::Renumberer;
use crate::lm::{self, Classes, CountOfCounts, Interpolator, MarkerCount, Thresholds};
use crate::support::output::{Compression, Output, check_spares};
use crate::support::progress::{self, Display, Meter};
use crate::support::resources::Resources;
use crate::support::watch::Watch;

/// Which n-grams a model has.
#[derive(Clone, Serialize, Deserialize)]
pub struct Training {
    pub(super) order: usize,
    pub(super) thresholds: Thresholds,
    /// A file of the words that are allowed.
    vocabulary: Option<(PathBuf, TextOptions)>,
    /// A file of word classes, if it is a model of those.
    classes: Option<(PathBuf, TextOptions)>,
}

impl Training {
    pub fn new(
        order: usize,
        prune: &[u64],
        vocabulary: Option<(PathBuf, TextOptions)>,
    ) -> Result<Self> {
        lm::check_order(order)?;
        Ok(Self { order, thresholds: Thresholds::new(prune, order)?, vocabulary, classes: None })
    }

    pub fn of_classes(self, classes: Option<(PathBuf, TextOptions)>) -> Result<Self> {
        ensure!(
            classes.is_none() || self.vocabulary.is_none(),
            "a model of classes has no words to limit; drop the vocabulary"
        );
        Ok(Self { classes, ..self })
    }

    /// Those that it reads beside the text.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.vocabulary.iter().chain(&self.classes).map(|file| file.0.as_path())
    }

    pub fn vocabulary(&self) -> Option<&Path> {
        self.vocabulary.as_ref().map(|file| file.0.as_path())
    }
}

#[derive(Serialize, Deserialize)]
pub struct TrainJob {
    /// One for each file of text.
    text: Vec<Part>,
    pub(super) training: Training,
    /// That of the ARPA file, if there is to be one.
    pub(super) compression: Option<Compression>,
    pub(super) has_store: bool,
    /// Present for a randomised store.
    pub(super) fingerprint_bits: Option<u32>,
    parts: OutputParts,
}

pub struct Shared {
    room: TableRoom,
    allowed: Option<Arc<Interner>>,
    classes: Option<Arc<Classes>>,
}

impl Job for TrainJob {
    const NAME: &str = "lm";
    type Shared = Shared;
    type Event = Event;
    /// What the worker's text had of markers, and the figures of each order.
    type Output = (MarkerCount, Vec<CountOfCounts>);

    fn useful_workers(&self) -> usize {
        workers_for(Part::text_bytes(&self.text))
    }

    fn prepare(&self, process: &Process) -> Result<Shared> {
        let read =
            |(path, options): &(PathBuf, _)| lm::read_vocabulary(path, *options).map(Arc::new);
        let allowed = self.training.vocabulary.as_ref().map(read).transpose()?;
        let read = |(path, options): &(PathBuf, _)| Classes::read(path, *options).map(Arc::new);
        let classes = self.training.classes.as_ref().map(read).transpose()?;
        Ok(Shared { room: TableRoom::new(&self.parts, process)?, allowed, classes })
    }

    fn run(&self, shared: &Arc<Shared>, worker: &mut Worker) -> Result<Self::Output> {
        let (markers, Shared { room, allowed, classes }) =
            (Rc::<Cell<MarkerCount>>::default(), &**shared);
        let totals = worker.run(Self::NAME, |graph| {
            let text = input::read(graph, &self.text, count_sentences);
            let (sentences, vocabulary) =
                text::number_words(text, markers.clone(), classes.clone());
            let counter = text::Ngrams::of_order(self.training.order);
            let (ngrams, vocabulary) =
                (text::count(sentences, &vocabulary, "n-grams", counter), vocabulary.value);
            let (adjusted, totals) =
                estimate::adjust_counts(ngrams, &vocabulary, &self.training, allowed.clone());
            let (numbers, routed) = estimate::interpolate(adjusted, &totals, &vocabulary, self);
            if let Some(numbers) = numbers {
                arpa_lines::write_lines(
                    numbers,
                    &vocabulary,
                    &totals.value,
                    self,
                    room.part.clone(),
                );
            }
            if let Some(routed) = routed {
                let totals = totals.value.clone();
                tables::build(routed, room, move || {
                    Arc::new(Renumberer::unigrams(&Interpolator::new(&totals).1, &vocabulary.words))
                });
            }
            totals.value
        })?;
        room.part.finish().map(|()| (markers.get(), totals.orders()))
    }
}

/// Every line is a sentence, an empty one too, but a file must have some words.
pub(super) fn count_sentences(part: &Part, lengths: &Lengths) -> Result<u64> {
    let columns = [Column::Text(Side::Target), Column::Trees(Side::Target)];
    let length = columns.into_iter().find_map(|column| lengths[column.index()]).unwrap_or_default();
    ensure!(length.filled > 0, "{} is empty; check the path", part.columns[0].name());
    Ok(length.all)
}

/// Writes an ARPA file, a store, or both. An `arpa` of `-` is stdout.
pub fn train(
    sources: &[TextFile],
    training: &Training,
    arpa: Option<&Path>,
    store: Option<StoreTarget>,
    resources: &Resources,
    profile: &ProfileOption,
) -> Result<()> {
    let inputs = || sources.iter().map(|source| source.path.as_path()).chain(training.files());
    inputs().try_for_each(|input| {
        check_readable(input).and_then(|()| resources.check_reaches(input))
    })?;
    let fingerprint_bits = lm::fingerprint_bits(store.and_then(|store| store.error_rate))?;
    let store = store.map(|store| store.path);
    ensure!(arpa != store, "the ARPA file and the store have the same name; give each its own");
    let create = |path| check_spares(path, inputs()).and_then(|()| Output::create(Some(path)));
    let shared = shared_folder(store.or(arpa));
    let (arpa, store) = (arpa.map(create).transpose()?, store.map(create).transpose()?);
    let profile = profile.create(inputs())?;
    let (placement, meter) = (Placement::new(resources)?, Arc::new(Meter::default()));
    let job = Arc::new(TrainJob {
        text: sources.iter().map(TextFile::part).collect(),
        training: training.clone(),
        compression: arpa.as_ref().map(|output| output.compression),
        has_store: store.is_some(),
        fingerprint_bits,
        parts: OutputParts::create(&placement, &shared)?,
    });
    let display = Display::start(&meter);
    let (mut arpa, mut stored) =
        (arpa.map(|it| ArpaFile::new(it, &job.parts)), StoreFile::default());
    let on_event = |event| match event {
        Event::Arpa(written) => arpa.as_mut().expect("it was asked for").add(written),
        Event::Store(piece) => stored.add(piece),
    };
    let finished =
        Watch::start(inputs()).during(|| placement.run(&job, &shared, &meter, on_event))?;
    arpa.map_or(Ok(()), ArpaFile::finish)?;
    store.map_or(Ok(()), |output| stored.write(&job.parts, output))?;
    drop(display);
    finished.outputs.iter().map(|it| it.0).fold(MarkerCount::default(), MarkerCount::plus).warn();
    describe(&finished.outputs[0].1);
    progress::note(format_args!("time: {}", meter.times()));
    profile.write(&finished.profile)
}

fn describe(orders: &[CountOfCounts]) {
    for (order, counts) in (1..).zip(orders) {
        let [one, two, more] = counts.discounts().0;
        let caveat =
            if counts.estimate().is_none() { " (fallbacks, as the text is too small)" } else { "" };
        let all = (counts.kept < counts.all).then(|| format!(" of {}", HumanCount(counts.all)));
        progress::note(format_args!(
            "{order}-grams: {}{}, discounts {one:.5} {two:.5} {more:.5}{caveat}",
            HumanCount(counts.kept),
            all.unwrap_or_default()
        ));
    }
}
