//! Operators that give their data a round at a time, as their feedback edge lets them.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use anyhow::Result;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Capability;
use timely::scheduling::Activator;

use super::inlet::Inlet;
use super::operator::{Operator, Outlets, Parts, advance, least};
use super::time::{Time, end_of, epoch_of, has_ended, start_of};
use super::{Block, Flow, Graph, Signal, Spool};

/// When a source's next round is.
#[derive(Clone, Copy)]
pub enum Next {
    Round,
    /// The round of this epoch with the given number, which must be a later one.
    RoundNumber(u64),
    /// The first of the next epoch.
    Epoch,
    Done,
}

/// What a source is told of the round that it is to give.
pub struct Round<'a> {
    /// From 0 in each epoch.
    pub number: u64,
    /// How much a round should send.
    pub target_bytes: usize,
    /// How much the last one did, through all the operators that it passed on this worker.
    pub last_bytes: usize,
    outlets: &'a Outlets,
}

impl Round<'_> {
    /// Whether the source's own outputs hold enough.
    pub fn is_full(&self) -> bool {
        self.outlets.waiting_bytes() >= self.target_bytes
    }
}

pub trait Source {
    fn give(&mut self, round: &Round) -> Result<Next>;
}

impl<F: FnMut(&Round) -> Result<Next>> Source for F {
    fn give(&mut self, round: &Round) -> Result<Next> {
        self(round)
    }
}

/// A source that first takes in blocks, and starts once its input has ended.
pub(super) trait Holder: Source {
    fn receive(&mut self, block: Block) -> Result<()>;

    /// Whether its operator's last output is a receipt for the blocks.
    fn has_receipt(&self) -> bool {
        false
    }
}

/// A source's state, as the operators after it on the same worker see it.
#[derive(Default)]
pub struct Pace {
    /// The time of its latest round, until it has left that round's epoch.
    now: Cell<Option<Time>>,
    bytes: Cell<usize>,
    /// The operators that have a backlog.
    behind: RefCell<BTreeMap<usize, Activator>>,
}

impl Pace {
    pub(super) fn now(&self) -> Time {
        self.now.get().expect("a source waits for every backlog")
    }

    /// Whether the source will give more rounds after the one at `time`, in the same epoch.
    pub(super) fn is_open(&self, time: Time) -> bool {
        self.now.get().is_some_and(|now| (time..end_of(epoch_of(time))).contains(&now))
    }

    pub(super) fn charge(&self, bytes: usize) {
        self.bytes.set(self.bytes.get() + bytes);
    }

    pub(super) fn wait_for(&self, operator: usize, activator: Activator) {
        self.behind.borrow_mut().insert(operator, activator);
    }

    pub(super) fn stop_waiting_for(&self, operator: usize) {
        self.behind.borrow_mut().remove(&operator);
    }

    /// Gives the round to the operators that have a backlog. Returns whether there are any.
    fn wake_those_behind(&self) -> bool {
        let behind = self.behind.borrow();
        behind.values().for_each(Activator::activate);
        !behind.is_empty()
    }
}

/// Marks an operator as a source.
pub struct Paced<'s, Input> {
    pub(super) input: Input,
    pub(super) feedback: Signal<'s>,
}

impl<'s> Graph<'s> {
    pub fn source(&self, name: &str) -> Operator<'s, Paced<'s, ()>> {
        self.paced(name, ())
    }

    pub(super) fn paced<Input>(&self, name: &str, input: Input) -> Operator<'s, Paced<'s, Input>> {
        let (feedback, upstream) = self.feedback();
        let mut operator = Operator::new(self, name, Paced { input, feedback }, upstream);
        // Timely shuts down an operator whose inputs have ended, unless it holds a capability. This
        // output gives it one, even if it has no other.
        operator.signal();
        operator
    }
}

struct NoInput<S>(S);

impl<S: Source> Source for NoInput<S> {
    fn give(&mut self, round: &Round) -> Result<Next> {
        self.0.give(round)
    }
}

impl<S: Source> Holder for NoInput<S> {
    fn receive(&mut self, _: Block) -> Result<()> {
        unreachable!("it has no input")
    }
}

impl<'s> Operator<'s, Paced<'s, ()>> {
    pub fn give(self, logic: impl Source + 'static) {
        build(self.parts, self.input.feedback, None, Box::new(NoInput(logic)), false);
    }
}

/// The logic of a source that reads back what it was given.
pub trait Replay {
    fn give(&mut self, blocks: &mut Spool, round: &Round) -> Result<Next>;
}

struct Spooled<R>(Spool, R);

impl<R: Replay> Source for Spooled<R> {
    fn give(&mut self, round: &Round) -> Result<Next> {
        self.1.give(&mut self.0, round)
    }
}

impl<R: Replay> Holder for Spooled<R> {
    fn receive(&mut self, block: Block) -> Result<()> {
        self.0.push(&block)
    }
}

impl<'s> Flow<'s, Block> {
    /// Keeps this worker's blocks on disk, until they and the signals that it waits for have ended.
    pub fn replay(self, name: &str) -> Operator<'s, Paced<'s, Self>> {
        self.graph.clone().paced(name, self)
    }
}

impl<'s> Operator<'s, Paced<'s, Flow<'s, Block>>> {
    pub fn give(self, logic: impl Replay + 'static) {
        let Self { input: Paced { input, feedback }, mut parts } = self;
        let logic = Spooled(Spool::new(&parts.graph.context.scratch), logic);
        let inlet = Inlet::local(&mut parts, input, Vec::new());
        build(parts, feedback, Some(inlet), Box::new(logic), false);
    }
}

/// With `is_by_epoch`, the logic gives its rounds after each epoch of its input, and not only after the
/// last.
pub(super) fn build<'s>(
    parts: Parts<'s>,
    feedback: Signal<'s>,
    inlet: Option<Inlet<Block>>,
    logic: Box<dyn Holder>,
    is_by_epoch: bool,
) {
    let Parts { graph, mut builder, outlets, upstream } = parts;
    let (context, pace) = (graph.context.clone(), upstream.pace.expect("a source has its own"));
    let activator = graph.scope.activator_for(builder.operator_info().address);
    // A receipt must hold no capability, so that it follows the input alone.
    let held = builder.shape().outputs() - usize::from(logic.has_receipt());
    builder.new_input_connection(feedback, Pipeline, []);
    builder.build(move |mut capabilities| {
        capabilities.truncate(held);
        let mut clock = Clock {
            inlet,
            logic,
            outlets,
            capabilities,
            pace,
            target_bytes: context.round_bytes,
            is_by_epoch,
            now: Some(0),
            leaving: None,
        };
        move |frontiers| {
            let (inputs, feedback) = frontiers.split_at(frontiers.len() - 1);
            context.attempt(|| {
                if clock.run(least(inputs), least(feedback))? {
                    activator.activate();
                }
                Ok(())
            })
        }
    });
}

/// Runs a source's logic, one round each time that timely schedules it.
struct Clock {
    inlet: Option<Inlet<Block>>,
    logic: Box<dyn Holder>,
    outlets: Outlets,
    capabilities: Vec<Capability<Time>>,
    pace: Rc<Pace>,
    target_bytes: usize,
    is_by_epoch: bool,
    /// The time of the next round, if there is one.
    now: Option<Time>,
    /// Set once the logic has finished an epoch. The clock leaves it when no backlog is left.
    leaving: Option<Next>,
}

impl Clock {
    /// Returns whether it has more to do at once.
    fn run(&mut self, inputs: Option<Time>, feedback: Option<Time>) -> Result<bool> {
        let Some(now) = self.now else { return Ok(false) };
        let epoch = if self.is_by_epoch { Some(epoch_of(now)) } else { None };
        while let Some(arrival) =
            self.inlet.as_mut().and_then(|it| it.next(epoch.unwrap_or(u64::MAX)))
        {
            self.logic.receive(arrival.data)?;
        }
        let has_input = epoch.map_or(inputs.is_none(), |epoch| has_ended(epoch, inputs));
        if !has_input || feedback.is_some_and(|limit| limit <= now) {
            return Ok(false);
        }
        self.now = self.tick(now, inputs)?;
        advance(&mut self.capabilities, self.now);
        Ok(self.now.is_some())
    }

    /// Spends the round at `now`, and returns the time of the next.
    fn tick(&mut self, now: Time, inputs: Option<Time>) -> Result<Option<Time>> {
        self.pace.now.set(Some(now));
        let (start, mut next) = (start_of(epoch_of(now)), now + 1);
        let has_backlog = self.pace.wake_those_behind() || self.outlets.waiting_bytes() > 0;
        match self.leaving.take_if(|_| !has_backlog) {
            Some(leaving) => {
                self.pace.now.set(None);
                let is_done = matches!(leaving, Next::Done);
                return Ok(if is_done { inputs.map(epoch_of) } else { Some(epoch_of(now) + 1) }
                    .map(start_of));
            }
            None if has_backlog => {}
            None => {
                let (target_bytes, last_bytes) = (self.target_bytes, self.pace.bytes.take());
                let round =
                    Round { number: now - start, target_bytes, last_bytes, outlets: &self.outlets };
                match self.logic.give(&round)? {
                    Next::Round => {}
                    Next::RoundNumber(number) => next = start + number,
                    leaving => self.leaving = Some(leaving),
                }
            }
        }
        self.pace.charge(self.outlets.send_round(|output| self.capabilities[output].clone())?);
        Ok(Some(next))
    }
}
