//! The corpus and the counted pairs as collections, and their difference.
//!
//! A pair's key is the 128-bit hash of its domain and its lines, seeded with its corpus' conventions. So
//! pairs are matched by content, and one that the table has counted is never parsed again.

use std::rc::Rc;

use anyhow::Result;
use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::state::UpdateState;
use crate::corpus::{Batch, Places, RawPair, SentencePair};
use crate::counts::{Count, Merge, Weight};
use crate::engine::{Block, Flow, Graph, Late, Next, Outbox, Reduce, Round, Value};
use crate::extract::Domain;
use crate::jobs::skipped::Origin;
use crate::support::bytes::{Unpacker, put_varint};
use crate::support::progress::Stage;
use crate::table::{Collection, Shards};

/// The first byte of a pair's detail. A counted pair has next its domain and the pair, as the table stores
/// them. One from the files has its [`Origin`] and its domain, and then its lines or, once parsed, the pair.
pub const COUNTED: u8 = 0;
pub const FROM_FILES: u8 = 1;

pub fn pair_shard(key: &[u8], shards: Shards) -> usize {
    Shards::pick(u32::from_be_bytes(Unpacker(key).array()), shards.pairs)
}

/// Appends what a pair is known by.
fn pack_content(domain: Domain, pair: RawPair, out: &mut Vec<u8>) {
    out.push(domain.0);
    for line in pair.columns {
        put_varint(out, line.map_or(0, |line| line.len() as u64 + 1));
        out.extend_from_slice(line.unwrap_or_default().as_bytes());
    }
}

pub fn unpack_content<'a>(mut from: Unpacker<'a>, places: &'a Places) -> (Domain, RawPair<'a>) {
    let (domain, text) =
        (Domain(from.byte()), |bytes| std::str::from_utf8(bytes).expect("checked on reading"));
    let columns =
        std::array::from_fn(|_| from.size().checked_sub(1).map(|len| text(from.take(len))));
    (domain, RawPair { columns, places })
}

/// The corpus: a count of one for each pair in the files, unparsed.
pub fn key_by_content<'s>(
    batches: Flow<'s, Vec<(usize, Batch)>>,
    state: &Rc<UpdateState>,
) -> Flow<'s, Block> {
    let (mut operator, state, mut detail) = (batches.unary("corpus"), state.clone(), Vec::new());
    let (outbox, pairs) = operator.outbox();
    operator.for_each(move |batches| {
        for (part, batch) in batches {
            let (corpus, shards) = (state.corpus_of(part), state.shards());
            for (number, pair) in batch.pairs() {
                state.load.borrow_mut().failed_parses += u64::from(pair.has_failed_parse());
                detail.clear();
                detail.push(FROM_FILES);
                Origin { part, number, places: *pair.places }.pack(&mut detail);
                let start = detail.len();
                pack_content(corpus.domain, pair, &mut detail);
                let key =
                    xxh3_128_with_seed(&detail[start..], corpus.files.conventions()).to_be_bytes();
                outbox.send(pair_shard(&key, shards), &key, &[&detail], 1)?;
            }
        }
        Ok(())
    });
    pairs
}

/// The pairs that the table has counted, with their numbers of copies.
pub fn counted_pairs<'s>(graph: &Graph<'s>, state: &Rc<UpdateState>) -> Flow<'s, Block> {
    let (mut source, state) = (graph.source("counted pairs"), state.clone());
    let (outbox, pairs) = source.outbox();
    let (mut shards, mut open) =
        (state.context.own_shards(state.shards().pairs), None::<(usize, Merge)>);
    source.give(move |round: &Round| {
        while !round.is_full() {
            if let Some((shard, counts)) = &mut open
                && let Some(pair) = counts.peek()
            {
                outbox.send(*shard, &pair.key, &[&[COUNTED], &pair.detail], pair.weight)?;
                counts.advance()?;
            } else {
                let Some(shard) = shards.next() else { return Ok(Next::Done) };
                open = Some((shard, state.base.counts(Collection::Pairs, shard)?));
            }
        }
        Ok(Next::Round)
    });
    pairs
}

/// Drops each pair whose copies cancel. What is left stays on the worker that owns it, in order of key.
///
/// A counted pair comes out once, with its signed number of copies. Each copy of a new pair comes out
/// by itself, since if the pair is bad, each must be listed.
pub fn sum_copies<'s>(
    pairs: Flow<'s, Block>,
    sizes: &Value<'s, Vec<u64>>,
    state: &Rc<UpdateState>,
) -> Flow<'s, Block> {
    let mut sum = pairs.sum_by_key("changed pairs", state.shards().pairs).after(&sizes.known);
    let (outbox, changed) = sum.outbox();
    let (state, sizes, (key, counted)) = (state.clone(), sizes.value.clone(), Default::default());
    sum.reduce(Difference { state, sizes, outbox, key, counted, copies: 0, seen: 0 });
    changed
}

struct Difference {
    state: Rc<UpdateState>,
    sizes: Late<Vec<u64>>,
    outbox: Outbox,
    /// The current pair's key and detail if the table has it, and its copies so far. The table's count
    /// sorts first under a key.
    key: Vec<u8>,
    counted: Vec<u8>,
    copies: Weight,
    /// How many pairs of the files this shard has had.
    seen: u64,
}

impl Difference {
    /// Notes that the files still have the current pair, which is not parsed again. Once one pair of a
    /// corpus is known to have links, the others are not unpacked.
    fn note_kept(&self, detail: &[u8]) {
        let part = Origin::unpack(&mut Unpacker(&detail[1..])).part;
        let clues = &mut self.state.clues.borrow_mut()[self.state.job.parts[part].corpus];
        if !clues.has_links() {
            let (mut pair, after_domain) = (SentencePair::default(), &self.counted[2..]);
            pair.unpack(Unpacker(after_domain));
            clues.add_used(!pair.links.is_empty());
        }
    }

    fn end_pair(&mut self) -> Result<()> {
        if self.copies != 0 {
            self.outbox.send(0, &self.key, &[&self.counted], std::mem::take(&mut self.copies))?;
        }
        self.counted.clear();
        Ok(())
    }
}

impl Reduce for Difference {
    fn begin(&mut self, _: usize) -> Result<()> {
        let (context, pairs) = (&self.state.context, self.sizes.iter().sum());
        self.state.set_pairs_read(pairs);
        context.begin(Stage::Parse);
        context.meter.expect(Stage::Parse, if context.is_first() { pairs } else { 0 });
        Ok(())
    }

    fn add(&mut self, pair: Count) -> Result<()> {
        if pair.opens_key {
            self.end_pair()?;
        }
        self.seen += u64::from(pair.detail[0] == FROM_FILES);
        if pair.detail[0] == COUNTED {
            pair.key.bytes().clone_into(&mut self.key);
            pair.detail.bytes().clone_into(&mut self.counted);
        } else if self.counted.is_empty() {
            return self.outbox.send(0, &pair.key, &[&pair.detail], pair.weight);
        } else {
            self.note_kept(pair.detail.bytes());
        }
        self.copies += pair.weight;
        Ok(())
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        self.state.context.meter.add(Stage::Parse, std::mem::take(&mut self.seen));
        self.end_pair()
    }
}
