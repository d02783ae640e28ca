//! Trains a language model. [`crate::lm`] has the mathematics, and tells how n-grams are sharded.

mod estimate;
mod text;

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use indicatif::HumanCount;
use serde::{Deserialize, Serialize};

use super::output_parts::{OutputParts, PartFile, Stretch};
use super::{ProfileOption, input};
use crate::corpus::{Column, Lengths, Part, Side, TextFile, check_readable};
use crate::engine::{Job, Placement, Process, Worker};
use crate::lm::{CountOfCounts, arpa, check_order, key};
use crate::support::output::{Compression, Output, check_spares};
use crate::support::progress::{self, Display, Meter};
use crate::support::resources::Resources;

#[derive(Serialize, Deserialize)]
pub struct LmJob {
    /// One for each file of text.
    text: Vec<Part>,
    order: usize,
    compression: Compression,
    parts: OutputParts,
}

/// One worker's share of the model.
#[derive(Serialize, Deserialize)]
pub struct Share {
    /// Of the whole model.
    orders: Vec<CountOfCounts>,
    /// Its ARPA lines, with the shard that each stretch came from.
    lines: Vec<(usize, Stretch)>,
}

impl Job for LmJob {
    const NAME: &str = "lm";
    type Shared = PartFile;
    type Event = ();
    type Output = Share;

    fn prepare(&self, process: &Process) -> Result<PartFile> {
        self.parts.writer(process)
    }

    fn run(&self, part: &Arc<PartFile>, worker: &mut Worker) -> Result<Share> {
        let (totals, lines) = worker.run(Self::NAME, |graph| {
            let text = input::read(graph, &self.text, count_sentences);
            let (sentences, vocabulary) = text::number_words(text);
            let ngrams = text::ngrams(sentences, &vocabulary, self.order);
            let (adjusted, totals) = estimate::adjust_counts(ngrams, &vocabulary.value, self.order);
            let numbers = estimate::interpolate(adjusted, &totals);
            let lines = estimate::write_lines(
                numbers,
                vocabulary.value,
                self.order,
                self.compression,
                part.clone(),
            );
            (totals.value, lines)
        })?;
        part.finish()?;
        Ok(Share { orders: totals.orders(), lines: lines.take() })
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
    let (mut output, profile) = (Output::create(path)?, profile.create(inputs())?);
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
    let finished = placement.run(&job, &shared, &meter, Ok)?;
    write_arpa(&finished.outputs, &job.parts, &mut output)?;
    output.finish()?;
    drop(display);
    describe(&finished.outputs[0].orders);
    progress::note(format_args!("time: {}", meter.times()));
    profile.write(&finished.profile)
}

fn write_arpa(shares: &[Share], parts: &OutputParts, output: &mut Output) -> Result<()> {
    let (orders, mut lines) =
        (&shares[0].orders, Vec::from_iter(shares.iter().flat_map(|share| &share.lines)));
    lines.sort_by_key(|(shard, _)| shard);
    output.write(&mut arpa::header(orders.iter().map(|order| order.all)).into())?;
    for order in 1..=orders.len() {
        output.write(&mut arpa::heading(order).into())?;
        let of_order = lines.iter().filter(|(shard, _)| shard / key::SHARDS + 1 == order);
        parts.copy(of_order.map(|(_, stretch)| *stretch), |bytes| output.write_packed(bytes))?;
    }
    output.write(&mut arpa::FOOTER.into())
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
