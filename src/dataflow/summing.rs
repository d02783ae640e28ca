//! A differential collection that adds up small signed items across the workers.
//!
//! It suits words and word pairs, which repeat so much that a round shrinks them several times.
//! Rules are too many to be items, and travel in parcels instead.

use std::cell::RefCell;
use std::hash::Hash;
use std::rc::Rc;

use anyhow::Result;
use differential_dataflow::ExchangeData;
use differential_dataflow::input::{Input, InputSession};
use timely::dataflow::ProbeHandle;

use super::crew::Crew;
use crate::counts::Weight;

const ROUND: usize = 1 << 15;

pub struct Summing<D: ExchangeData> {
    input: InputSession<u64, D, Weight>,
    probe: ProbeHandle<u64>,
    sums: Rc<RefCell<Vec<(D, Weight)>>>,
    in_round: usize,
}

impl<D: ExchangeData + Hash> Summing<D> {
    /// Every worker must call this at the same step.
    pub fn new(crew: &mut Crew) -> Self {
        let (probe, sums) = (ProbeHandle::new(), Rc::new(RefCell::new(Vec::new())));
        let output = sums.clone();
        let input = crew.worker.dataflow::<u64, _, _>(|scope| {
            let (input, items) = scope.new_collection::<D, Weight>();
            let keep = move |(item, _, sum): &(D, u64, Weight)| {
                output.borrow_mut().push((item.clone(), *sum))
            };
            items.consolidate().inspect(keep).probe_with(&probe);
            input
        });
        Self { input, probe, sums, in_round: 0 }
    }

    #[inline]
    pub fn add(&mut self, item: D, weight: Weight) {
        self.input.update(item, weight);
        self.in_round += 1;
        if self.in_round == ROUND {
            self.in_round = 0;
            self.input.advance_to(self.input.time() + 1);
            self.input.flush();
        }
    }

    /// The sums of the rounds that have ended since the last call. An item always goes to the same
    /// worker, but may come once for each round.
    pub fn take(&mut self) -> Vec<(D, Weight)> {
        self.sums.take()
    }

    /// Waits for every worker to finish, and returns the sums that are left.
    pub fn finish(self, crew: &mut Crew) -> Result<Vec<(D, Weight)>> {
        drop(self.input);
        // A worker that only waited here would hold up those that are still sending records.
        crew.barrier()?;
        crew.work_while(|| !self.probe.done())?;
        Ok(self.sums.take())
    }
}
