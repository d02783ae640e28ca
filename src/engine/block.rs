//! The container that crosses between workers: a block of packed bytes, addressed to one of them.
//!
//! Timely's own containers are vectors of items, serialised one item at a time. A block holds
//! thousands of records in one allocation, is moved whole between threads, and is copied once
//! between processes.

use differential_dataflow::collection::containers::Negate;
use timely::Accountable;
use timely::communication::Push;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message, Stamp};

use crate::counts::{Record, put_record};
use crate::support::bytes::{ByteWriter, Framing, Piece, Sink, Unpacker};

/// Signed counts, or one message.
#[derive(Clone, Default)]
pub struct Block {
    /// The worker that it is for. This does not travel with it.
    pub(super) to: usize,
    pub(super) bytes: Vec<u8>,
}

/// Appends the record that `pack` writes, behind its shard and its size.
// Always inlined, so that the writer stays in registers.
#[inline(always)]
pub fn put_entry(out: &mut Vec<u8>, shard: usize, pack: impl FnOnce(&mut ByteWriter)) {
    ByteWriter::on(out, |writer| {
        writer.put_all(&(shard as u16).to_le_bytes());
        writer.put_sized_with(pack);
    });
}

impl Block {
    /// Each record's shard and packed bytes.
    #[inline]
    pub(super) fn entries(&self) -> impl Iterator<Item = (usize, Piece<'_>)> {
        let mut rest = Unpacker(&self.bytes);
        std::iter::from_fn(move || {
            (!rest.is_empty()).then(|| (u16::from_le_bytes(rest.array()).into(), rest.piece()))
        })
    }

    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.entries().map(|(_, packed)| Record::take(&mut Unpacker(packed.bytes())))
    }
}

/// Lets differential's `negate` retract the counts of a collection of blocks.
impl Negate for Block {
    fn negate(self) -> Self {
        let mut bytes = Vec::with_capacity(self.bytes.len());
        for ((shard, _), record) in self.entries().zip(self.records()) {
            put_entry(&mut bytes, shard, |writer| {
                put_record(
                    writer,
                    |key| key.extend_from_slice(record.key),
                    |details| {
                        for (detail, weight) in record.counts() {
                            details.push_with(-weight, |out| out.extend_from_slice(detail));
                        }
                    },
                )
            });
        }
        Self { to: self.to, bytes }
    }
}

impl Accountable for Block {
    fn record_count(&self) -> i64 {
        i64::from(!self.bytes.is_empty())
    }
}

/// On the wire a block is its length and its bytes, padded to a multiple of eight.
impl ContainerBytes for Block {
    fn from_bytes(bytes: timely::bytes::arc::Bytes) -> Self {
        let mut from = Unpacker(&bytes);
        let len = u64::from_le_bytes(from.array()) as usize;
        Self { to: 0, bytes: from.take(len).to_vec() }
    }

    fn length_in_bytes(&self) -> usize {
        8 + self.bytes.len().next_multiple_of(8)
    }

    fn into_bytes<W: std::io::Write>(&self, writer: &mut W) {
        let padding = &[0; 8][..self.length_in_bytes() - 8 - self.bytes.len()];
        for bytes in [&(self.bytes.len() as u64).to_le_bytes()[..], &self.bytes, padding] {
            writer.write_all(bytes).expect("timely reserved the room");
        }
    }
}

/// The exchange that delivers each block to the worker that it is for.
pub struct ByAddress;

impl Distributor<Block> for ByAddress {
    fn partition<T: Clone, P: Push<Message<T, Block>>>(
        &mut self,
        block: &mut Block,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        let pusher = &mut pushers[block.to];
        Message::push_at(block, stamp.clone(), pusher);
    }

    fn flush<T: Clone, P: Push<Message<T, Block>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}
