//! Reads an ARPA file on all the workers.
//!
//! Each process reads the 1-grams for itself. One worker then goes on through the file, since it may be
//! compressed or a pipe. It checks only the headings and counts, and deals the lines out to be parsed.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use anyhow::{Error, Result};

use crate::corpus::TextOptions;
use crate::counts::Records;
use crate::engine::{
    Block, Context, Fault, Flow, Fold, Graph, Mailbox, Next, Outbox, Process, Round, Signal, Source,
};
use crate::lm::arpa::{Chunk, LineParser, Reader};
use crate::lm::compile::NgramPacker;
use crate::lm::{Unigrams, key};
use crate::support::progress::Stage;

/// A round has several chunks, so that enough are on their way to keep many workers busy.
const CHUNKS_A_ROUND: usize = 4;

/// With this many workers, cutting the file is a fair share of reading it, and its worker parses nothing.
const MANY_WORKERS: usize = 4;

/// A file that has been read as far as its 2-grams.
pub struct ArpaInput {
    path: PathBuf,
    pub unigrams: Arc<Unigrams>,
    /// The header's, by order.
    pub counts: Vec<u64>,
    pub has_unknown: bool,
    parser: LineParser,
    /// The last worker takes this, since the first has other work of its own.
    reader: Mutex<Option<Reader>>,
}

impl ArpaInput {
    pub fn open(path: &Path, options: TextOptions, process: &Process) -> Result<Self> {
        let mut reader = Reader::open(path, options)?;
        Ok(Self {
            path: path.into(),
            unigrams: Arc::new(Unigrams::read(&mut reader)?),
            counts: reader.counts.clone(),
            has_unknown: reader.has_unknown(),
            parser: reader.parser,
            reader: Mutex::new((process.workers.end == process.peers).then_some(reader)),
        })
    }
}

/// Gives the longer n-grams under their contexts, and a signal that passes only if the file is sound.
pub fn read<'s>(
    graph: &Graph<'s>,
    input: &ArpaInput,
    has_placeholders: bool,
) -> (Flow<'s, Block>, Signal<'s>) {
    let context = &graph.context;
    context.begin(Stage::Read);
    let mut reader = None;
    if context.index + 1 == context.peers {
        context.meter.expect(Stage::Read, input.path.metadata().map_or(0, |found| found.len()));
        reader = input.reader.lock().expect("not poisoned").take();
    }
    let mut cut = graph.source("cut");
    let ((outgoing, chunks), (faults, cut_faults)) = (cut.mailbox(), cut.mailbox());
    cut.give(Cut { context: context.clone(), reader, sent: 0, metered: 0, outgoing, faults });

    let mut parse = chunks.receive("parse");
    let ((outbox, ngrams), (faults, parse_faults)) = (parse.outbox(), parse.mailbox());
    parse.each_round(Parse {
        context: context.clone(),
        path: input.path.clone(),
        parser: input.parser,
        packer: NgramPacker::new(input.unigrams.clone(), input.counts.len(), has_placeholders),
        records: Records::default(),
        outbox,
        faults,
    });
    (ngrams, cut_faults.concat(parse_faults).fail_on_first("first fault"))
}

/// `place` is the number of lines before the fault's chunk.
fn fault(place: u64, error: Error, context: &Context) -> Fault<u64> {
    Fault { place, finder: context.index, message: format!("{error:#}") }
}

struct Cut {
    context: Rc<Context>,
    reader: Option<Reader>,
    /// How many chunks have been sent, and how many bytes the meter has been told of.
    sent: usize,
    metered: u64,
    outgoing: Mailbox<Chunk>,
    faults: Mailbox<Fault<u64>>,
}

impl Source for Cut {
    fn give(&mut self, round: &Round) -> Result<Next> {
        let Some(reader) = &mut self.reader else { return Ok(Next::Done) };
        let parsers = self.context.peers - usize::from(self.context.peers >= MANY_WORKERS);
        while !reader.has_ended() && !round.is_full() {
            let (chunk, result) = reader.cut(round.target_bytes / CHUNKS_A_ROUND);
            self.outgoing.send(self.sent % parsers, &chunk)?;
            self.sent += 1;
            if let Err(error) = result {
                // It comes after every line that has been sent.
                self.faults.broadcast(&fault(u64::MAX, error, &self.context))?;
                return Ok(Next::Done);
            }
        }
        let read = reader.position().max(self.metered);
        self.context.meter.add(Stage::Read, read - std::mem::replace(&mut self.metered, read));
        Ok(if reader.has_ended() { Next::Done } else { Next::Round })
    }
}

struct Parse {
    context: Rc<Context>,
    path: PathBuf,
    parser: LineParser,
    packer: NgramPacker,
    records: Records,
    outbox: Outbox,
    faults: Mailbox<Fault<u64>>,
}

impl Fold<Vec<Chunk>> for Parse {
    fn add(&mut self, chunks: Vec<Chunk>) -> Result<()> {
        for chunk in chunks {
            self.records.clear();
            let parsed = chunk.parse(&self.parser, &self.path, |number, line| {
                self.packer.push(number, line, &mut self.records)
            });
            match parsed {
                Ok(()) => self.outbox.send_all(&self.records, key::context_shard)?,
                Err(error) => {
                    self.faults.broadcast(&fault(chunk.lines_before, error, &self.context))?
                }
            }
        }
        Ok(())
    }

    fn end_epoch(&mut self, _: bool) -> Result<()> {
        Ok(())
    }
}
