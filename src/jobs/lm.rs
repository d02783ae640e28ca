//! Trains a language model. [`crate::lm`] has the mathematics, and tells how n-grams are sharded.

mod arpa_file;
mod estimate;
mod text;

use std::cell::Cell;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Result, ensure};
use indicatif::HumanCount;
use serde::{Deserialize, Serialize};

use super::output_parts::{OutputParts, PartFile};
use super::{ProfileOption, input};
use crate::corpus::{Column, Lengths, Part, Side, TextFile, check_readable};
use crate::engine::{Job, Placement, Process, Worker};
use crate::lm::{CountOfCounts, MarkerCount, check_order};
use crate::support::output::{Compression, Output, check_spares};
use crate::support::progress::{self, Display, Meter};
use crate::support::resources::Resources;
use crate::support::watch::Watch;
use arpa_file::{ArpaFile, Written};

#[derive(Serialize, Deserialize)]
pub struct LmJob {
    /// One for each file of text.
    text: Vec<Part>,
    order: usize,
    compression: Compression,
    parts: OutputParts,
}

impl Job for LmJob {
    const NAME: &str = "lm";
    type Shared = PartFile;
    type Event = Written;
    /// Of the text that the worker read.
    type Output = MarkerCount;

    fn prepare(&self, process: &Process) -> Result<PartFile> {
        self.parts.writer(process)
    }

    fn run(&self, part: &Arc<PartFile>, worker: &mut Worker) -> Result<MarkerCount> {
        let markers = Rc::<Cell<MarkerCount>>::default();
        worker.run(Self::NAME, |graph| {
            let text = input::read(graph, &self.text, count_sentences);
            let (sentences, vocabulary) = text::number_words(text, markers.clone());
            let ngrams = text::ngrams(sentences, &vocabulary, self.order);
            let (adjusted, totals) = estimate::adjust_counts(ngrams, &vocabulary.value, self.order);
            let numbers = estimate::interpolate(adjusted, &totals);
            estimate::write_lines(numbers, vocabulary.value, totals.value, self, part.clone());
        })?;
        part.finish().map(|()| markers.get())
    }
}

/// Every line is a sentence, an empty one too, but a file must have some words.
fn count_sentences(part: &Part, lengths: &Lengths) -> Result<u64> {
    let columns = [Column::Text(Side::Target), Column::Trees(Side::Target)];
    let length = columns.into_iter().find_map(|column| lengths[column.index()]).unwrap_or_default();
    ensure!(length.filled > 0, "{} is empty; check the path", part.columns[0].name());
    Ok(length.all)
}

/// Writes an ARPA file to `path`, or to stdout.
pub fn train(
    sources: &[TextFile],
    order: usize,
    path: Option<&Path>,
    resources: &Resources,
    profile: &ProfileOption,
) -> Result<()> {
    check_order(order)?;
    let inputs = || sources.iter().map(|source| source.path.as_path());
    inputs().try_for_each(|input| {
        check_readable(input).and_then(|()| resources.check_reaches(input))
    })?;
    path.iter().try_for_each(|path| check_spares(path, inputs()))?;
    let (output, profile) = (Output::create(path)?, profile.create(inputs())?);
    let (placement, meter) = (Placement::new(resources)?, Arc::new(Meter::default()));
    let folder =
        path.filter(|path| Output::is_file(path)).and_then(Path::parent).unwrap_or(Path::new(""));
    let shared = Path::new(".").join(folder);
    let (text, parts) =
        (sources.iter().map(TextFile::part).collect(), OutputParts::create(&placement, &shared)?);
    let (job, display) = (
        Arc::new(LmJob { text, order, compression: output.compression, parts }),
        Display::start(&meter),
    );
    let mut file = ArpaFile::new(output, &job.parts);
    let finished = Watch::start(inputs())
        .during(|| placement.run(&job, &shared, &meter, |written| file.add(written)))?;
    let orders = file.finish()?;
    drop(display);
    finished.outputs.into_iter().fold(MarkerCount::default(), MarkerCount::plus).warn();
    describe(&orders);
    progress::note(format_args!("time: {}", meter.times()));
    profile.write(&finished.profile)
}

fn describe(orders: &[CountOfCounts]) {
    for (order, counts) in (1..).zip(orders) {
        let [one, two, more] = counts.discounts().0;
        let caveat =
            if counts.estimate().is_none() { " (fallbacks, as the text is too small)" } else { "" };
        progress::note(format_args!(
            "{order}-grams: {}, discounts {one:.5} {two:.5} {more:.5}{caveat}",
            HumanCount(counts.all)
        ));
    }
}
