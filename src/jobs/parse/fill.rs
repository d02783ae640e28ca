//! Parses the sentences that the cache lacks, and adds their trees to it.
//!
//! ```text
//! texts ─▶ hash sentences ═╗
//!                          ╠═▶ find new sentences ─▶ deal ═▶ queue ─▶ parse ─▶ cache
//! cache ─▶ read cache ═════╝
//! ```
//!
//! Dealing waits until the new sentences have been counted, since a few are not worth a parser on every
//! worker. The workers change the cache as they go, unlike those of other jobs. That is harmless, because
//! they only add trees, and it is how finished work survives a failure.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Request;
use super::cache::{Cache, Stock, Survey, next_generation};
use super::cache_file::{Writer, key_of};
use super::queue::{Queue, QueueWriter};
use super::records::{self, Detail, SHARDS};
use crate::corpus::Part;
use crate::counts::Count;
use crate::engine::{
    Block, Context, Flow, Graph, Job, Late, Mailbox, Messages, Next, Outbox, Placement, Process,
    Reduce, Replay, Round, Signal, Spool, Summable, Value, Worker,
};
use crate::jobs::input;
use crate::prepare::{BulkParser, ParserCommand, Question, text_to_parse};
use crate::support::progress::{Meter, Stage};

/// A parser takes seconds to start, so each is given at least this many sentences if there are enough.
const LEAST_SHARE: u64 = 200;

/// The most parsers, which is the most shards that the engine allows.
const MAX_PARSERS: usize = 4096;

pub struct Filled {
    /// How many sentences were new, before any host was lost.
    pub parsed: u64,
    pub stock: Stock,
}

pub fn run(
    request: &Request,
    parts: &[Part],
    cache: &Cache,
    placement: &Placement,
    meter: &Arc<Meter>,
) -> Result<Filled> {
    let next_job = || {
        Ok(Arc::new(FillJob {
            parser: request.parser.clone(),
            parts: parts.to_vec(),
            names: request.texts.iter().map(|text| text.0.display().to_string()).collect(),
            cache: cache.folder.clone(),
            files: cache.files()?,
        }))
    };
    let mut parsed = 0;
    let on_count = |new: u64| {
        parsed = parsed.max(new);
        Ok(())
    };
    let mut outputs = placement.run_resuming(next_job, &cache.folder, meter, on_count)?.outputs;
    let (workers, (Sentences { all, new }, old_files, new_files)) =
        (outputs.len(), outputs.swap_remove(0));
    let stock = Stock { old_files, new_files, new_trees: new, sentences: all, workers };
    Ok(Filled { parsed, stock })
}

#[derive(Serialize, Deserialize)]
pub struct FillJob {
    parser: ParserCommand,
    parts: Vec<Part>,
    /// The texts' names, for messages.
    names: Vec<String>,
    cache: PathBuf,
    files: Vec<String>,
}

/// Counts of distinct sentences.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Sentences {
    all: u64,
    new: u64,
}

impl Summable for Sentences {
    fn add(&mut self, other: Self) {
        self.all += other.all;
        self.new += other.new;
    }
}

impl Job for FillJob {
    const NAME: &str = "parse";
    type Shared = ();
    /// How many sentences are new.
    type Event = u64;
    /// The first worker has a survey of each old file, and the names of the new ones.
    type Output = (Sentences, Vec<Survey>, Vec<String>);

    fn useful_workers(&self) -> usize {
        const USUAL_SENTENCE_BYTES: u64 = 50;
        (Part::text_bytes(&self.parts) / USUAL_SENTENCE_BYTES / LEAST_SHARE) as usize
    }

    fn prepare(&self, _: &Process) -> Result<()> {
        Ok(())
    }

    fn run(&self, _: &Arc<()>, worker: &mut Worker) -> Result<Self::Output> {
        let (sentences, surveys, names) = worker.run(Self::NAME, |graph| {
            let texts = input::read(graph, &self.parts, records::last_line);
            let mut hash = texts.batches.unary("hash sentences");
            let ((outbox, lines), mut sentence) = (hash.outbox(), String::new());
            hash.for_each(move |batches| {
                records::lines_of(&batches).try_for_each(|(line, text)| {
                    if !text_to_parse(text, &mut sentence) {
                        return Ok(());
                    }
                    records::send_line(&outbox, &key_of(&sentence), line, sentence.as_bytes())
                })
            });
            let (cache, files) = (self.cache.clone(), self.files.clone());
            let (cached, surveys) = records::read_cache(graph, cache, files, |outbox, _, frame| {
                frame.keys.iter().try_for_each(|key| records::send_cached(outbox, key, [&[]; 2]))
            });
            let (new, sentences) = find_new(lines.concat(cached), &texts.sizes.known);
            let (queue, is_queued) = self.queue(new, &sentences);
            let names = self.parse(graph, queue, &is_queued);
            let surveys = surveys.receive("survey cache").collect(Ok).value;
            (sentences.value, surveys, names.receive("list new files").collect(Ok).value)
        })?;
        Ok((*sentences, surveys.to_vec(), names.concat()))
    }
}

/// Gives a record for the first line of each sentence that has no tree, once the texts are known to be sound.
fn find_new<'s>(
    records: Flow<'s, Block>,
    is_sound: &Signal<'s>,
) -> (Flow<'s, Block>, Value<'s, Sentences>) {
    let mut find = records.sum_by_key("find new sentences", SHARDS).after(is_sound);
    let ((outbox, new), (report, shares)) = (find.outbox(), find.mailbox());
    find.reduce(FindNew {
        is_cached: false,
        has_line: false,
        sentences: Sentences::default(),
        outbox,
        report,
    });
    (new, shares.total("count new sentences"))
}

struct FindNew {
    /// What the current key has had so far.
    is_cached: bool,
    has_line: bool,
    sentences: Sentences,
    outbox: Outbox,
    report: Mailbox<Sentences>,
}

impl Reduce for FindNew {
    fn add(&mut self, count: Count) -> Result<()> {
        if count.opens_key {
            (self.is_cached, self.has_line) = (false, false);
        }
        match Detail::unpack(&count.detail) {
            Detail::Cached(_) => self.is_cached = true,
            Detail::Line(..) if self.has_line => {}
            Detail::Line(line, sentence) => {
                self.has_line = true;
                self.sentences.add(Sentences { all: 1, new: u64::from(!self.is_cached) });
                if !self.is_cached {
                    self.outbox.send(0, &line.pack(), &[sentence], 1)?;
                }
            }
        }
        Ok(())
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.report.send(0, &self.sentences)
    }
}

/// Deals the new sentences in turn to the workers that are to run a parser, which are spread over the hosts.
struct Deal {
    context: Rc<Context>,
    sentences: Late<Sentences>,
    turn: usize,
    outbox: Outbox,
}

impl Replay for Deal {
    fn give(&mut self, blocks: &mut Spool, round: &Round) -> Result<Next> {
        let (new, workers) = (self.sentences.new, self.context.peers.min(MAX_PARSERS));
        if round.number == 0 && self.context.is_first() {
            self.context.meter.expect(Stage::RunParser, new);
            self.context.begin(Stage::RunParser);
            self.context.report(&new)?;
        }
        let parsers = ((new / LEAST_SHARE) as usize).clamp(1, workers);
        while !round.is_full() {
            let Some(block) = blocks.pop()? else { return Ok(Next::Done) };
            for record in block.records() {
                for (sentence, _) in record.counts() {
                    self.turn = (self.turn + 1) % parsers;
                    self.outbox.send(self.turn * workers / parsers, record.key, &[sentence], 1)?;
                }
            }
        }
        Ok(Next::Round)
    }
}

impl FillJob {
    /// Gives each worker its share of the new sentences, in the order of the texts.
    fn queue<'s>(
        &self,
        new: Flow<'s, Block>,
        sentences: &Value<'s, Sentences>,
    ) -> (Queue, Signal<'s>) {
        let context = new.graph().context.clone();
        let (shards, scratch) = (context.peers.min(MAX_PARSERS), context.scratch.clone());
        let mut deal = new.replay("deal").after(&sentences.known);
        let (outbox, dealt) = deal.outbox();
        deal.give(Deal {
            turn: context.index,
            context,
            sentences: sentences.value.clone(),
            outbox,
        });
        let (mut sort, queue) = (dealt.sum_by_key("queue", shards), Queue::default());
        let is_queued = sort.signal();
        sort.reduce(QueueWriter::new(&queue, &self.names, scratch));
        (queue, is_queued)
    }

    /// Each round serves the parser only for a moment, so that a worker soon learns of another's failure.
    /// The first worker is told the names of the files that were written.
    fn parse<'s>(
        &self,
        graph: &Graph<'s>,
        mut queue: Queue,
        is_queued: &Signal<'s>,
    ) -> Messages<'s, Vec<String>> {
        let (mut parser, meter) = (BulkParser::new(&self.parser), graph.context.meter.clone());
        let mut writer = Writer::new(&self.cache, next_generation(&self.files));
        let mut source = graph.source("parse").after(is_queued);
        let (mailbox, names) = source.mailbox();
        source.give(move |_: &Round| {
            let mut keep = |answers: Vec<(Question, String)>| {
                meter.add(Stage::RunParser, answers.len() as u64);
                let mut add = |(question, tree): &(Question, String)| {
                    writer.add(key_of(&question.text), tree.as_bytes())
                };
                answers.iter().try_for_each(&mut add)?;
                writer.write_if_due()
            };
            let has_more = parser.step(&mut queue, &mut keep);
            if let Ok(true) = has_more {
                return Ok(Next::Round);
            }
            let names = writer.finish();
            has_more.and(names).and_then(|names| mailbox.send(0, &names)).map(|()| Next::Done)
        });
        names
    }
}
