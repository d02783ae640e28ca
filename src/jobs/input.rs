//! Reads parallel files on all the workers. Every graph that takes text starts with this.
//!
//! ```text
//! count sentences ─▶ cut ─▶ join ─▶ batches
//! ```
//!
//! The reader of a section only cuts it into chunks, and sends each to the owner of its batch. That
//! worker gets the same sentences of every column, and does the rest. All the chunks of a batch are sent
//! in the same round, so a batch is whole once its round has ended, and the columns keep in step.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use anyhow::{Error, Result, ensure};
use serde::{Deserialize, Serialize};

use super::sections::{self, Opener, Section};
use crate::corpus::{BATCH_SENTENCES, Batch, Chunk, Cutter, FileId, Lengths, Offset, Part};
use crate::engine::{
    Context, Fault, Flow, Fold, Graph, Late, Mailbox, Messages, Next, Port, Round, Signal, Source,
    Value,
};
use crate::support::progress::Stage;

/// What reading gives.
pub struct Input<'s> {
    /// Each with the position of its part.
    pub batches: Flow<'s, Vec<(usize, Batch)>>,
    /// How many sentences each part has. That is known only if all the files were sound.
    pub sizes: Value<'s, Vec<u64>>,
}

/// Turns the lengths of a part's columns into its number of sentences, or says what is wrong.
pub type Measure = fn(&Part, &Lengths) -> Result<u64>;

/// A fault's part, batch and file, and how many lines come before it.
type FaultPlace = (usize, u64, FileId, u64);

/// The lengths that one worker saw, by part.
type SeenLengths = BTreeMap<usize, Lengths>;

pub fn read<'s>(graph: &Graph<'s>, parts: &[Part], measure: Measure) -> Input<'s> {
    let reading = Rc::new(Reading::new(parts, graph.context.clone()));
    let counts = count_sentences(graph, &reading);

    let mut cut = graph.source("cut").after(&counts.known);
    let ((outgoing, chunks), (faults, cut_faults)) = (cut.mailbox(), cut.mailbox());
    let (waiting, open, opener) = Default::default();
    cut.give(Cut {
        reading: reading.clone(),
        counts: counts.value,
        waiting,
        open,
        opener,
        outgoing,
        faults,
    });

    let mut join = chunks.receive("join");
    let ((port, batches), (faults, join_faults), (report, lengths)) =
        (join.port(), join.mailbox(), join.mailbox());
    join.each_round(Join {
        reading: reading.clone(),
        lengths: BTreeMap::new(),
        port,
        faults,
        report,
    });

    let is_sound = cut_faults.concat(join_faults).fail_on_first("first fault");
    Input { batches, sizes: compare_lengths(lengths, &is_sound, reading, measure) }
}

/// Who reads what, and when.
struct Reading {
    context: Rc<Context>,
    parts: Vec<Part>,
    sections: Vec<Section>,
    /// The parts are read in *waves* of this many, which is enough to give every worker a file.
    wave: usize,
}

impl Reading {
    /// The rounds that are set aside for a wave. A longer one only overlaps the next.
    const WAVE_ROUNDS: u64 = 1 << 20;
    /// So many waves fit in an epoch.
    const MAX_WAVES: usize = 1 << 18;

    fn new(parts: &[Part], context: Rc<Context>) -> Self {
        let columns = parts.iter().map(|part| part.columns.len()).max().unwrap_or(1);
        let wave = context.peers.div_ceil(columns).max(parts.len().div_ceil(Self::MAX_WAVES));
        Self {
            sections: sections::divide(parts, context.peers),
            parts: parts.to_vec(),
            context,
            wave,
        }
    }

    /// The positions of the sections that this worker reads.
    fn own_sections(&self) -> impl Iterator<Item = usize> + use<> {
        self.context.own_shards(self.sections.len())
    }

    /// How many of a part's batches a round has. A wave's parts together have one for each worker.
    fn batches_a_round(&self, part: usize) -> u64 {
        let first = part - part % self.wave;
        self.context.peers.div_ceil(self.wave.min(self.parts.len() - first)) as u64
    }

    fn round_of(&self, part: usize, batch: u64) -> u64 {
        (part / self.wave) as u64 * Self::WAVE_ROUNDS + batch / self.batches_a_round(part)
    }

    fn owner_of(&self, part: usize, batch: u64) -> usize {
        ((part as u64 * self.batches_a_round(part) + batch) % self.context.peers as u64) as usize
    }

    fn size_of(&self, section: &Section) -> u64 {
        let file = self.parts[section.part].file(section.file);
        let whole = || file.path.metadata().map_or(0, |found| found.len());
        section.range.as_ref().map_or_else(whole, |range| range.end - range.start)
    }

    fn fault(&self, part: usize, file: FileId, at: Offset, error: Error) -> Fault<FaultPlace> {
        let place = (part, at.sentences / BATCH_SENTENCES, file, at.lines);
        Fault { place, finder: self.context.index, message: format!("{error:#}") }
    }
}

/// Tells every worker how many lines and sentences each section has, unless it is a column's last. A
/// fault only ends the count here, and is reported when the section is cut and its place is known.
fn count_sentences<'s>(graph: &Graph<'s>, reading: &Rc<Reading>) -> Value<'s, Vec<Offset>> {
    let (reading, all) = (reading.clone(), reading.sections.len());
    let (mut own, mut opener, mut counts) = (reading.own_sections(), Opener::default(), Vec::new());
    let mut source = graph.source("count sentences");
    let (mailbox, shares) = source.mailbox();
    reading.context.begin(Stage::Read);
    source.give(move |_: &Round| {
        let Some(index) = own.next() else {
            return mailbox.broadcast(&counts).map(|()| Next::Done);
        };
        let section = &reading.sections[index];
        reading.context.meter.expect(Stage::Read, reading.size_of(section));
        if !section.is_last {
            let cutter = opener.open(&reading.parts, section, Offset::default());
            counts.push((index, cutter.map(Cutter::skip_all).unwrap_or_default()));
        }
        Ok(Next::Round)
    });
    shares.receive("sentence counts").collect(move |shares: Vec<Vec<(usize, Offset)>>| {
        let mut counts = vec![Offset::default(); all];
        shares.into_iter().flatten().for_each(|(index, count)| counts[index] = count);
        Ok(counts)
    })
}

#[derive(Serialize, Deserialize)]
struct PartChunk {
    part: usize,
    chunk: Chunk,
}

/// A section that this worker has to read.
struct Pending {
    section: usize,
    start: Offset,
    /// The round of its next chunk.
    round: u64,
    /// How many of its bytes the meter has been told of.
    metered: u64,
}

struct Cut {
    reading: Rc<Reading>,
    counts: Late<Vec<Offset>>,
    /// In order of round.
    waiting: VecDeque<Pending>,
    open: Vec<(Pending, Cutter)>,
    opener: Opener,
    outgoing: Mailbox<PartChunk>,
    faults: Mailbox<Fault<FaultPlace>>,
}

impl Source for Cut {
    fn give(&mut self, round: &Round) -> Result<Next> {
        let reading = self.reading.clone();
        if round.number == 0 {
            self.plan();
        }
        while let Some(task) = self.waiting.pop_front_if(|task| task.round <= round.number) {
            let section = &reading.sections[task.section];
            match self.opener.open(&reading.parts, section, task.start) {
                Ok(cutter) => self.open.push((task, cutter)),
                Err(error) => self.faults.broadcast(&reading.fault(
                    section.part,
                    section.file,
                    task.start,
                    error,
                ))?,
            }
        }
        for (mut task, mut cutter) in std::mem::take(&mut self.open) {
            let Section { part, file, .. } = reading.sections[task.section];
            match self.cut_round(&mut task, &mut cutter, round.number) {
                Ok(true) => self.open.push((task, cutter)),
                Ok(false) => {}
                Err(error) => {
                    self.faults.broadcast(&reading.fault(part, file, cutter.offset(), error))?
                }
            }
        }
        let tasks = self.open.iter().map(|(task, _)| task).chain(self.waiting.front());
        Ok(tasks.map(|task| task.round).min().map_or(Next::Done, Next::RoundNumber))
    }
}

impl Cut {
    fn plan(&mut self) {
        let (reading, starts) =
            (&self.reading, sections::starts(&self.reading.sections, &self.counts));
        self.waiting.extend(reading.own_sections().map(|section| {
            let (part, start) = (reading.sections[section].part, starts[section]);
            Pending {
                section,
                start,
                round: reading.round_of(part, start.sentences / BATCH_SENTENCES),
                metered: 0,
            }
        }));
        self.waiting.make_contiguous().sort_by_key(|task| task.round);
    }

    /// Sends a section's chunks of this round. Returns whether it may have more.
    fn cut_round(&self, task: &mut Pending, cutter: &mut Cutter, round: u64) -> Result<bool> {
        let (reading, section) = (&self.reading, &self.reading.sections[task.section]);
        let has_more = loop {
            let (part, batch) = (section.part, cutter.offset().sentences / BATCH_SENTENCES);
            task.round = reading.round_of(part, batch);
            if task.round > round {
                break true;
            }
            let Some(chunk) = cutter.cut((batch + 1) * BATCH_SENTENCES)? else { break false };
            self.outgoing.send(reading.owner_of(part, batch), &PartChunk { part, chunk })?;
        };
        let read = match &section.range {
            Some(range) => u64::from(!has_more) * (range.end - range.start),
            None => cutter.position().max(task.metered),
        };
        reading.context.meter.add(Stage::Read, read - std::mem::replace(&mut task.metered, read));
        let counted = task.start.sentences + self.counts[task.section].sentences;
        ensure!(
            has_more || section.is_last || cutter.offset().sentences == counted,
            "{} changed while it was being read; run again",
            reading.parts[section.part].file(section.file).path.display()
        );
        Ok(has_more)
    }
}

struct Join {
    reading: Rc<Reading>,
    lengths: SeenLengths,
    port: Port<(usize, Batch)>,
    faults: Mailbox<Fault<FaultPlace>>,
    report: Mailbox<SeenLengths>,
}

impl Fold<Vec<PartChunk>> for Join {
    fn add(&mut self, mut chunks: Vec<PartChunk>) -> Result<()> {
        let batch_of = |it: &PartChunk| (it.part, it.chunk.start.sentences / BATCH_SENTENCES);
        chunks.sort_by_key(batch_of);
        for chunks in chunks.chunk_by(|a, b| batch_of(a) == batch_of(b)) {
            let (position, index) = batch_of(&chunks[0]);
            let part = &self.reading.parts[position];
            let (mut batch, lengths) =
                (Batch::new(part, index), self.lengths.entry(position).or_default());
            for PartChunk { chunk, .. } in chunks {
                if let Err(error) = batch.add(part, chunk, lengths) {
                    self.faults.broadcast(&self.reading.fault(
                        position,
                        chunk.file,
                        chunk.start,
                        error,
                    ))?;
                }
            }
            self.port.give((position, batch));
        }
        Ok(())
    }

    fn end_epoch(&mut self, _: bool) -> Result<()> {
        self.report.send(0, &self.lengths)
    }
}

/// A fault makes a file look short, so the lengths are compared only once there is known to be none.
fn compare_lengths<'s>(
    seen: Messages<'s, SeenLengths>,
    is_sound: &Signal<'s>,
    reading: Rc<Reading>,
    measure: Measure,
) -> Value<'s, Vec<u64>> {
    let sizes =
        seen.receive("compare lengths").after(is_sound).combine(move |seen: Vec<SeenLengths>| {
            let mut all: Vec<_> = reading.parts.iter().map(Part::no_lengths).collect();
            for (part, lengths) in seen.into_iter().flatten() {
                for (sum, length) in all[part].iter_mut().zip(lengths) {
                    length
                        .into_iter()
                        .for_each(|length| sum.get_or_insert_default().absorb(length));
                }
            }
            reading.parts.iter().zip(&all).map(|(part, lengths)| measure(part, lengths)).collect()
        });
    sizes.receive("sizes").collect(|sizes: Vec<Vec<u64>>| Ok(sizes.concat()))
}
