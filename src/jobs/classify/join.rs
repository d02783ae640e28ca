//! Makes the examples of rule selection, by sorting the rule occurrences into the table's order.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;

use super::sample::Sample;
use super::{Selection, deal, example_files};
use crate::classify::{ExampleExtractor, Occurrences, Role, Tally};
use crate::corpus::{Interner, Names};
use crate::counts::Count;
use crate::engine::{Block, Context, Flow, Outbox, Reduce};
use crate::extract::rule;
use crate::support::progress::Stage;
use crate::table::{Collection, Shards, Table, Vocabulary};

pub struct OpenTable {
    table: Table,
    vocabulary: Vocabulary,
    numbers: Names<Interner>,
}

impl OpenTable {
    pub(super) fn new(selection: &Selection) -> Result<Self> {
        let table = Table::open_as(&selection.table, &selection.manifest)?;
        let vocabulary = table.vocabulary()?;
        Ok(Self { numbers: Names(vocabulary.0.each_ref().map(Interner::of)), table, vocabulary })
    }
}

/// Returns the bundles, and the text of any examples that are to be written.
pub(super) fn make_examples<'s>(
    sample: Sample<'s>,
    selection: &Selection,
    open: &Arc<OpenTable>,
    tally: &Rc<RefCell<Tally>>,
) -> (Flow<'s, Block>, Flow<'s, Block>) {
    let (shards, is_written) =
        (open.table.shards(Collection::Rules), selection.files.map(|file| file.is_some()));
    let (mut finder, known) =
        (Occurrences::new(open.table.grammar(), &open.vocabulary), open.clone());
    let occurrences = sample.map("occurrences", move |drawn, outbox| {
        let place = is_written[usize::from(drawn.is_held_out)].then_some(drawn.hash);
        let pair = (drawn.pair, drawn.domain, Role { is_held_out: drawn.is_held_out, place });
        finder.of(pair, [drawn.names, &known.numbers], |key, detail| {
            outbox.send(Shards::pick(rule::route(key), shards), key, &[detail], 1)
        })
    });
    let context = occurrences.graph().context.clone();
    let mut join = occurrences.sum_by_key("join with the table", shards);
    let ((to_bundles, bundles), (to_texts, texts)) = (join.outbox(), join.outbox());
    let maker = ExampleExtractor::new(&open.table, selection.examples, is_written.contains(&true));
    let (open, tally) = (open.clone(), tally.clone());
    join.reduce(Join { context, open, maker, tally, to_bundles, to_texts });
    (bundles, texts)
}

struct Join {
    context: Rc<Context>,
    open: Arc<OpenTable>,
    maker: ExampleExtractor,
    tally: Rc<RefCell<Tally>>,
    to_bundles: Outbox,
    to_texts: Outbox,
}

impl Join {
    fn end_group(&mut self) -> Result<()> {
        let ([training, held_out], peers) = (self.maker.end(), self.context.peers);
        let outbox = &self.to_bundles;
        training.iter().try_for_each(|it| deal::send(it, false, it.repeats, outbox, peers))?;
        held_out.iter().try_for_each(|it| deal::send(it, true, 1, outbox, peers))
    }
}

impl Reduce for Join {
    fn begin(&mut self, shards: usize) -> Result<()> {
        self.context.meter.expect(Stage::Join, shards as u64);
        self.context.begin(Stage::Join);
        Ok(())
    }

    fn add(&mut self, count: Count) -> Result<()> {
        if count.opens_key {
            self.end_group()?;
            self.maker.begin(&count.key, &self.open.table, &self.open.vocabulary)?;
        }
        self.maker.add(&count.detail, count.weight as u64, |role, text| {
            example_files::send(role, text, count.weight, &self.to_texts)
        })
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        self.context.meter.add(Stage::Join, 1);
        self.end_group()
    }

    fn end_epoch(&mut self) -> Result<()> {
        *self.tally.borrow_mut() = self.maker.tally;
        Ok(())
    }
}
