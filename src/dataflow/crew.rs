//! One worker's link to the others: records to sort, letters, and barriers.
//!
//! Timely has no back-pressure, so sending goes in *rounds* of a fixed number of bytes, each with
//! its own timestamp, and a worker waits whenever it is too many rounds ahead of what has been
//! received. The high half of a timestamp counts barriers, so that workers which took different
//! numbers of rounds meet again.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use serde::Serialize;
use serde::de::DeserializeOwned;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::operators::{Operator, Probe};
use timely::dataflow::{InputHandle, ProbeHandle};
use timely::worker::Worker;

use super::parcel::{Courier, Parcel};
use crate::counts::{Records, Sorted, Sorter, Workspace};
use crate::support::bytes::{ByteWriter, Framing, Sink, Unpacker};
use crate::support::progress::{Meter, Stage};
use crate::table::{Collection, Shards};

/// How many rounds a worker may run ahead, which rides out the others' pauses.
const MAX_LEAD: u64 = 16;
const MAX_ROUND_BYTES: usize = 256 << 10;
const BARRIER: u64 = 1 << 32;

/// How long an idle worker sleeps before it checks whether another has failed.
pub const PATIENCE: Duration = Duration::from_millis(50);

/// Another worker has failed, and has the error that matters.
#[derive(Debug, thiserror::Error)]
#[error("stopped because another worker failed")]
pub struct Abandoned;

/// One shard of something that is being sorted. Its number says which worker owns it.
#[derive(Clone, Copy)]
pub struct Slot {
    group: usize,
    shard: usize,
}

impl Slot {
    /// Skipped pairs, which all go to the first worker.
    pub const REJECTS: Self = Self { group: Collection::ALL.len(), shard: 0 };

    const COUNT: usize = Self::REJECTS.index() + 1;

    #[inline(always)]
    pub fn new(collection: Collection, shard: usize) -> Self {
        Self { group: collection as usize, shard }
    }

    /// For a job that is not about a table, which has as many groups to use as a table has
    /// collections.
    pub fn numbered(group: usize, shard: usize) -> Self {
        Self { group, shard }
    }

    #[inline(always)]
    const fn index(self) -> usize {
        self.group * Shards::MAX_RULES + self.shard
    }
}

/// What has been received.
struct Inbox {
    sorter: Sorter,
    /// Each letter's timestamp, sender and contents.
    letters: Vec<(u64, usize, Vec<u8>)>,
    /// Emptied parcels, to be filled again.
    spare: Vec<Vec<u8>>,
    bytes: u64,
    /// An operator cannot return an error, so it waits here.
    error: Option<anyhow::Error>,
}

impl Inbox {
    fn receive(&mut self, time: u64, mut parcel: Parcel) {
        self.bytes += parcel.bytes.len() as u64;
        if let Some(from) = parcel.letter_from {
            return self.letters.push((time, from, parcel.bytes));
        }
        if self.error.is_none() {
            self.error = sort_records(&parcel.bytes, &mut self.sorter).err();
        }
        if self.spare.len() < MAX_LEAD as usize {
            parcel.bytes.clear();
            self.spare.push(parcel.bytes);
        }
    }
}

fn sort_records(parcel: &[u8], sorter: &mut Sorter) -> Result<()> {
    let mut rest = Unpacker(parcel);
    while !rest.is_empty() {
        sorter.push_packed(u16::from_le_bytes(rest.array()).into(), rest.piece())?;
    }
    Ok(())
}

pub struct Crew<'a> {
    pub(super) worker: &'a mut Worker,
    abandoned: &'a AtomicBool,
    input: InputHandle<u64, CapacityContainerBuilder<Parcel>>,
    probe: ProbeHandle<u64>,
    inbox: Rc<RefCell<Inbox>>,
    /// The worker that owns each shard.
    owners: Vec<u16>,
    outboxes: Vec<Vec<u8>>,
    unsent: usize,
    round_bytes: usize,
    pub bytes_sent: u64,
}

impl<'a> Crew<'a> {
    /// `memory` is this worker's share of the budget.
    pub(super) fn new(
        worker: &'a mut Worker,
        abandoned: &'a AtomicBool,
        memory: usize,
        scratch: &Path,
    ) -> Self {
        let round_bytes = (memory / 256).min(MAX_ROUND_BYTES);
        let in_flight = 2 * MAX_LEAD as usize * round_bytes;
        let sorter = Sorter::new(Slot::COUNT, memory - in_flight, scratch);
        let inbox = Inbox { sorter, letters: Vec::new(), spare: Vec::new(), bytes: 0, error: None };
        let inbox = Rc::new(RefCell::new(inbox));
        let (mut input, probe) = (InputHandle::new(), ProbeHandle::new());
        let receiver = inbox.clone();
        worker.dataflow::<u64, _, _>(|scope| {
            let pact = DistributorPact(|_| Courier);
            let parcels = input.to_stream(scope);
            let received = parcels.unary::<CapacityContainerBuilder<Vec<()>>, _, _, _>(
                pact,
                "Receive",
                |_, _| {
                    move |parcels, _| {
                        parcels.for_each(|time, parcel: &mut Parcel| {
                            let time = *time.stamp().least().expect("a parcel has a time");
                            receiver.borrow_mut().receive(time, std::mem::take(parcel));
                        });
                    }
                },
            );
            received.probe_with(&probe);
        });
        let peers = worker.peers();
        let owners = (0..Shards::MAX_RULES).map(|shard| (shard % peers) as u16).collect();
        let outboxes = vec![Vec::new(); peers];
        Self {
            worker,
            abandoned,
            input,
            probe,
            inbox,
            owners,
            outboxes,
            unsent: 0,
            round_bytes,
            bytes_sent: 0,
        }
    }

    pub fn index(&self) -> usize {
        self.worker.index()
    }

    pub fn peers(&self) -> usize {
        self.worker.peers()
    }

    pub fn is_first(&self) -> bool {
        self.index() == 0
    }

    /// The first worker says which stage they all are in.
    pub fn begin(&self, meter: &Meter, stage: Stage) {
        if self.is_first() {
            meter.begin(stage);
        }
    }

    /// Which of `shards` shards this worker owns.
    pub fn own_shards(&self, shards: usize) -> impl ExactSizeIterator<Item = usize> + use<> {
        (self.index()..shards).step_by(self.peers())
    }

    pub fn bytes_received(&self) -> u64 {
        self.inbox.borrow().bytes
    }

    /// Sends each record to the owner of the slot that `slot` gives for its key.
    #[inline(always)]
    pub fn send(&mut self, records: &Records, mut slot: impl FnMut(&[u8]) -> Slot) -> Result<()> {
        for record in records.iter() {
            self.send_one(
                slot(record.key),
                #[inline(always)]
                |writer| record.packed.put::<64>(writer),
            )?;
        }
        Ok(())
    }

    /// Sends the record that `pack` writes.
    #[inline(always)]
    pub fn send_one(&mut self, slot: Slot, pack: impl FnOnce(&mut ByteWriter)) -> Result<()> {
        let outbox = &mut self.outboxes[usize::from(self.owners[slot.shard])];
        let before = outbox.len();
        ByteWriter::on(
            outbox,
            #[inline(always)]
            |writer| {
                writer.put_all(&(slot.index() as u16).to_le_bytes());
                writer.put_sized_with(pack);
            },
        );
        self.unsent += outbox.len() - before;
        if self.unsent >= self.round_bytes { self.end_round() } else { Ok(()) }
    }

    /// Adds records to a slot that this worker owns.
    pub fn keep(&mut self, records: &Records, slot: Slot) -> Result<()> {
        let sorter = &mut self.inbox.borrow_mut().sorter;
        records.iter().try_for_each(|record| sorter.push(slot.index(), record))
    }

    /// Empties a slot that this worker owns. Call it after a barrier.
    pub fn take<'b>(&mut self, slot: Slot, workspace: &'b mut Workspace) -> Result<Sorted<'b>> {
        self.inbox.borrow_mut().sorter.take(slot.index(), workspace)
    }

    /// Sends a letter, which [`Self::barrier`] delivers.
    pub fn post(&mut self, to: usize, bytes: Vec<u8>) {
        self.bytes_sent += bytes.len() as u64;
        self.input.send_batch(&mut Parcel { to, letter_from: Some(self.index()), bytes });
    }

    /// Waits until every worker is here and all that they sent has arrived. Returns the letters
    /// to this worker, in order of sender.
    pub fn barrier(&mut self) -> Result<Vec<Vec<u8>>> {
        let time = (self.input.time() + 1).next_multiple_of(BARRIER);
        self.advance(time, time)?;
        let mut inbox = self.inbox.borrow_mut();
        let mut letters: Vec<_> = inbox.letters.extract_if(.., |letter| letter.0 < time).collect();
        letters.sort_by_key(|letter| letter.1);
        Ok(letters.into_iter().map(|letter| letter.2).collect())
    }

    /// A barrier that gives every worker each worker's value.
    pub fn share<T: Serialize + DeserializeOwned>(&mut self, value: &T) -> Result<Vec<T>> {
        let bytes = serde_json::to_vec(value)?;
        (0..self.peers()).for_each(|to| self.post(to, bytes.clone()));
        self.barrier()?.iter().map(|letter| Ok(serde_json::from_slice(letter)?)).collect()
    }

    /// Runs this worker's dataflows for as long as `is_waiting` says so, and at least once.
    pub fn work_while(&mut self, is_waiting: impl Fn() -> bool) -> Result<()> {
        self.worker.step();
        loop {
            self.inbox.borrow_mut().error.take().map_or(Ok(()), Err)?;
            ensure!(!self.abandoned.load(Ordering::Relaxed), Abandoned);
            if !is_waiting() {
                return Ok(());
            }
            self.worker.step_or_park(Some(PATIENCE));
        }
    }

    #[cold]
    fn end_round(&mut self) -> Result<()> {
        let time = self.input.time() + 1;
        self.advance(time, time.saturating_sub(MAX_LEAD))
    }

    /// Sends what is waiting, moves on to `time`, and waits for all that was sent before `awaited`.
    fn advance(&mut self, time: u64, awaited: u64) -> Result<()> {
        for (to, outbox) in self.outboxes.iter_mut().enumerate().filter(|(_, o)| !o.is_empty()) {
            let spare = self.inbox.borrow_mut().spare.pop().unwrap_or_default();
            let bytes = std::mem::replace(outbox, spare);
            self.bytes_sent += bytes.len() as u64;
            self.input.send_batch(&mut Parcel { to, letter_from: None, bytes });
        }
        self.unsent = 0;
        self.input.advance_to(time);
        let probe = self.probe.clone();
        self.work_while(|| probe.less_than(&awaited))
    }
}
