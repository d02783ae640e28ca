//! Writes each line's tree, from a cache that has them all. If that is due, it writes the cache afresh too.
//!
//! ```text
//! texts ─▶ hash sentences ═╗
//!                          ╠═▶ look up trees ═▶ write trees
//! cache ─▶ read cache ═════╝
//! ```

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::cache::Plan;
use super::cache_file::{Key, Writer, key_of};
use super::records::{self, Detail, Line, SHARDS};
use crate::corpus::{Batch, Part, words};
use crate::counts::Count;
use crate::engine::{
    Block, Context, Flow, Job, Late, Mailbox, Outbox, Process, Reduce, Summable, Worker,
    workers_for,
};
use crate::jobs::input;
use crate::jobs::ordered_lines::{LineWriter, OrderedLines, PlacedLines};
use crate::prepare::text_to_parse;
use crate::support::output::CHUNK;
use crate::support::progress::Stage;
use crate::syntax::conll;

/// One worker writes each block of so many lines.
const BLOCK_LINES: u64 = 1024;

/// These stand for a line that is not sent to the parser. No sentence has either key, in practice.
const BLANK: Key = [0; 16];
const TOO_LONG: Key = [0xff; 16];

#[derive(Serialize, Deserialize)]
pub struct WriteJob {
    pub parts: Vec<Part>,
    pub lines: OrderedLines,
    pub plan: Plan,
}

/// Counts of lines.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Tally {
    pub answered: u64,
    pub failed: u64,
    /// Those with a tree, by its notation.
    pub one_line: u64,
    pub conll: u64,
}

impl Summable for Tally {
    fn add(&mut self, other: Self) {
        self.answered += other.answered;
        self.failed += other.failed;
        self.one_line += other.one_line;
        self.conll += other.conll;
    }
}

impl Job for WriteJob {
    const NAME: &str = "write trees";
    type Shared = LineWriter;
    type Event = ();
    type Output = (Tally, Vec<PlacedLines>);

    fn useful_workers(&self) -> usize {
        workers_for(Part::text_bytes(&self.parts))
    }

    fn prepare(&self, _: &Process) -> Result<LineWriter> {
        self.lines.writer()
    }

    fn run(&self, writer: &Arc<LineWriter>, worker: &mut Worker) -> Result<Self::Output> {
        let (placed, context) = (Rc::<RefCell<Vec<_>>>::default(), worker.context.clone());
        let tally = worker.run(Self::NAME, |graph| {
            let texts = input::read(graph, &self.parts, records::last_line);
            let lines = hash(texts.batches);
            let (names, are_wanted): (_, Vec<_>) = self.plan.files.iter().cloned().unzip();
            let folder = self.plan.folder.clone();
            let (cached, _) =
                records::read_cache(graph, folder, names, move |outbox, file, frame| {
                    let is_wanted = [u8::from(are_wanted[file])];
                    frame
                        .for_each(|key, tree| records::send_cached(outbox, key, [tree, &is_wanted]))
                });

            let mut look_up = lines.concat(cached).sum_by_key("look up trees", SHARDS);
            let ((outbox, trees), (report, shares)) = (look_up.outbox(), look_up.mailbox());
            look_up.reduce(LookUp::new(&self.plan, outbox, report));

            let tally = shares.total("count trees");
            let write = trees.sum_by_key("write trees", SHARDS);
            write.after(&tally.known).after(&texts.sizes.known).reduce(WriteTrees {
                context,
                last_lines: texts.sizes.value,
                tally: tally.value.clone(),
                writer: writer.clone(),
                first: None,
                text: Vec::new(),
                placed: placed.clone(),
            });
            tally.value
        })?;
        writer.finish().map(|()| (*tally, placed.take()))
    }
}

fn hash(batches: Flow<'_, Vec<(usize, Batch)>>) -> Flow<'_, Block> {
    let mut operator = batches.unary("hash sentences");
    let ((outbox, lines), mut sentence) = (operator.outbox(), String::new());
    operator.for_each(move |batches| {
        records::lines_of(&batches).try_for_each(|(line, text)| {
            let key = match text_to_parse(text, &mut sentence) {
                true => key_of(&sentence),
                false if words(text).next().is_none() => BLANK,
                false => TOO_LONG,
            };
            records::send_line(&outbox, &key, line, &[])
        })
    });
    lines
}

/// Gives each line the first tree under its key.
struct LookUp {
    /// Of the current key.
    key: Key,
    tree: Vec<u8>,
    is_cached: bool,
    is_wanted: bool,
    is_used: bool,
    /// For the trees that this run does not use, and for those that it does, which count as newer.
    new_cache: Option<[Writer; 2]>,
    tally: Tally,
    outbox: Outbox,
    report: Mailbox<Tally>,
}

impl LookUp {
    fn new(plan: &Plan, outbox: Outbox, report: Mailbox<Tally>) -> Self {
        let writers = |first: u64| [first, first + 1].map(|it| Writer::new(&plan.folder, it));
        let (key, tree, is_cached, is_wanted, is_used, tally) = Default::default();
        let new_cache = plan.rewrite.map(writers);
        Self { key, tree, is_cached, is_wanted, is_used, new_cache, tally, outbox, report }
    }

    fn end_key(&mut self) -> Result<()> {
        let is_kept = self.is_cached && (self.is_wanted || self.is_used);
        if let Some(writers) = self.new_cache.as_mut().filter(|_| is_kept) {
            writers[usize::from(self.is_used)].add(self.key, &self.tree)?;
        }
        (self.is_cached, self.is_wanted, self.is_used) = Default::default();
        self.tree.clear();
        Ok(())
    }

    fn send(&mut self, line: Line) -> Result<()> {
        ensure!(
            self.is_cached || [BLANK, TOO_LONG].contains(&self.key),
            "the parser's cache lost a tree while it was in use; run again"
        );
        self.is_used = true;
        self.tally.answered += u64::from(self.is_cached);
        match self.tree.first() {
            None => self.tally.failed += u64::from(self.key != BLANK),
            Some(&first) if first == conll::ROW as u8 => self.tally.conll += 1,
            Some(_) => self.tally.one_line += 1,
        }
        let shard = (line.text + (line.number / BLOCK_LINES) as usize) % SHARDS;
        self.outbox.send(shard, &line.pack(), &[&self.tree], 1)
    }
}

impl Reduce for LookUp {
    fn add(&mut self, count: Count) -> Result<()> {
        if count.opens_key {
            self.end_key()?;
            self.key.copy_from_slice(&count.key);
        }
        match Detail::unpack(&count.detail) {
            Detail::Line(line, _) => return self.send(line),
            Detail::Cached(added) => {
                let (&is_wanted, tree) = added.split_last().expect("the flag was sent");
                self.is_wanted |= is_wanted != 0;
                if !std::mem::replace(&mut self.is_cached, true) {
                    self.tree.extend_from_slice(tree);
                }
            }
        }
        Ok(())
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.end_key()?;
        self.new_cache.iter_mut().flatten().try_for_each(|writer| writer.finish().map(drop))?;
        self.report.send(0, &self.tally)
    }
}

struct WriteTrees {
    context: Rc<Context>,
    last_lines: Late<Vec<u64>>,
    tally: Late<Tally>,
    writer: Arc<LineWriter>,
    /// The first of the lines whose trees are in `text`.
    first: Option<Line>,
    text: Vec<u8>,
    placed: Rc<RefCell<Vec<PlacedLines>>>,
}

impl WriteTrees {
    fn write(&mut self) -> Result<()> {
        let Some(first) = self.first.take() else { return Ok(()) };
        let placed = self.writer.write(first.text, (0, first.number), &mut self.text)?;
        self.placed.borrow_mut().push(placed);
        Ok(())
    }
}

impl Reduce for WriteTrees {
    fn begin(&mut self, shards: usize) -> Result<()> {
        ensure!(
            self.tally.conll == 0 || self.tally.one_line == 0,
            "the parser gave some trees in CoNLL and others not; have it keep to one notation"
        );
        self.context.meter.expect(Stage::Write, shards as u64);
        self.context.begin(Stage::Write);
        Ok(())
    }

    fn add(&mut self, count: Count) -> Result<()> {
        let (line, block) =
            (Line::unpack(&count.key).0, |it: Line| (it.text, it.number / BLOCK_LINES));
        if self.text.len() >= CHUNK || self.first.is_some_and(|first| block(first) != block(line)) {
            self.write()?;
        }
        self.first.get_or_insert(line);
        match &count.detail[..] {
            [] if self.tally.conll > 0 => self.text.extend(b"# text =\n"),
            // Other files of the corpus may lack the blank lines at a text's end, so those stay blank.
            [] if line.number > self.last_lines[line.text] => {}
            [] => self.text.extend(b"(())"),
            [first, rows @ ..] if *first == conll::ROW as u8 => {
                self.text.extend(rows.iter().map(|it| if it == first { b'\n' } else { *it }));
                self.text.push(b'\n');
            }
            tree => self.text.extend_from_slice(tree),
        }
        self.text.push(b'\n');
        Ok(())
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        self.context.meter.add(Stage::Write, 1);
        self.write()
    }
}
