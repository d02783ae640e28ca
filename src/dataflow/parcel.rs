//! The container that crosses timely: a block of bytes addressed to one worker.
//!
//! Timely's own containers are vectors of items, sized without their heap and serialised one item
//! at a time. A parcel is moved whole between threads, and copied once between processes.

use timely::Accountable;
use timely::communication::Push;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message, Stamp};

use crate::support::bytes::Unpacker;

#[derive(Clone, Default)]
pub struct Parcel {
    pub to: usize,
    /// The sender of a letter. Otherwise the parcel holds records, each behind its slot and size.
    pub letter_from: Option<usize>,
    pub bytes: Vec<u8>,
}

impl Accountable for Parcel {
    fn record_count(&self) -> i64 {
        i64::from(self.letter_from.is_some() || !self.bytes.is_empty())
    }
}

impl ContainerBytes for Parcel {
    fn from_bytes(bytes: timely::bytes::arc::Bytes) -> Self {
        let mut from = Unpacker(&bytes);
        let letter_from = (u64::from_le_bytes(from.array()) as usize).checked_sub(1);
        let len = u64::from_le_bytes(from.array()) as usize;
        Self { to: 0, letter_from, bytes: from.take(len).to_vec() }
    }

    fn length_in_bytes(&self) -> usize {
        16 + self.bytes.len().next_multiple_of(8)
    }

    fn into_bytes<W: std::io::Write>(&self, writer: &mut W) {
        let sender = self.letter_from.map_or(0, |from| from as u64 + 1).to_le_bytes();
        let padding = &[0; 8][..self.length_in_bytes() - 16 - self.bytes.len()];
        for piece in [&sender[..], &(self.bytes.len() as u64).to_le_bytes(), &self.bytes, padding] {
            writer.write_all(piece).expect("timely reserved the room");
        }
    }
}

/// Delivers each parcel to its addressee.
pub struct Courier;

impl Distributor<Parcel> for Courier {
    fn partition<T: Clone, P: Push<Message<T, Parcel>>>(
        &mut self,
        parcel: &mut Parcel,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        let pusher = &mut pushers[parcel.to];
        Message::push_at(parcel, stamp.clone(), pusher);
    }

    fn flush<T: Clone, P: Push<Message<T, Parcel>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}
