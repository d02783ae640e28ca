//! Values that one worker addresses to another. Each is serialised into a block of its own.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::rc::Rc;

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;
use timely::dataflow::operators::Capability;

use super::inlet::{Arrival, Inlet};
use super::operator::{Operator, Parts, Unsent, advance, least};
use super::time::{Time, end_of};
use super::{Block, Context, Flow, Fold, unary};

/// Where an operator's logic puts messages.
pub struct Mailbox<T> {
    context: Rc<Context>,
    blocks: Rc<RefCell<Vec<Block>>>,
    message: PhantomData<T>,
}

impl<T: Serialize> Mailbox<T> {
    pub fn send(&self, to: usize, message: &T) -> Result<()> {
        self.blocks.borrow_mut().push(Block { to, bytes: self.pack(message)? });
        Ok(())
    }

    /// Sends it to every worker, this one included.
    pub fn broadcast(&self, message: &T) -> Result<()> {
        let bytes = self.pack(message)?;
        let copies = (0..self.context.peers).map(|to| Block { to, bytes: bytes.clone() });
        self.blocks.borrow_mut().extend(copies);
        Ok(())
    }

    fn pack(&self, message: &T) -> Result<Vec<u8>> {
        Ok(postcard::to_stdvec(&(self.context.index, message))?)
    }
}

impl Unsent for Vec<Block> {
    type Container = Block;

    fn take_round(&mut self, give: &mut dyn FnMut(Block)) -> Result<usize> {
        let bytes = self.waiting_bytes();
        self.drain(..).for_each(give);
        Ok(bytes)
    }

    fn waiting_bytes(&self) -> usize {
        self.iter().map(|block| block.bytes.len()).sum()
    }
}

/// An edge that carries messages.
pub struct Messages<'s, T>(Flow<'s, Block>, PhantomData<T>);

impl<'s, Input> Operator<'s, Input> {
    /// Adds an output of messages.
    pub fn mailbox<T>(&mut self) -> (Mailbox<T>, Messages<'s, T>) {
        let (context, blocks) =
            (self.parts.graph.context.clone(), Rc::<RefCell<Vec<_>>>::default());
        let messages = Messages(self.output(blocks.clone()), PhantomData);
        (Mailbox { context, blocks, message: PhantomData }, messages)
    }
}

impl<'s, T> Messages<'s, T> {
    pub fn concat(self, other: Self) -> Self {
        Self(self.0.concat(other.0), PhantomData)
    }

    pub fn receive(self, name: &str) -> Operator<'s, Self> {
        let (graph, mut upstream) = (self.0.graph.clone(), self.0.upstream.clone());
        upstream.pace = None;
        Operator::new(&graph, name, self, upstream)
    }
}

/// The messages of some blocks, in order of sender, and then as each sender gave them.
fn unpack<T: DeserializeOwned>(blocks: Vec<Block>, context: &Context) -> Result<Vec<T>> {
    let mut messages = Vec::new();
    for block in blocks {
        context.note_received(&block);
        messages.push(postcard::from_bytes::<(usize, T)>(&block.bytes)?);
    }
    messages.sort_by_key(|message| message.0);
    Ok(messages.into_iter().map(|message| message.1).collect())
}

/// Gives a logic the messages of some blocks together.
struct Unpacking<T> {
    context: Rc<Context>,
    logic: Box<dyn Fold<Vec<T>>>,
}

impl<T: DeserializeOwned> Fold<Vec<Block>> for Unpacking<T> {
    fn add(&mut self, blocks: Vec<Block>) -> Result<()> {
        self.logic.add(unpack(blocks, &self.context)?)
    }

    fn end_epoch(&mut self, is_last: bool) -> Result<()> {
        self.logic.end_epoch(is_last)
    }
}

struct EachEpoch<F>(Vec<Block>, F);

impl<F: FnMut(Vec<Block>, bool) -> Result<()>> Fold<Block> for EachEpoch<F> {
    fn add(&mut self, block: Block) -> Result<()> {
        self.0.push(block);
        Ok(())
    }

    fn end_epoch(&mut self, is_last: bool) -> Result<()> {
        self.1(std::mem::take(&mut self.0), is_last)
    }
}

impl<'s, T: DeserializeOwned + 'static> Operator<'s, Messages<'s, T>> {
    /// Calls `logic` when each epoch ends, with this worker's messages and whether it was the last.
    pub fn each_epoch(self, mut logic: impl FnMut(Vec<T>, bool) -> Result<()> + 'static) {
        let Self { input: Messages(flow, _), mut parts } = self;
        let context = parts.graph.context.clone();
        let logic = move |blocks, is_last| logic(unpack(blocks, &context)?, is_last);
        let inlet = Inlet::exchanged(&mut parts, flow, Vec::new());
        unary::build(parts, inlet, Box::new(EachEpoch(Vec::new(), logic)), true);
    }

    /// Gives `logic` the messages of each round that has any for this worker, in order of round. They
    /// must be of one epoch.
    pub fn each_round(self, logic: impl Fold<Vec<T>> + 'static) {
        let Self { input: Messages(flow, _), parts } = self;
        let context = parts.graph.context.clone();
        by_round(parts, flow, Box::new(Unpacking { context, logic: Box::new(logic) }));
    }
}

/// The blocks of a round that has not ended, and a capability for each output that follows the input.
#[derive(Default)]
struct OpenRound {
    blocks: Vec<Block>,
    capabilities: BTreeMap<usize, Capability<Time>>,
}

fn by_round<'s>(mut parts: Parts<'s>, flow: Flow<'s, Block>, mut logic: Box<dyn Fold<Vec<Block>>>) {
    let receipt = parts.add_receipt(&flow.upstream);
    let followers: Vec<_> = parts.outlets.numbers().chain([receipt]).collect();
    let mut inlet = Inlet::exchanged(&mut parts, flow, followers.clone());
    let Parts { graph, builder, mut outlets, .. } = parts;
    let (context, mut rounds) = (graph.context.clone(), BTreeMap::<Time, OpenRound>::new());
    builder.build(move |mut ends| {
        advance(&mut ends, Some(end_of(0)));
        let mut run = move |frontier: Option<Time>| {
            while let Some(Arrival { time, capability, data }) = inlet.next(0) {
                let round = rounds.entry(time).or_default();
                round.blocks.push(data);
                round
                    .capabilities
                    .extend(followers.iter().map(|&it| (it, capability.delayed(&time, it))));
            }
            while let Some(round) = rounds.first_entry()
                && frontier.is_none_or(|frontier| *round.key() < frontier)
            {
                let OpenRound { blocks, capabilities } = round.remove();
                logic.add(blocks)?;
                outlets.send_all(|output| capabilities[&output].clone())?;
            }
            if frontier.is_none() && !ends.is_empty() {
                logic.end_epoch(true)?;
                outlets.send_all(|output| ends[output].clone())?;
                ends.clear();
            }
            Ok(())
        };
        move |frontiers| context.attempt(|| run(least(frontiers)))
    });
}
