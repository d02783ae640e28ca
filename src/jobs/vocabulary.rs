//! Puts the names that the workers have met into one order, which does not depend on who met which.
//!
//! Names come in kinds, such as source words and target categories. Within a kind they are ordered by
//! where they first occur, if a job says that, then by falling frequency, and then by text.

use std::cmp::Reverse;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use xxhash_rust::xxh3::xxh3_64;

use crate::counts::{Count, Weight};
use crate::engine::{Block, Flow, Mailbox, Messages, Outbox, Reduce};
use crate::support::bytes::{Unpacker, put_sized, put_varint};
use crate::table::Shards;

const SHARDS: usize = 256;

/// What one worker knows of a name.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sighting<'a> {
    pub kind: u8,
    pub first_place: u128,
    pub frequency: Reverse<Weight>,
    pub name: &'a [u8],
}

impl<'a> Sighting<'a> {
    /// The key starts with a hash, which spreads the keys over the sorter's buckets.
    pub fn send(self, to: &Outbox, key: &mut Vec<u8>) -> Result<()> {
        let hash = xxh3_64(self.name);
        key.clear();
        key.extend_from_slice(&(hash as u16).to_le_bytes());
        key.push(self.kind);
        put_sized(key, self.name);
        let shard = Shards::pick((hash >> 32) as u32, SHARDS);
        to.send(shard, key, &[&self.first_place.to_be_bytes()], self.frequency.0)
    }

    /// Reads the hashless key and the detail of a sum, and then its weight.
    fn unpack(from: &mut Unpacker<'a>) -> Self {
        let (kind, name, first_place) =
            (from.byte(), from.sized(), u128::from_be_bytes(from.array()));
        Self { kind, name, first_place, frequency: Reverse(from.varint() as Weight) }
    }
}

/// All the names, in order.
#[derive(Serialize, Deserialize)]
pub struct Ranking(ByteBuf);

impl Ranking {
    /// Each name, after its kind.
    pub fn iter(&self) -> impl Iterator<Item = (u8, &[u8])> {
        self.with_frequencies().map(|(kind, name, _)| (kind, name))
    }

    /// The same, and then its frequency at its first place.
    pub fn with_frequencies(&self) -> impl Iterator<Item = (u8, &[u8], u64)> {
        let mut from = Unpacker(&self.0);
        std::iter::from_fn(move || {
            (!from.is_empty()).then(|| (from.byte(), from.sized(), from.varint()))
        })
    }
}

/// Adds up the sightings, and broadcasts their order. One worker sorts them, as a vocabulary is small.
pub fn rank(sightings: Flow<'_, Block>) -> Messages<'_, Ranking> {
    let mut sum = sightings.sum_by_key("count names", SHARDS);
    let (mailbox, shares) = sum.mailbox();
    sum.reduce(FirstSightings { packed: Vec::new(), mailbox });
    shares.receive("rank names").combine(|shares: Vec<ByteBuf>| {
        let (mut names, mut ranking) = (Vec::new(), Vec::new());
        for mut from in shares.iter().map(|share| Unpacker(share)) {
            names.extend(std::iter::from_fn(|| {
                (!from.is_empty()).then(|| Sighting::unpack(&mut from))
            }));
        }
        names.sort_unstable();
        for Sighting { kind, name, frequency, .. } in names {
            ranking.push(kind);
            put_sized(&mut ranking, name);
            put_varint(&mut ranking, frequency.0 as u64);
        }
        Ok(Ranking(ranking.into()))
    })
}

/// Keeps each name's first sum, which has the least place.
struct FirstSightings {
    packed: Vec<u8>,
    mailbox: Mailbox<ByteBuf>,
}

impl Reduce for FirstSightings {
    fn add(&mut self, count: Count) -> Result<()> {
        if count.opens_key {
            self.packed.extend_from_slice(&count.key[size_of::<u16>()..]);
            self.packed.extend_from_slice(&count.detail);
            put_varint(&mut self.packed, count.weight as u64);
        }
        Ok(())
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.mailbox.send(0, &std::mem::take(&mut self.packed).into())
    }
}
