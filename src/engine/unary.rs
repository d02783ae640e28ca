//! Operators that work on this worker's data as it comes.

use std::rc::Rc;

use anyhow::Result;
use timely::Container;
use timely::dataflow::operators::Capability;
use timely::progress::operate::FrontierInterest;
use timely::scheduling::Activator;

use super::Flow;
use super::inlet::{Arrival, Inlet};
use super::operator::{Operator, Outlets, Parts, advance, least};
use super::source::Pace;
use super::time::{Time, end_of, epoch_of, has_ended};

/// The logic of an operator that has something to do when an epoch ends.
pub trait Fold<C> {
    fn add(&mut self, data: C) -> Result<()>;

    /// Called once all workers' data of the epoch has been added, even if this worker had none.
    fn end_epoch(&mut self, is_last: bool) -> Result<()>;
}

/// A logic that has nothing to do when an epoch ends.
pub(super) struct ForEach<F>(pub F);

impl<C, F: FnMut(C) -> Result<()>> Fold<C> for ForEach<F> {
    fn add(&mut self, data: C) -> Result<()> {
        self.0(data)
    }

    fn end_epoch(&mut self, _: bool) -> Result<()> {
        Ok(())
    }
}

impl<'s, C: Container> Flow<'s, C> {
    pub fn unary(self, name: &str) -> Operator<'s, Self> {
        let (graph, upstream) = (self.graph.clone(), self.upstream.clone());
        Operator::new(&graph, name, self, upstream)
    }
}

impl<'s, C: Container> Operator<'s, Flow<'s, C>> {
    /// Calls `logic` on each container. Such an operator takes no notice of epochs, and so can neither
    /// give a signal nor wait for one.
    pub fn for_each(self, logic: impl FnMut(C) -> Result<()> + 'static) {
        let Self { input, mut parts } = self;
        let (shape, outputs) = (parts.builder.shape(), Vec::from_iter(parts.outlets.numbers()));
        assert!(shape.inputs() == 0 && shape.outputs() == outputs.len(), "a signal needs `fold`");
        let inlet = Inlet::local(&mut parts, input, outputs);
        parts.builder.set_notify_for(0, FrontierInterest::Never);
        build(parts, inlet, Box::new(ForEach(logic)), false);
    }

    pub fn fold(self, logic: impl Fold<C> + 'static) {
        let Self { input, mut parts } = self;
        let outputs = parts.outlets.numbers().collect();
        let inlet = Inlet::local(&mut parts, input, outputs);
        build(parts, inlet, Box::new(logic), true);
    }
}

pub(super) fn build<C: Container>(
    parts: Parts,
    inlet: Inlet<C>,
    logic: Box<dyn Fold<C>>,
    has_epochs: bool,
) {
    let Parts { graph, builder, outlets, upstream } = parts;
    let (context, info) = (graph.context.clone(), builder.operator_info());
    let (id, activator) = (info.local_id, graph.scope.activator_for(info.address));
    builder.build(move |mut ends| {
        let epoch = has_epochs.then_some(0);
        advance(&mut ends, epoch.map(end_of));
        let backlog = Backlog { pace: upstream.pace, id, activator, held: Vec::new() };
        let mut unary = Unary { inlet, logic, outlets, epoch, ends, backlog };
        move |frontiers| context.attempt(|| unary.run(least(frontiers)))
    });
}

struct Unary<C> {
    inlet: Inlet<C>,
    logic: Box<dyn Fold<C>>,
    outlets: Outlets,
    /// The epoch that is open, and each output's capability for its end.
    epoch: Option<u64>,
    ends: Vec<Capability<Time>>,
    backlog: Backlog,
}

impl<C: Container> Unary<C> {
    fn run(&mut self, frontier: Option<Time>) -> Result<()> {
        self.backlog.catch_up(&mut self.outlets)?;
        loop {
            while let Some(Arrival { time, capability, data }) =
                self.inlet.next(self.epoch.unwrap_or(u64::MAX))
            {
                self.logic.add(data)?;
                self.backlog
                    .send(&mut self.outlets, time, |output| capability.delayed(&time, output))?;
            }
            if !self.epoch.is_some_and(|epoch| has_ended(epoch, frontier)) {
                return Ok(());
            }
            self.logic.end_epoch(frontier.is_none())?;
            self.outlets.send_all(|output| self.ends[output].clone())?;
            self.epoch = frontier.map(epoch_of);
            advance(&mut self.ends, self.epoch.map(end_of));
        }
    }
}

/// Spreads over the coming rounds whatever an operator could not send in one. Its source gives nothing
/// new meanwhile, and wakes it for each round.
struct Backlog {
    pace: Option<Rc<Pace>>,
    id: usize,
    activator: Activator,
    /// While there is a backlog, a capability for each output that carries data.
    held: Vec<(usize, Capability<Time>)>,
}

impl Backlog {
    /// Sends what an input of this time gave.
    fn send(
        &mut self,
        outlets: &mut Outlets,
        time: Time,
        stamp: impl Fn(usize) -> Capability<Time>,
    ) -> Result<()> {
        // Only a source that is still in this epoch has rounds to spare.
        let Some(pace) = self.pace.as_ref().filter(|pace| pace.is_open(time)) else {
            return outlets.send_all(stamp);
        };
        pace.charge(outlets.send_round(&stamp)?);
        if outlets.waiting_bytes() > 0 && self.held.is_empty() {
            self.held = outlets.numbers().map(|output| (output, stamp(output))).collect();
            pace.wait_for(self.id, self.activator.clone());
        }
        Ok(())
    }

    fn catch_up(&mut self, outlets: &mut Outlets) -> Result<()> {
        let (Some(pace), Some((_, first))) = (&self.pace, self.held.first()) else { return Ok(()) };
        if *first.time() < pace.now() {
            self.held.iter_mut().for_each(|(_, capability)| capability.downgrade(&pace.now()));
            let stamp = |output| {
                self.held.iter().find(|it| it.0 == output).expect("all are held").1.clone()
            };
            pace.charge(outlets.send_round(stamp)?);
        }
        if outlets.waiting_bytes() == 0 {
            self.held.clear();
            pace.stop_waiting_for(self.id);
        }
        Ok(())
    }
}
