//! A graph that is being built, and its edges.

use std::cell::RefCell;
use std::rc::Rc;

use differential_dataflow::Collection;
use timely::Container;
use timely::dataflow::operators::core::feedback::Handle;
use timely::dataflow::operators::{Concatenate, ConnectLoop, Feedback};
use timely::dataflow::{Scope, Stream};

use super::source::Pace;
use super::time::{LEAD, Time};
use super::{Block, Context};

/// A stream with no data. Its frontier tells which rounds or epochs an operator has finished with.
pub type Signal<'s> = Stream<'s, Time, Vec<()>>;

/// The signals that one source waits for.
type Receipts<'s> = Rc<RefCell<Vec<Signal<'s>>>>;

/// The start of a feedback edge, and the signals that are to be led into it.
type OpenLoop<'s> = (Handle<'s, Time, Vec<()>>, Receipts<'s>);

#[derive(Clone)]
pub struct Graph<'s> {
    pub(super) scope: Scope<'s, Time>,
    pub context: Rc<Context>,
    /// A feedback edge cannot be joined up until all the operators that it comes from exist.
    open_loops: Rc<RefCell<Vec<OpenLoop<'s>>>>,
}

impl<'s> Graph<'s> {
    pub(super) fn new(scope: Scope<'s, Time>, context: Rc<Context>) -> Self {
        Self { scope, context, open_loops: Rc::default() }
    }

    /// A new source's feedback edge, whose frontier is [`LEAD`] rounds past that of its receipts.
    pub(super) fn feedback(&self) -> (Signal<'s>, Upstream<'s>) {
        let ((handle, feedback), receipts) = (self.scope.feedback(LEAD), Receipts::default());
        self.open_loops.borrow_mut().push((handle, receipts.clone()));
        (feedback, Upstream { receipts: vec![receipts], pace: Some(Rc::default()) })
    }

    pub(super) fn close_loops(&self) {
        for (handle, receipts) in self.open_loops.take() {
            let mut receipts = receipts.take();
            let all = match receipts.len() {
                1 => receipts.remove(0),
                _ => self.scope.concatenate(receipts),
            };
            all.connect_loop(handle);
        }
    }
}

/// The sources that a flow's data comes from.
#[derive(Clone)]
pub(super) struct Upstream<'s> {
    receipts: Vec<Receipts<'s>>,
    /// Present if all of it comes from one source, on this worker.
    pub pace: Option<Rc<Pace>>,
}

impl<'s> Upstream<'s> {
    /// Keeps the sources from running far ahead of a signal.
    pub fn hold_to(&self, signal: &Signal<'s>) {
        self.receipts.iter().for_each(|receipts| receipts.borrow_mut().push(signal.clone()));
    }
}

/// An edge of the graph: a differential collection, in containers of type `C`.
#[derive(Clone)]
pub struct Flow<'s, C: 'static> {
    pub(super) graph: Graph<'s>,
    pub(super) collection: Collection<'s, Time, C>,
    pub(super) upstream: Upstream<'s>,
}

impl<'s, C: Container> Flow<'s, C> {
    pub fn graph(&self) -> &Graph<'s> {
        &self.graph
    }

    pub fn concat(mut self, other: Self) -> Self {
        self.upstream.receipts.extend(other.upstream.receipts);
        self.upstream.pace = None;
        Self { collection: self.collection.concat(other.collection), ..self }
    }

    pub fn epoch_gate(&self) -> EpochGate<'s> {
        EpochGate(self.upstream.clone())
    }
}

/// Lets an operator that is built later tell a flow's source when to start its next epoch.
pub struct EpochGate<'s>(Upstream<'s>);

impl<'s> EpochGate<'s> {
    /// Keeps the source from starting an epoch until the signal has passed the one before.
    pub fn wait_for(self, signal: &Signal<'s>) {
        self.0.hold_to(signal);
    }
}

impl Flow<'_, Block> {
    /// The same counts with their signs turned.
    pub fn negate(self) -> Self {
        Self { collection: self.collection.negate(), ..self }
    }
}
