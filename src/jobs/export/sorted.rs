//! Sorts an export on the hosts.
//!
//! ```text
//! sample lines ═▶ choose ranges ┄▶ render slices ═▶ sort lines
//! ```
//!
//! A sample of the lines cuts their order into ranges of about equal size. Each line then goes to the
//! worker that sorts its range. The ranges depend on the workers, but the output does not, since the
//! lines themselves say where a compressed chunk ends.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;

use super::{ExportJob, Loaded, Piece, Text};
use crate::counts::Count;
use crate::engine::{Block, Flow, Graph, Next, Reduce, Round, Value};
use crate::export::{Chunker, Cut, sort_key};
use crate::support::output::Compression;
use crate::support::progress::Stage;

/// Having several ranges evens out the sample's errors. But the launcher must compress the chunk that
/// spans each border.
const RANGES_PER_WORKER: usize = 4;
const MAX_RANGES: usize = 4096;

/// Each worker samples so many lines from one in every so many of its slices, and keeps their starts.
const SAMPLE_LINES: usize = 256;
const SAMPLE_STRIDE: usize = 16;
const SAMPLE_BYTES: usize = 64;

/// The least key of each range but the first.
type Borders = Vec<Vec<u8>>;

pub fn build(graph: &Graph, job: &ExportJob, loaded: &Arc<Loaded>, text: &Rc<RefCell<Text>>) {
    let (ranges, skips_first_field) =
        ((RANGES_PER_WORKER * graph.context.peers).min(MAX_RANGES), job.options.sorts_after_root());
    let borders = choose_ranges(graph, loaded.clone(), ranges, skips_first_field);
    let lines = render(graph, loaded.clone(), borders, skips_first_field, text.clone());
    lines.sum_by_key("sort lines", ranges).reduce(WriteRanges {
        loaded: loaded.clone(),
        compression: job.compression,
        chunker: Chunker::default(),
        is_in_step: false,
        pieces: Vec::new(),
        text: text.clone(),
    });
}

fn choose_ranges<'s>(
    graph: &Graph<'s>,
    loaded: Arc<Loaded>,
    ranges: usize,
    skips_first_field: bool,
) -> Value<'s, Borders> {
    let (context, mut source) = (graph.context.clone(), graph.source("sample lines"));
    let (mailbox, samples) = source.mailbox();
    let mut positions = context.own_shards(loaded.all_slices).step_by(SAMPLE_STRIDE);
    context.meter.expect(Stage::Export, positions.len() as u64);
    let mut sample = Sample::new(context.index);
    source.give(move |_: &Round| {
        let Some(position) = positions.next() else {
            return mailbox.send(0, &sample.keys).map(|()| Next::Done);
        };
        let offer = |line: &[u8]| {
            sample.offer(sort_key(line, skips_first_field).0);
            Ok(())
        };
        loaded.for_each_line(position, offer).map(|_| Next::Round)
    });
    let borders = samples.receive("choose ranges").combine(move |samples: Vec<Vec<Vec<u8>>>| {
        let mut keys = samples.concat();
        keys.sort_unstable();
        let border = |range| keys.get(range * keys.len() / ranges).cloned();
        Ok(Borders::from_iter((1..ranges).filter_map(border)))
    });
    borders.receive("broadcast ranges").collect(|borders| Ok(borders.concat()))
}

/// Some keys, of which each that is offered is as likely to be kept as any other.
struct Sample {
    keys: Vec<Vec<u8>>,
    offered: usize,
    random: fastrand::Rng,
}

impl Sample {
    fn new(seed: usize) -> Self {
        Self { keys: Vec::new(), offered: 0, random: fastrand::Rng::with_seed(seed as u64) }
    }

    fn offer(&mut self, key: &[u8]) {
        let start = || key[..key.len().min(SAMPLE_BYTES)].to_vec();
        self.offered += 1;
        if self.keys.len() < SAMPLE_LINES {
            self.keys.push(start());
        } else if let Some(kept) = self.keys.get_mut(self.random.usize(..self.offered)) {
            *kept = start();
        }
    }
}

/// Gives each line as a count in the shard of its range.
fn render<'s>(
    graph: &Graph<'s>,
    loaded: Arc<Loaded>,
    borders: Value<'s, Borders>,
    skips_first_field: bool,
    text: Rc<RefCell<Text>>,
) -> Flow<'s, Block> {
    let mut source = graph.source("render slices").after(&borders.known);
    let (outbox, lines) = source.outbox();
    let (mut positions, borders) = (graph.context.own_shards(loaded.all_slices), borders.value);
    source.give(move |_: &Round| {
        let Some(position) = positions.next() else { return Ok(Next::Done) };
        let rendered = loaded.for_each_line(position, |line| {
            let (key, first_field) = sort_key(line, skips_first_field);
            let range = borders.partition_point(|border| border.as_slice() <= key);
            outbox.send(range, key, &[first_field], 1)
        })?;
        text.borrow_mut().rendered.absorb(rendered);
        Ok(Next::Round)
    });
    lines
}

struct WriteRanges {
    loaded: Arc<Loaded>,
    compression: Compression,
    chunker: Chunker,
    /// Whether the chunks now start where they would if the ranges before had been read too.
    is_in_step: bool,
    /// Those of the current range.
    pieces: Vec<Piece>,
    text: Rc<RefCell<Text>>,
}

impl WriteRanges {
    fn put(&mut self, is_chunk: bool) -> Result<()> {
        let mut lines = self.chunker.take();
        if is_chunk {
            self.compression.apply(&mut lines)?;
        }
        let is_compressed = is_chunk && self.compression != Compression::None;
        let piece = Piece::store(&self.loaded.part, &lines, is_compressed)?;
        self.pieces.push(Piece { is_chunk, ..piece });
        Ok(())
    }
}

impl Reduce for WriteRanges {
    fn add(&mut self, line: Count) -> Result<()> {
        for _ in 0..line.weight {
            if let Some(cut) = self.chunker.push(&[&line.detail, &line.key]) {
                self.put(self.is_in_step)?;
                self.is_in_step |= cut == Cut::AtLine;
            }
        }
        Ok(())
    }

    fn end_shard(&mut self, range: usize) -> Result<()> {
        self.put(false)?;
        self.is_in_step = false;
        self.text.borrow_mut().ranges.push((range, std::mem::take(&mut self.pieces)));
        Ok(())
    }
}
