//! What every kind of operator has in common: its outputs, and the signals that it waits for.
//!
//! An operator's logic only fills buffers. Stamping and sending them is done here, so that no job
//! handles a timely capability.

use std::cell::RefCell;
use std::rc::Rc;

use anyhow::Result;
use differential_dataflow::AsCollection;
use timely::Container;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::channels::pushers;
use timely::dataflow::operators::Capability;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::frontier::MutableAntichain;

use super::graph::Upstream;
use super::time::Time;
use super::{Block, Flow, Graph, Outbox, Signal};

/// Holds what an operator's logic has made, until that is sent.
pub trait Unsent {
    type Container: Container;

    /// Gives up about a round of it, or all if that is less. Returns the size of what it gave.
    fn take_round(&mut self, give: &mut dyn FnMut(Self::Container)) -> Result<usize>;

    /// Roughly the size of what it holds. This is 0 only if it is empty.
    fn waiting_bytes(&self) -> usize;
}

/// Where an operator's logic puts items for the operators after it on the same worker.
pub struct Port<T>(Rc<RefCell<Items<T>>>);

struct Items<T> {
    items: Vec<T>,
    bytes: usize,
}

impl<T> Port<T> {
    pub fn give(&self, item: T) {
        self.give_large(item, size_of::<T>().max(1));
    }

    /// Gives an item that holds so many bytes. A source that learns of this gives less in a round.
    pub fn give_large(&self, item: T, bytes: usize) {
        let buffer = &mut *self.0.borrow_mut();
        buffer.items.push(item);
        buffer.bytes += bytes.max(1);
    }
}

impl<T: 'static> Unsent for Items<T> {
    type Container = Vec<T>;

    fn take_round(&mut self, give: &mut dyn FnMut(Vec<T>)) -> Result<usize> {
        give(std::mem::take(&mut self.items));
        Ok(std::mem::take(&mut self.bytes))
    }

    fn waiting_bytes(&self) -> usize {
        self.bytes
    }
}

/// A buffer, joined to the timely output that it feeds.
trait Outlet {
    fn send_round(&mut self, capability: &Capability<Time>) -> Result<usize>;
    fn waiting_bytes(&self) -> usize;
}

impl<B: Unsent> Outlet for (Rc<RefCell<B>>, pushers::Output<Time, B::Container>) {
    fn send_round(&mut self, capability: &Capability<Time>) -> Result<usize> {
        let mut session = self.1.activate();
        self.0.borrow_mut().take_round(&mut |mut data| session.give(capability, &mut data))
    }

    fn waiting_bytes(&self) -> usize {
        self.0.borrow().waiting_bytes()
    }
}

/// The outputs of an operator that carry data, each with its number among all the outputs.
#[derive(Default)]
pub struct Outlets(Vec<(usize, Box<dyn Outlet>)>);

impl Outlets {
    pub fn numbers(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|outlet| outlet.0)
    }

    pub fn waiting_bytes(&self) -> usize {
        self.0.iter().map(|outlet| outlet.1.waiting_bytes()).sum()
    }

    /// Sends a round from each, with the capability that `stamp` gives for its number. Returns the size.
    pub fn send_round(&mut self, stamp: impl Fn(usize) -> Capability<Time>) -> Result<usize> {
        let waiting = self.0.iter_mut().filter(|outlet| outlet.1.waiting_bytes() > 0);
        waiting.map(|(number, outlet)| outlet.send_round(&stamp(*number))).sum()
    }

    pub fn send_all(&mut self, stamp: impl Fn(usize) -> Capability<Time>) -> Result<()> {
        while self.send_round(&stamp)? > 0 {}
        Ok(())
    }
}

/// An operator that is being built. `Input` tells its kind, and so how it is given its logic.
pub struct Operator<'s, Input> {
    pub(super) input: Input,
    pub(super) parts: Parts<'s>,
}

pub(super) struct Parts<'s> {
    pub graph: Graph<'s>,
    pub builder: OperatorBuilder<'s, Time>,
    pub outlets: Outlets,
    /// That of its outputs.
    pub upstream: Upstream<'s>,
}

impl<'s, Input> Operator<'s, Input> {
    /// The name is what a profile shows.
    pub(super) fn new(graph: &Graph<'s>, name: &str, input: Input, upstream: Upstream<'s>) -> Self {
        let builder = OperatorBuilder::new(name.into(), graph.scope);
        Self {
            input,
            parts: Parts { graph: graph.clone(), builder, outlets: Outlets::default(), upstream },
        }
    }

    /// Adds an output of items, which stay on this worker.
    pub fn port<T: 'static>(&mut self) -> (Port<T>, Flow<'s, Vec<T>>) {
        let port = Port(Rc::new(RefCell::new(Items { items: Vec::new(), bytes: 0 })));
        let flow = self.output(port.0.clone());
        (port, flow)
    }

    /// Adds an output of signed counts.
    pub fn outbox(&mut self) -> (Outbox, Flow<'s, Block>) {
        let outbox = Outbox::new(&self.parts.graph.context);
        let flow = self.output(outbox.0.clone());
        (outbox, flow)
    }

    /// Adds an output that passes each epoch once this operator has finished it, on every worker.
    pub fn signal(&mut self) -> Signal<'s> {
        self.parts.builder.new_output_connection([]).1
    }

    /// Keeps this operator from finishing an epoch, or a source from starting, until the signal has.
    pub fn after(mut self, signal: &Signal<'s>) -> Self {
        self.parts.builder.new_input_connection(signal.clone(), Pipeline, []);
        self
    }

    pub(super) fn output<B: Unsent + 'static>(
        &mut self,
        buffer: Rc<RefCell<B>>,
    ) -> Flow<'s, B::Container> {
        let Parts { graph, builder, outlets, upstream } = &mut self.parts;
        let number = builder.shape().outputs();
        let (output, stream) = builder.new_output_connection([]);
        outlets.0.push((number, Box::new((buffer, output))));
        Flow {
            graph: graph.clone(),
            collection: stream.as_collection(),
            upstream: upstream.clone(),
        }
    }
}

impl<'s> Parts<'s> {
    /// Adds the output that tells some sources how much of their data has arrived. Returns its number.
    pub fn add_receipt(&mut self, senders: &Upstream<'s>) -> usize {
        senders.hold_to(&self.builder.new_output_connection([]).1);
        self.builder.shape().outputs() - 1
    }
}

/// The least time that can still come on any of some inputs.
pub fn least(frontiers: &[MutableAntichain<Time>]) -> Option<Time> {
    frontiers.iter().flat_map(|frontier| frontier.frontier().first().copied()).min()
}

/// Moves capabilities on to `time`, or drops them if there is none.
pub fn advance(capabilities: &mut Vec<Capability<Time>>, time: Option<Time>) {
    match time {
        Some(time) => capabilities.iter_mut().for_each(|capability| capability.downgrade(&time)),
        None => capabilities.clear(),
    }
}
