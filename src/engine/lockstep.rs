//! An operator whose copies work in step, as an iterative learner's do.
//!
//! Its logic is an `async` function that now and then swaps a message with every other worker. The
//! messages go round a feedback edge, with one timestamp for each swap.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::task::{self, Poll, Waker};

use anyhow::Result;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{ConnectLoop, Feedback};

use super::block::ByAddress;
use super::time::Time;
use super::{Block, Graph, Worker};

/// The logic's way to the other workers.
#[derive(Clone)]
pub struct Peers(Rc<RefCell<Swaps>>);

#[derive(Default)]
struct Swaps {
    /// How many this worker has begun.
    begun: Time,
    unsent: Vec<Block>,
    /// By swap and sender. A quick worker may be one swap ahead.
    arrived: BTreeMap<Time, BTreeMap<u32, Vec<u8>>>,
}

impl Peers {
    /// Sends a message to each worker, and returns the one from each. All must swap equally often.
    pub async fn swap(&self, messages: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        let peers = messages.len();
        let now = {
            let swaps = &mut *self.0.borrow_mut();
            swaps.unsent.extend((0..).zip(messages).map(|(to, bytes)| Block { to, bytes }));
            swaps.begun += 1;
            swaps.begun
        };
        let all_arrived = |_: &mut task::Context| {
            let swaps = &mut *self.0.borrow_mut();
            match swaps.arrived.first_entry() {
                Some(first) if *first.key() == now && first.get().len() == peers => {
                    Poll::Ready(first.remove().into_values().collect())
                }
                _ => Poll::Pending,
            }
        };
        std::future::poll_fn(all_arrived).await
    }
}

impl Worker<'_> {
    /// Runs `logic` on every worker. It has the memory that earlier graphs sorted in.
    pub fn lockstep<T: 'static, F: Future<Output = Result<T>> + 'static>(
        &mut self,
        name: &str,
        logic: impl FnOnce(Peers) -> F,
    ) -> Result<T> {
        self.context.sorter.borrow_mut().release_memory();
        let (peers, result) = (Peers(Rc::default()), Rc::new(Cell::new(None)));
        let (logic, kept) = (logic(peers.clone()), result.clone());
        let logic = async move { logic.await.map(|value| kept.set(Some(value))) };
        self.run(name, |graph| build(graph, name, peers, logic))?;
        Ok(result.take().expect("the graph ends when its logic does"))
    }
}

fn build(
    graph: &Graph,
    name: &str,
    Peers(swaps): Peers,
    logic: impl Future<Output = Result<()>> + 'static,
) {
    let (handle, arrivals) = graph.scope.feedback::<Block>(1);
    let mut builder = OperatorBuilder::new(name.into(), graph.scope);
    let (mut output, departures) = builder.new_output_connection::<Block, _>([]);
    let mut input = builder.new_input_connection(arrivals, DistributorPact(|_| ByAddress), []);
    departures.connect_loop(handle);
    let (context, mut logic) = (graph.context.clone(), Box::pin(logic));
    builder.build(move |mut capabilities| {
        let own_number = (context.index as u32).to_le_bytes();
        let mut run = move || {
            // A block does not say who sent it, so each message ends with its sender's number.
            input.for_each(|capability, block: &mut Block| {
                let time = *capability.least().expect("a block has a time");
                let mut bytes = std::mem::take(&mut block.bytes);
                let sender = u32::from_le_bytes(*bytes.last_chunk().expect("it was added"));
                bytes.truncate(bytes.len() - own_number.len());
                swaps.borrow_mut().arrived.entry(time).or_default().insert(sender, bytes);
            });
            let Some(capability) = capabilities.first_mut() else { return Ok(()) };
            if let Poll::Ready(result) =
                logic.as_mut().poll(&mut task::Context::from_waker(Waker::noop()))
            {
                return result.map(|()| capabilities.clear());
            }
            let (swaps, mut session) = (&mut *swaps.borrow_mut(), output.activate());
            for mut block in swaps.unsent.drain(..) {
                block.bytes.extend(own_number);
                session.give(capability, &mut block);
            }
            capability.downgrade(&swaps.begun);
            Ok(())
        };
        move |_| context.attempt(&mut run)
    });
}
