//! Parses the corpora, and draws the pairs to learn from and those to hold out.
//!
//! Pairs are ranked by a hash of their text, and the first are drawn. That mixes the corpora, and keeps
//! the copies of a pair on one side of the split. Only the hashes are exchanged: each pair waits on the
//! disk of the worker that parsed it, until it is known which hashes make the cut.

use std::cell::RefCell;
use std::rc::Rc;

use anyhow::{Result, ensure};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::ClassifyJob;
use crate::corpus::{Batch, Interner, Names, PairParser, Part, SentencePair, TreeUse};
use crate::counts::{Count, Weight};
use crate::engine::{
    Block, Context, Flow, Fold, Graph, Late, Mailbox, Next, Outbox, Reduce, Replay, Round, Spool,
    Value,
};
use crate::extract::Domain;
use crate::jobs::extract::Corpus;
use crate::jobs::input;
use crate::support::bytes::Unpacker;
use crate::support::progress::Stage;

/// A hash's shard is its first byte.
const SHARDS: usize = 256;

/// A tenth of the pairs is held out, up to this many.
const MAX_HELD_OUT: u64 = 2000;

type Hash = [u8; 8];

/// The pairs of each shard; then the source words, and the pairs that have a source tree.
type Totals = (Vec<Weight>, (Weight, Weight));

/// How the corpus is divided.
#[derive(Clone, Copy, Default)]
pub struct Split {
    /// The source words of the whole corpus.
    pub words: u64,
    pub pairs: u64,
    /// The pairs that are drawn, and how many of those are held out. Copies can make both inexact.
    pub drawn: u64,
    pub held_out: u64,
    /// The least hash that is not held out, and the least that is not drawn, if there is one.
    cuts: [Option<Hash>; 2],
}

impl Split {
    fn new((pairs, (words, _)): &Totals, max_pairs: u64) -> Self {
        let pairs = pairs.iter().sum::<Weight>() as u64;
        let drawn = pairs.min(max_pairs);
        let held_out = (drawn / 10).clamp(1, MAX_HELD_OUT).min(drawn / 2);
        Self { words: *words as u64, pairs, drawn, held_out, cuts: [None; 2] }
    }
}

pub struct Sample<'s> {
    pairs: Flow<'s, Block>,
    parser: Rc<RefCell<PairParser>>,
    pub split: Value<'s, Split>,
}

/// A pair of the sample.
pub struct Drawn<'a> {
    pub pair: &'a SentencePair,
    /// What its numbers stand for. They are this worker's own.
    pub names: &'a Names<Interner>,
    pub domain: Domain,
    pub is_held_out: bool,
    /// As good as random, whichever pairs were drawn.
    pub hash: u64,
}

pub fn draw<'s>(graph: &Graph<'s>, job: &ClassifyJob, uses: [TreeUse; 2]) -> Sample<'s> {
    let corpus = input::read(graph, &job.parts, Part::count_pairs);
    let mut parse = corpus.batches.unary("parse").after(&corpus.sizes.known);
    let ((to_pairs, pairs), (to_hashes, hashes), (to_totals, totals)) =
        (parse.outbox(), parse.outbox(), parse.mailbox());
    let parser = Rc::new(RefCell::new(PairParser::new(job.input, uses)));
    parse.fold(Parse {
        corpora: job.corpora.clone(),
        corpus_of_part: job.parts.iter().map(|part| part.corpus).collect(),
        parser: parser.clone(),
        totals: (vec![0; SHARDS], (0, 0)),
        to_pairs,
        to_hashes,
        to_totals,
    });
    let (Value { value: totals, known }, max_pairs) =
        (totals.total("count pairs"), job.limits.pairs);

    let mut rank = hashes.sum_by_key("rank pairs", SHARDS).after(&known);
    let (mailbox, cuts) = rank.mailbox();
    rank.reduce(Rank {
        totals: totals.clone(),
        max_pairs,
        split: Split::default(),
        next: None,
        mailbox,
    });
    let least = cuts.receive("least cuts").combine(|cuts: Vec<[Option<Hash>; 2]>| {
        Ok([0, 1].map(|cut| cuts.iter().filter_map(|cuts| cuts[cut]).min()))
    });
    let is_selection = job.selection.is_some();
    let split = least.receive("split").collect(move |cuts| {
        let has_trees = totals.1.1 > 0;
        ensure!(has_trees || !is_selection, "rule selection needs source trees; give source_trees");
        Ok(Split { cuts: cuts[0], ..Split::new(&totals, max_pairs) })
    });
    Sample { pairs, parser, split }
}

struct Parse {
    corpora: Vec<Corpus>,
    corpus_of_part: Vec<usize>,
    parser: Rc<RefCell<PairParser>>,
    totals: Totals,
    to_pairs: Outbox,
    to_hashes: Outbox,
    to_totals: Mailbox<Totals>,
}

impl Fold<Vec<(usize, Batch)>> for Parse {
    fn add(&mut self, batches: Vec<(usize, Batch)>) -> Result<()> {
        let (parser, mut packed) = (&mut *self.parser.borrow_mut(), Vec::new());
        let (pairs, (words, trees)) = &mut self.totals;
        for (part, batch) in batches {
            let Corpus { files, domain } = &self.corpora[self.corpus_of_part[part]];
            for (_, raw) in batch.pairs() {
                // Extraction has reported the bad pairs, and has stopped if they were too many.
                let Ok(pair) = parser.parse(raw, files, &mut Default::default()) else { continue };
                let mix = |seed, text: &str| xxh3_64_with_seed(text.as_bytes(), seed);
                let hash = raw.columns.into_iter().flatten().fold(0, mix).to_le_bytes();
                packed.clear();
                pair.pack(&mut packed);
                self.to_pairs.send(0, &hash, &[&[domain.0], &packed], 1)?;
                self.to_hashes.send(hash[0].into(), &hash, &[], 1)?;
                pairs[usize::from(hash[0])] += 1;
                *words += pair.lengths()[0] as Weight;
                *trees += Weight::from(!pair.sides[0].tree.is_missing());
            }
        }
        Ok(())
    }

    fn end_epoch(&mut self, _: bool) -> Result<()> {
        self.to_totals.send(0, &self.totals)
    }
}

/// Finds the cuts among one worker's shards.
struct Rank {
    totals: Late<Totals>,
    max_pairs: u64,
    split: Split,
    /// The rank of the next pair of the shard that is open.
    next: Option<u64>,
    mailbox: Mailbox<[Option<Hash>; 2]>,
}

impl Reduce for Rank {
    fn begin(&mut self, _: usize) -> Result<()> {
        self.split = Split::new(&self.totals, self.max_pairs);
        Ok(())
    }

    fn add(&mut self, pair: Count) -> Result<()> {
        let hash: Hash = Unpacker(&pair.key).array();
        let before_shard = || self.totals.0[..hash[0].into()].iter().sum::<Weight>() as u64;
        let first = self.next.unwrap_or_else(before_shard);
        let end = *self.next.insert(first + pair.weight as u64);
        let is_past = [end > self.split.held_out, first >= self.split.drawn];
        for (cut, is_past) in self.split.cuts.iter_mut().zip(is_past) {
            *cut = cut.or(is_past.then_some(hash));
        }
        Ok(())
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        self.next = None;
        Ok(())
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.mailbox.send(0, &self.split.cuts)
    }
}

impl<'s> Sample<'s> {
    pub fn peers(&self) -> usize {
        self.pairs.graph().context.peers
    }

    /// The counts that `logic` sends for each pair that was drawn.
    pub fn map(
        self,
        name: &str,
        logic: impl FnMut(Drawn, &Outbox) -> Result<()> + 'static,
    ) -> Flow<'s, Block> {
        let context = self.pairs.graph().context.clone();
        let mut operator = self.pairs.replay(name).after(&self.split.known);
        let (outbox, counts) = operator.outbox();
        let (parser, split) = (self.parser, self.split.value);
        operator.give(Map { context, parser, split, logic, outbox });
        counts
    }
}

struct Map<F> {
    context: Rc<Context>,
    parser: Rc<RefCell<PairParser>>,
    split: Late<Split>,
    logic: F,
    outbox: Outbox,
}

impl<F: FnMut(Drawn, &Outbox) -> Result<()>> Replay for Map<F> {
    fn give(&mut self, blocks: &mut Spool, round: &Round) -> Result<Next> {
        if round.number == 0 && self.context.is_first() {
            self.context.meter.expect(Stage::Extract, self.split.drawn);
            self.context.begin(Stage::Extract);
        }
        let Some(block) = blocks.pop()? else { return Ok(Next::Done) };
        let (names, mut pair) = (&self.parser.borrow().names, SentencePair::default());
        for record in block.records() {
            let hash: Hash = Unpacker(record.key).array();
            let [is_held_out, is_drawn] = self.split.cuts.map(|cut| cut.is_none_or(|it| hash < it));
            for (detail, _) in record.counts().filter(|_| is_drawn) {
                pair.unpack(Unpacker(&detail[1..]));
                // The bytes that decide the rank become the least significant.
                let (domain, hash) = (Domain(detail[0]), u64::from_le_bytes(hash));
                (self.logic)(
                    Drawn { pair: &pair, names, domain, is_held_out, hash },
                    &self.outbox,
                )?;
                self.context.meter.add(Stage::Extract, 1);
            }
        }
        Ok(Next::Round)
    }
}
