//! An operator's input, which holds back what belongs to a later epoch.

use std::collections::VecDeque;

use timely::Container;
use timely::dataflow::channels::pact::{DistributorPact, ParallelizationContract, Pipeline};
use timely::dataflow::operators::InputCapability;
use timely::progress::Antichain;

use super::block::ByAddress;
use super::operator::Parts;
use super::time::{Time, epoch_of};
use super::{Block, Flow};

/// A container that has arrived. Timely counts it as on its way until this is dropped, so one that is
/// held back also holds back its source.
pub struct Arrival<C> {
    pub time: Time,
    pub capability: InputCapability<Time>,
    pub data: C,
}

type Queue<C> = VecDeque<Arrival<C>>;
type Pull<C> = Box<dyn FnMut(&mut Queue<C>)>;

pub struct Inlet<C> {
    pull: Pull<C>,
    queue: Queue<C>,
}

impl<C: Container> Inlet<C> {
    /// Takes what this worker gives. The frontiers of the `outputs` follow the input's.
    pub fn local<'s>(parts: &mut Parts<'s>, flow: Flow<'s, C>, outputs: Vec<usize>) -> Self {
        Self::new(parts, flow, Pipeline, outputs)
    }

    fn new<'s>(
        parts: &mut Parts<'s>,
        flow: Flow<'s, C>,
        pact: impl ParallelizationContract<Time, C>,
        outputs: Vec<usize>,
    ) -> Self {
        let paths: Vec<_> =
            outputs.into_iter().map(|output| (output, Antichain::from_elem(0))).collect();
        let mut input = parts.builder.new_input_connection(flow.collection.inner, pact, paths);
        let pull = move |queue: &mut Queue<C>| {
            input.for_each(|capability, data| {
                let time = *capability.least().expect("a container has a time");
                queue.push_back(Arrival { time, capability, data: std::mem::take(data) });
            })
        };
        Self { pull: Box::new(pull), queue: Queue::new() }
    }

    /// The oldest arrival that is of `epoch` or an earlier one.
    pub fn next(&mut self, epoch: u64) -> Option<Arrival<C>> {
        (self.pull)(&mut self.queue);
        let position = self.queue.iter().position(|arrival| epoch_of(arrival.time) <= epoch)?;
        self.queue.remove(position)
    }
}

impl Inlet<Block> {
    /// Takes what any worker addresses to this one.
    pub fn exchanged<'s>(
        parts: &mut Parts<'s>,
        flow: Flow<'s, Block>,
        outputs: Vec<usize>,
    ) -> Self {
        Self::new(parts, flow, DistributorPact(|_| ByAddress), outputs)
    }
}
