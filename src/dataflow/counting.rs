//! Turns changed pairs into one generation of counts.
//!
//! Rules are exchanged by source side. As each shard of them is summed and written, its target
//! sides are exchanged in turn, so a target total costs one record for each distinct rule and
//! alignment.

use std::time::Instant;

use anyhow::Result;

use super::crew::{Crew, Slot};
use super::difference::Change;
use super::ingest::{Origin, pair_shard};
use super::job::{Load, Request};
use super::naming::Renumbering;
use super::rejects;
use super::summing::Summing;
use crate::corpus::SentencePair;
use crate::counts::{Count, Merge, Records, Weight, Workspace};
use crate::extract::{Extractor, GrammarKind, TierSet, Yield, rule};
use crate::support::bytes::{Buffer, Piece, Unpacker};
use crate::support::progress::{Meter, Stage};
use crate::table::lexicon::{self, WordPair};
use crate::table::{Collection, SegmentWriter, Shards, totals, word_labels};

/// Extracts from one worker's changed pairs.
pub struct Counter<'a> {
    pub request: &'a Request,
    pub shards: Shards,
    pub changes: Merge,
    pub renumbering: Renumbering,
    pub extractor: Extractor,
    pub load: Load,
    pub meter: &'a Meter,
}

impl Counter<'_> {
    /// Sends the counts of at least one pair, and of as many more as there is time for before
    /// `deadline`. The pairs themselves are written to `segment`.
    pub fn send(
        &mut self,
        crew: &mut Crew,
        segment: &mut SegmentWriter,
        deadline: Option<Instant>,
    ) -> Result<()> {
        let mut word_pairs = Summing::new(crew);
        let (mut pair, mut packed, mut hash) = (SentencePair::default(), Vec::new(), Vec::new());
        let mut shard = 0;
        while let Some(count) = self.changes.peek() {
            let (change, copies) = (Change::unpack(count.detail.bytes()), count.weight);
            let (origin, tiers) = (change.origin, TierSet(change.packed[0]));
            pair.unpack(Unpacker(&change.packed[1..]));
            count.key.bytes().clone_into(&mut hash);
            if origin.is_some() {
                self.renumbering.apply(&mut pair);
            }
            if self.send_rules(crew, &pair, tiers, copies, origin)? {
                lexicon::for_each_word_pair(&pair, |words| word_pairs.add(words, copies));
                self.send_word_pairs(crew, word_pairs.take())?;
                self.send_word_labels(crew, &pair, copies)?;
                if pair_shard(&hash, self.shards.pairs) != shard {
                    segment.end_run(Collection::Pairs, shard)?;
                    shard = pair_shard(&hash, self.shards.pairs);
                }
                packed.clear();
                packed.push(tiers.0);
                pair.pack(&mut packed);
                segment.push(Count::only(&hash, &packed, copies))?;
            }
            self.changes.advance()?;
            self.meter.add(Stage::Extract, 1);
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                break;
            }
        }
        segment.end_run(Collection::Pairs, shard)?;
        let last = word_pairs.finish(crew)?;
        self.send_word_pairs(crew, last)?;
        crew.barrier().map(drop)
    }

    /// Returns false if the pair was skipped.
    fn send_rules(
        &mut self,
        crew: &mut Crew,
        pair: &SentencePair,
        tiers: TierSet,
        copies: Weight,
        origin: Option<Origin>,
    ) -> Result<bool> {
        let shards = self.shards.rules;
        let slot =
            |key: &[u8]| Slot::new(Collection::Rules, Shards::pick(rule::route(key), shards));
        let mut sent = Ok(());
        let extracted = self.extractor.extract(pair, tiers, copies, &mut |records| {
            if sent.is_ok() {
                sent = crew.send(records, slot);
            }
        });
        sent?;
        match extracted {
            Ok(Yield { occurrences, bounded_heads }) => {
                self.load.occurrences += occurrences;
                self.load.bounded_heads += bounded_heads;
            }
            Err(too_many) => {
                let origin = origin.expect("a pair that was counted once can be counted again");
                rejects::send(crew, &self.request.corpora, origin, &too_many.reject(), copies)?;
                return Ok(false);
            }
        }
        self.load.words += pair.lengths().iter().sum::<usize>() as u64;
        self.load.pairs_added += copies.max(0) as u64;
        self.load.pairs_removed += (-copies).max(0) as u64;
        Ok(true)
    }

    fn send_word_labels(&self, crew: &mut Crew, pair: &SentencePair, copies: Weight) -> Result<()> {
        if !self.request.grammar.kind.has_hard_labels() {
            return Ok(());
        }
        let (mut records, shards) = (Records::default(), self.shards.word_pairs);
        word_labels::push_records(&mut records, pair, copies);
        crew.send(&records, |key| Slot::new(Collection::WordLabels, lexicon::shard(key, shards)))
    }

    fn send_word_pairs(&self, crew: &mut Crew, sums: Vec<(WordPair, Weight)>) -> Result<()> {
        let mut records = Records::default();
        sums.into_iter()
            .for_each(|(words, links)| lexicon::push_record(&mut records, words, links));
        let shards = self.shards.word_pairs;
        crew.send(&records, |key| Slot::new(Collection::WordPairs, lexicon::shard(key, shards)))
    }
}

/// Sums and writes all that was sent to this worker. Returns the number of rules.
pub fn write(
    crew: &mut Crew,
    kind: GrammarKind,
    shards: Shards,
    segment: &mut SegmentWriter,
    meter: &Meter,
) -> Result<u64> {
    meter.expect(Stage::Write, 2 * crew.own_shards(shards.rules).len() as u64);
    let mut workspace = Workspace::default();
    for collection in [Collection::WordPairs, Collection::WordLabels] {
        for shard in crew.own_shards(shards.word_pairs) {
            let sorted = crew.take(Slot::new(collection, shard), &mut workspace)?;
            sorted.for_each(|count| segment.push(count))?;
            segment.end_run(collection, shard)?;
        }
    }
    let (mut rules, mut name) = (0, Buffer::default());
    for shard in crew.own_shards(shards.rules) {
        crew.take(Slot::new(Collection::Rules, shard), &mut workspace)?.for_each(|count| {
            rules += u64::from(count.opens_key);
            if rule::is_alignment(&count.detail) {
                send_total(
                    crew,
                    totals::name(kind.target(count.key), &mut name),
                    count.weight,
                    shards,
                )?;
            }
            segment.push(count)
        })?;
        segment.end_run(Collection::Rules, shard)?;
        meter.add(Stage::Write, 1);
    }
    crew.barrier()?;
    let mut part = totals::PartWriter::default();
    for shard in crew.own_shards(shards.rules) {
        part.write(
            crew.take(Slot::new(Collection::Totals, shard), &mut workspace)?,
            segment,
            shard,
        )?;
        meter.add(Stage::Write, 1);
    }
    Ok(rules)
}

#[inline(always)]
fn send_total(crew: &mut Crew, name: Piece, weight: Weight, shards: Shards) -> Result<()> {
    let addend = totals::Addend::new(name, weight);
    let slot = Slot::new(Collection::Totals, addend.shard(shards.rules));
    crew.send_one(
        slot,
        #[inline(always)]
        |writer| addend.put(writer),
    )
}
