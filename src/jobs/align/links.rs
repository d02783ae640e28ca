//! Gives each pair its links, and has the stored model remember them.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::summary::Outcome;
use super::text::{BatchPlace, Text};
use super::{AlignJob, Shared};
use crate::align::store::{self, Record, ShardWriter};
use crate::align::{AlignOptions, Aligner, Model, Token, write_links};
use crate::counts::Count;
use crate::engine::{Context, Next, Outbox, Reduce, Round, Source, Worker};
use crate::jobs::ordered_lines::PlacedLines;
use crate::jobs::output_parts::Stretch;
use crate::support::progress::Stage;

/// What one worker has written.
#[derive(Default, Serialize, Deserialize)]
pub struct Linked {
    pub lines: Vec<PlacedLines>,
    /// Sections of the stored model, each after its shard.
    pub shards: Vec<(usize, Stretch)>,
    pub links: u64,
    /// The pairs that kept their old links.
    pub reused: u64,
}

pub fn write(
    worker: &mut Worker,
    job: &AlignJob,
    shared: &Arc<Shared>,
    text: &Rc<Text>,
    model: Arc<Model>,
    outcome: Outcome,
) -> Result<Linked> {
    let linked = Rc::<RefCell<Linked>>::default();
    worker.context.begin(Stage::Align);
    worker.context.meter.expect(Stage::Align, text.batches.len() as u64);
    worker.run("links", |graph| {
        let mut link = graph.source("link");
        let (outbox, records) = link.outbox();
        link.give(Link {
            context: graph.context.clone(),
            shared: shared.clone(),
            text: text.clone(),
            tokens: text.tokens(&model.vocabularies),
            model,
            is_new_model: outcome != Outcome::Kept,
            options: job.options,
            aligner: Aligner::default(),
            records: shared.sections.is_some().then_some(outbox),
            linked: linked.clone(),
        });
        let (shared, linked, shard) = (shared.clone(), linked.clone(), ShardWriter::default());
        records.sum_by_key("remember links", store::SHARDS).reduce(Remember {
            shared,
            shard,
            linked,
        });
    })?;
    Ok(linked.take())
}

struct Link {
    context: Rc<Context>,
    shared: Arc<Shared>,
    text: Rc<Text>,
    tokens: Rc<[Vec<Token>; 2]>,
    model: Arc<Model>,
    is_new_model: bool,
    options: AlignOptions,
    aligner: Aligner,
    /// Absent if no model is to be stored.
    records: Option<Outbox>,
    linked: Rc<RefCell<Linked>>,
}

impl Source for Link {
    fn give(&mut self, round: &Round) -> Result<Next> {
        let batch = round.number as usize;
        let Some(&BatchPlace { corpus, order }) = self.text.batches.get(batch) else {
            return Ok(Next::Done);
        };
        let stored = self.shared.stored.as_ref().filter(|_| !self.is_new_model);
        let has_same_choice = stored.is_some_and(|it| it.options.links_as(&self.options));
        let (linked, mut lines, mut packed) =
            (&mut *self.linked.borrow_mut(), Vec::new(), Vec::new());
        self.text.for_each_pair(batch, &self.tokens, |hash, pair| {
            let Some(pair) = pair else {
                lines.push(b'\n');
                return Ok(());
            };
            let old = stored.and_then(|stored| stored.find(hash));
            let links = match old.filter(|_| has_same_choice) {
                Some(old) => {
                    linked.reused += 1;
                    old.links().collect()
                }
                None => self.aligner.links(&self.model, pair, &self.options),
            };
            linked.links += links.len() as u64;
            write_links(&links, &mut lines);
            let Some(records) = &self.records else { return Ok(()) };
            packed.clear();
            let was_trained_on = self.is_new_model || old.is_some_and(|old| old.was_trained_on);
            Record::pack(was_trained_on, &links, &mut packed);
            records.send(store::shard_of(hash), hash, &[&packed], 1)
        })?;
        linked.lines.push(self.shared.lines.write(corpus, order, &mut lines)?);
        self.context.meter.add(Stage::Align, 1);
        Ok(Next::Round)
    }
}

/// Writes each shard's distinct pairs as a section of the stored model.
struct Remember {
    shared: Arc<Shared>,
    shard: ShardWriter,
    linked: Rc<RefCell<Linked>>,
}

impl Reduce for Remember {
    fn add(&mut self, pair: Count) -> Result<()> {
        self.shard.add(&pair.key, &pair.detail);
        Ok(())
    }

    fn end_shard(&mut self, shard: usize) -> Result<()> {
        let sections = self.shared.sections.as_ref().expect("otherwise no record is sent");
        let stretch = sections.append(&std::mem::take(&mut self.shard).finish())?;
        self.linked.borrow_mut().shards.push((shard, stretch));
        Ok(())
    }
}
