//! The graph that adds up what smoothing and significance need to know of each rule and of its two sides.
//!
//! The sums are stored as target totals are, in segments that no manifest names, so the next sweep deletes them.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use hashbrown::HashSet;
use xxhash_rust::xxh3::xxh3_128;

use super::Counted;
use crate::corpus::SentencePair;
use crate::counts::{Count, Merge, Weight};
use crate::engine::{Block, Flow, Graph, Next, Outbox, Reduce, Round, Worker};
use crate::extract::{Domain, Extractor, Grammar, VocabularyInfo, rule};
use crate::support::bytes::{Strings, Unpacker};
use crate::support::progress::Stage;
use crate::table::smoothing::{CountsOfCounts, Smoothing, presence};
use crate::table::totals::{self, Addend, MappedTotals, PartWriter};
use crate::table::{
    Collection, Generation, Manifest, Scanner, SegmentFile, SegmentWriter, Slice, StoredRule,
    Table, Wanted,
};

/// What a sum is of. Its name starts with this.
#[derive(Clone, Copy, PartialEq)]
pub enum Sum {
    /// The presence of the rules that share a source side, and of those that share a target side.
    SourcePresence,
    TargetPresence,
    /// How many sentence pairs give a rule, any with its source side, and any with its target side.
    RulePairs,
    SourcePairs,
    TargetPairs,
}

impl Sum {
    pub const PRESENCE: [Self; 2] = [Self::SourcePresence, Self::TargetPresence];
    pub const PAIRS: [Self; 3] = [Self::RulePairs, Self::SourcePairs, Self::TargetPairs];

    /// Appends the name of this sum for the rule that has a key.
    fn put_name(self, key: &[u8], grammar: &Grammar, out: &mut Vec<u8>) {
        out.push(self as u8 + 1);
        match self {
            Self::RulePairs => out.extend(key),
            Self::SourcePresence | Self::SourcePairs => {
                out.extend(rule::leading_fields(key, grammar.normalises_by_labels()));
            }
            Self::TargetPresence | Self::TargetPairs => {
                totals::put_name(out, grammar.kind.target(key.into()))
            }
        }
    }
}

/// The results of the graph, which every worker has.
pub struct Sums {
    pub counts: CountsOfCounts,
    /// The sentence pairs of the table.
    pub pairs: u64,
    named: MappedTotals,
}

impl Sums {
    /// Some sums of each rule.
    pub fn of<const N: usize>(
        &self,
        sums: [Sum; N],
        rules: &[StoredRule],
        grammar: &Grammar,
    ) -> Result<Vec<[Weight; N]>> {
        let mut names = Strings::default();
        for rule in rules {
            sums.iter().for_each(|sum| names.push_with(|out| sum.put_name(rule.key, grammar, out)));
        }
        let found = self.named.named(&names)?;
        Ok(found
            .as_chunks()
            .0
            .iter()
            .map(|each: &[Weight; N]| each.map(|sum| sum.max(UNSTORED)))
            .collect())
    }
}

/// Most rules come from one pair, so a sum of 1 is not stored.
const UNSTORED: Weight = 1;

/// One worker's part of the graph.
#[derive(Default)]
struct Share {
    counts: CountsOfCounts,
    pairs: u64,
    segment: Option<SegmentFile>,
}

pub fn add_up(counted: &Arc<Counted>, worker: &mut Worker) -> Result<Sums> {
    let (job, share) = (&counted.job, Rc::<RefCell<Share>>::default());
    let writer = SegmentWriter::create(&job.to, job.id, 0, worker.context.index)?;
    worker.context.begin(Stage::Count);
    worker.run("sum", |graph| {
        let addends =
            scan_rules(graph, counted, &share).concat(extract_again(graph, counted, &share));
        let sums = addends.sum_by_key("add up", job.manifest.shards.rules);
        sums.reduce(WriteSums {
            writer: Some(writer),
            part: PartWriter::default(),
            share: share.clone(),
        });
    })?;
    let Share { counts, pairs, segment } = share.take();
    let shares = worker.combine("share sums", (counts, pairs, segment), |shares| shares)?;
    let segments = shares.iter().filter_map(|share| share.2.clone()).collect();
    let generations = vec![Generation { rules: 0, segments }];
    let stored = Table::open_as(&job.to, &Manifest { generations, ..job.manifest.clone() })?;
    Ok(Sums {
        pairs: shares.iter().map(|share| share.1).sum(),
        counts: CountsOfCounts::sum(shares.into_iter().map(|share| share.0).collect()),
        named: MappedTotals::new(&stored)?,
    })
}

fn send(to: &Outbox, name: &[u8], weight: Weight, table: &Table) -> Result<()> {
    let addend = Addend::new(name.into(), weight);
    to.send_packed(addend.shard(table.shards(Collection::Totals)), |writer| addend.put(writer))
}

/// Counts the counts, if there is smoothing, and gives each rule's presence to its sides, if that needs it.
fn scan_rules<'s>(
    graph: &Graph<'s>,
    counted: &Arc<Counted>,
    share: &Rc<RefCell<Share>>,
) -> Flow<'s, Block> {
    let (mut source, counted, share) = (graph.source("scan rules"), counted.clone(), share.clone());
    let ((outbox, addends), smoothing) = (source.outbox(), counted.job.scoring.smoothing);
    let all = if smoothing.is_none() { 0 } else { counted.table.shards(Collection::Rules) };
    let (mut shards, meter) = (graph.context.own_shards(all), graph.context.meter.clone());
    meter.expect(Stage::Count, shards.len() as u64);
    let sums: &[_] = if smoothing == Smoothing::KneserNey { &Sum::PRESENCE } else { &[] };
    source.give(move |_: &Round| {
        let Some(shard) = shards.next() else { return Ok(Next::Done) };
        let (Counted { table, vocabulary, .. }, counts) =
            (&*counted, &mut share.borrow_mut().counts);
        let mut name = Vec::new();
        Scanner::new(table, vocabulary, &Wanted::default()).scan(
            &Slice::of_shard(shard),
            |batch| {
                for rule in batch.iter() {
                    counts.add(rule.count);
                    for sum in sums {
                        name.clear();
                        sum.put_name(rule.key, table.grammar(), &mut name);
                        send(&outbox, &name, presence(rule.count), table)?;
                    }
                }
                Ok(())
            },
        )?;
        meter.add(Stage::Count, 1);
        Ok(Next::Round)
    });
    addends
}

/// If significance is asked for, extracts from each of the table's pairs, and counts it once for each rule
/// and each side that it gives.
fn extract_again<'s>(
    graph: &Graph<'s>,
    counted: &Arc<Counted>,
    share: &Rc<RefCell<Share>>,
) -> Flow<'s, Block> {
    let (mut source, counted, share) =
        (graph.source("extract again"), counted.clone(), share.clone());
    let (outbox, addends) = source.outbox();
    let all =
        counted.job.scoring.significance.map_or(0, |_| counted.table.shards(Collection::Pairs));
    let (mut shards, meter) = (graph.context.own_shards(all), graph.context.meter.clone());
    meter.expect(Stage::Count, shards.len() as u64);
    let extractor =
        Extractor::new(counted.table.grammar(), VocabularyInfo::of(&counted.vocabulary));
    let (mut counter, mut open) =
        (PairCounter { extractor, seen: HashSet::new(), outbox }, None::<Merge>);
    source.give(move |round: &Round| {
        while !round.is_full() {
            if let Some(pairs) = &mut open
                && let Some(pair) = pairs.peek()
            {
                share.borrow_mut().pairs += pair.weight as u64;
                counter.count(pair, &counted.table)?;
                pairs.advance()?;
            } else {
                meter.add(Stage::Count, open.is_some().into());
                let Some(shard) = shards.next() else { return Ok(Next::Done) };
                open = Some(counted.table.counts(Collection::Pairs, shard)?);
            }
        }
        Ok(Next::Round)
    });
    addends
}

struct PairCounter {
    extractor: Extractor,
    /// The hashes of the names that the current pair has been counted under.
    seen: HashSet<u128>,
    outbox: Outbox,
}

impl PairCounter {
    fn count(&mut self, stored: Count, table: &Table) -> Result<()> {
        let Self { extractor, seen, outbox } = self;
        let (mut pair, mut name, mut sent) = (SentencePair::default(), Vec::new(), Ok(()));
        pair.unpack(Unpacker(&stored.detail[1..]));
        seen.clear();
        seen.shrink_to(1 << 14);
        let extracted = extractor.extract(&pair, Domain(stored.detail[0]), 1, &mut |records| {
            for (record, sum) in
                records.iter().flat_map(|record| Sum::PAIRS.map(|sum| (record, sum)))
            {
                name.clear();
                sum.put_name(record.key, table.grammar(), &mut name);
                if sent.is_ok() && seen.insert(xxh3_128(&name)) {
                    sent = send(outbox, &name, stored.weight, table);
                }
            }
        });
        extracted.expect("a pair that was counted once can be counted again");
        sent
    }
}

struct WriteSums {
    writer: Option<SegmentWriter>,
    part: PartWriter,
    share: Rc<RefCell<Share>>,
}

impl Reduce for WriteSums {
    const IS_BY_EPOCH: bool = false;

    fn add(&mut self, sum: Count) -> Result<()> {
        if sum.weight != UNSTORED {
            self.part.push(sum);
        }
        Ok(())
    }

    fn end_shard(&mut self, shard: usize) -> Result<()> {
        self.part.finish(self.writer.as_mut().expect("the sum has not ended"), shard)
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.share.borrow_mut().segment =
            self.writer.take().map_or(Ok(None), SegmentWriter::finish)?;
        Ok(())
    }
}
