//! What the operators of one worker share during an update.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use anyhow::{Context as _, Result};
use serde::{Deserialize, Serialize};

use super::{Corpus, ExtractJob};
use crate::corpus::Clues;
use crate::engine::Context;
use crate::jobs::skipped::SkippedList;
use crate::table::{
    CountedCorpus, Manifest, SegmentFile, SegmentWriter, Shards, Table, TableFolder,
};

pub struct UpdateState {
    pub job: ExtractJob,
    pub context: Rc<Context>,
    /// The table that the update starts from, which may be empty.
    pub base: Table,
    /// That table with the generations that have been added so far.
    pub manifest: RefCell<Manifest>,
    pub segment: RefCell<Segment>,
    pub load: RefCell<Load>,
    pub pairs_read: Cell<u64>,
    /// What this worker has seen of each corpus.
    pub clues: RefCell<Vec<Clues>>,
    /// Only the first worker has any of these two.
    pub skipped: Rc<RefCell<SkippedList>>,
    pub warnings: RefCell<Vec<String>>,
}

/// This worker's share of the generation that is being written. The operators write it one after
/// another, so its bytes do not depend on how they were scheduled.
#[derive(Default)]
pub struct Segment {
    /// Absent until something is written, and while an operator has taken it.
    pub writer: Option<SegmentWriter>,
    pub rules: u64,
    /// How many came before it in this run.
    number: usize,
}

/// What one worker did.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Load {
    pub pairs_added: u64,
    pub pairs_removed: u64,
    pub failed_parses: u64,
    pub words: u64,
    /// Rule occurrences that it extracted.
    pub occurrences: u64,
    /// Heads whose dependency rules a limit cut short.
    pub bounded_heads: u64,
    pub bytes_received: u64,
}

#[derive(Serialize, Deserialize)]
pub struct WorkerResult {
    pub load: Load,
    /// From the first worker: the new table, and any warnings about the corpus.
    pub table: Option<(Manifest, Vec<String>)>,
}

impl UpdateState {
    pub fn new(job: &ExtractJob, context: Rc<Context>) -> Result<Self> {
        let request = &job.request;
        // A new table's shards are settled once the corpus has been read.
        let empty = || Manifest::empty(job.id, request.settings(), Shards::for_pairs(0));
        let manifest = Manifest { corpus: None, ..job.base.clone().unwrap_or_else(empty) };
        let skipped = SkippedList::in_file(request.table.join(TableFolder::NEW_REJECTS));
        Ok(Self {
            job: job.clone(),
            context,
            base: Table::open_as(&request.table, &manifest)?,
            manifest: manifest.into(),
            segment: RefCell::default(),
            load: RefCell::default(),
            pairs_read: Cell::new(0),
            clues: vec![Clues::default(); request.corpora.len()].into(),
            skipped: Rc::new(skipped.into()),
            warnings: RefCell::default(),
        })
    }

    pub fn set_pairs_read(&self, pairs: u64) {
        self.pairs_read.set(pairs);
        if self.job.base.is_none() {
            self.manifest.borrow_mut().shards = Shards::for_pairs(pairs);
        }
    }

    pub fn shards(&self) -> Shards {
        self.manifest.borrow().shards
    }

    pub fn corpus_of(&self, part: usize) -> &Corpus {
        &self.job.request.corpora[self.job.parts[part].corpus]
    }

    /// Takes the segment's writer, which must be put back.
    pub fn take_writer(&self) -> Result<SegmentWriter> {
        let segment = &mut *self.segment.borrow_mut();
        let create = || {
            SegmentWriter::create(
                &self.job.request.table,
                self.job.id,
                segment.number + 1,
                self.context.index,
            )
        };
        segment
            .writer
            .take()
            .map_or_else(create, Ok)
            .context("every worker must be able to write to the table's folder")
    }

    /// Calls `write` with the segment's writer.
    pub fn write(&self, write: impl FnOnce(&mut SegmentWriter) -> Result<()>) -> Result<()> {
        let mut writer = self.take_writer()?;
        write(&mut writer)?;
        self.segment.borrow_mut().writer = Some(writer);
        Ok(())
    }

    /// Completes and syncs the segment, if it has anything. Returns it with its number of rules.
    pub fn seal_segment(&self) -> Result<(Option<SegmentFile>, u64)> {
        let number = self.segment.borrow().number + 1;
        let Segment { writer, rules, .. } =
            self.segment.replace(Segment { number, ..Segment::default() });
        Ok((writer.map_or(Ok(None), SegmentWriter::finish)?, rules))
    }

    pub fn save_checkpoint(&self) -> Result<()> {
        if self.context.is_first() { self.context.report(&*self.manifest.borrow()) } else { Ok(()) }
    }

    pub fn result(&self) -> WorkerResult {
        let corpus = CountedCorpus {
            pairs: self.pairs_read.get(),
            skipped: self.skipped.take().tally,
            files: None,
        };
        let table = || {
            (
                Manifest { corpus: Some(corpus), ..self.manifest.borrow().clone() },
                self.warnings.take(),
            )
        };
        let load = Load { bytes_received: self.context.bytes_received(), ..self.load.take() };
        WorkerResult { load, table: self.context.is_first().then(table) }
    }
}
