//! The end of a graph that makes a store: from distributions to tables in the workers' files.

use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;

use super::Event;
use super::store_file::Stored;
use crate::counts::Count;
use crate::engine::{Block, Context, Flow, Late, Mailbox, Messages, Outbox, Process, Reduce};
use crate::jobs::output_parts::{OutputParts, PartFile, Stretch};
use crate::lm::compile::{self, Blueprint, Built, Router, Survey, TableBuilder};
use crate::lm::{Distribution, Unigrams};
use crate::support::progress::Stage;

/// The launcher holds one stretch at a time, so none is longer than this.
const STRETCH_BYTES: usize = 2 << 20;

/// The tables that a process is building may take one part in so many of its budget.
const BUDGET_PARTS: usize = 16;

/// Where one process builds its tables and puts them.
pub struct TableRoom {
    pub part: Arc<PartFile>,
    /// For each worker.
    memory: usize,
}

impl TableRoom {
    pub fn new(parts: &OutputParts, process: &Process) -> Result<Self> {
        let memory = process.resources.memory() / BUDGET_PARTS / process.workers.len();
        Ok(Self { part: Arc::new(parts.writer()?), memory })
    }
}

/// The numbers of all the n-grams, and each worker's survey of those that it sent.
pub struct Routed<'s> {
    numbers: Flow<'s, Block>,
    surveys: Messages<'s, Survey>,
}

/// The part of an operator's logic that sends distributions on to their tables.
pub struct Sender {
    /// Present from the start until the finish.
    router: Option<Router>,
    outbox: Outbox,
    report: Mailbox<Survey>,
}

impl Sender {
    /// Takes two outputs of the operator.
    pub fn new<'s>(
        (outbox, numbers): (Outbox, Flow<'s, Block>),
        (report, surveys): (Mailbox<Survey>, Messages<'s, Survey>),
    ) -> (Self, Routed<'s>) {
        (Self { router: None, outbox, report }, Routed { numbers, surveys })
    }

    pub fn start(&mut self, router: Router) {
        self.router = Some(router);
    }

    pub fn add(&mut self, distribution: &Distribution) -> Result<()> {
        self.router.as_mut().expect("it has started").add(distribution, |record| {
            self.outbox.send_packed(record.shard, |writer| record.pack(writer))
        })
    }

    pub fn finish(&mut self) -> Result<()> {
        self.router.take().map_or(Ok(()), |router| self.report.send(0, &router.finish()))
    }
}

/// Builds the tables, and tells the launcher where they are. Only the first worker calls `unigrams`.
pub fn build(
    Routed { numbers, surveys }: Routed,
    room: &TableRoom,
    unigrams: impl Fn() -> Arc<Unigrams> + 'static,
) {
    let (context, part) = (numbers.graph().context.clone(), room.part.clone());
    let builder = TableBuilder::new(room.memory, context.scratch.clone());
    let writer = Writer { context, part };
    let first = writer.clone();
    let blueprint = surveys.receive("write words").combine(move |surveys: Vec<Survey>| {
        let survey = surveys.into_iter().reduce(Survey::plus).expect("every worker sends one");
        let (blueprint, header, words) = survey.conclude(&unigrams());
        first.write(&words, |it| Stored::Words(Box::new((header, blueprint.plan.clone())), it))?;
        Ok(blueprint)
    });
    let blueprint =
        blueprint.receive("blueprint").collect(|mut one: Vec<Blueprint>| Ok(one.remove(0)));
    let sum = numbers.sum_by_key("build tables", compile::SHARDS).after(&blueprint.known);
    sum.reduce(BuildTables { blueprint: blueprint.value, builder, writer });
}

#[derive(Clone)]
struct Writer {
    context: Rc<Context>,
    part: Arc<PartFile>,
}

impl Writer {
    fn write(&self, bytes: &[u8], describe: impl FnOnce(Vec<Stretch>) -> Stored) -> Result<()> {
        let stretches = bytes.chunks(STRETCH_BYTES).map(|it| self.part.append(it));
        self.context.report(&Event::Store(describe(stretches.collect::<Result<_>>()?)))
    }

    fn write_table(&self, table: Built, bytes: &[u8]) -> Result<()> {
        self.write(bytes, |stretches| Stored::Table(table, stretches))
    }
}

struct BuildTables {
    blueprint: Late<Blueprint>,
    builder: TableBuilder,
    writer: Writer,
}

impl Reduce for BuildTables {
    fn begin(&mut self, shards: usize) -> Result<()> {
        self.writer.context.begin(Stage::Write);
        self.writer.context.meter.expect(Stage::Write, shards as u64);
        Ok(())
    }

    #[inline]
    fn add(&mut self, count: Count) -> Result<()> {
        self.builder
            .add(count, &self.blueprint, |table, bytes| self.writer.write_table(table, bytes))
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        self.writer.context.meter.add(Stage::Write, 1);
        self.builder
            .end_shard(&self.blueprint, |table, bytes| self.writer.write_table(table, bytes))
    }
}
