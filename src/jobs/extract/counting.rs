//! The operators that sum an epoch's counts and write them as a generation of the table.
//!
//! A rule's key has no labels in it, and each labelling is a detail under that key. So summing by key
//! merges the labellings of a rule. As the rules are written, their target sides are exchanged in turn,
//! so a target total costs one record for each distinct rule and alignment.

use std::rc::Rc;

use anyhow::Result;

use super::changes::pair_shard;
use super::epochs::ChangedPair;
use super::state::UpdateState;
use crate::counts::{Count, Records, Weight, consolidate};
use crate::engine::{Block, Flow, Fold, Mailbox, Messages, Outbox, Reduce, Signal};
use crate::extract::{GrammarKind, rule};
use crate::support::bytes::{Buffer, Piece};
use crate::support::progress::Stage;
use crate::table::lexicon::{self, WordPair};
use crate::table::{
    Collection, Generation, SegmentFile, SegmentWriter, Shards, totals, word_labels,
};

/// Word pairs repeat so much that this many are summed in memory before they are sent.
const WORD_PAIRS_AT_ONCE: usize = 1 << 15;

/// One worker's segment, if it wrote one, and the number of rules in it.
type Sealed = (Option<SegmentFile>, u64);

/// Stores the pairs, so that they can be retracted, and counts their linked words. Signals when both
/// are written.
pub fn count_word_pairs<'s>(
    pairs: Flow<'s, Vec<ChangedPair>>,
    state: &Rc<UpdateState>,
) -> Signal<'s> {
    let mut store = pairs.unary("store pairs");
    let (outbox, word_pairs) = store.outbox();
    let (word_pair_sums, packed, records) = Default::default();
    store.fold(StorePairs {
        state: state.clone(),
        open_shard: None,
        packed,
        word_pairs: word_pair_sums,
        records,
        outbox,
    });
    let mut sum = word_pairs.sum_by_key("count word pairs", 2 * state.shards().word_pairs);
    let is_written = sum.signal();
    sum.reduce(WriteWordPairs(Writing::new(state)));
    is_written
}

struct StorePairs {
    state: Rc<UpdateState>,
    /// The pairs come in order of key, and so of shard.
    open_shard: Option<usize>,
    packed: Vec<u8>,
    word_pairs: Vec<(WordPair, Weight)>,
    records: Records,
    /// The shards of the word pairs are followed by as many for the words' labels.
    outbox: Outbox,
}

impl Fold<Vec<ChangedPair>> for StorePairs {
    fn add(&mut self, pairs: Vec<ChangedPair>) -> Result<()> {
        let state = self.state.clone();
        state.write(|segment| pairs.iter().try_for_each(|pair| self.store(pair, segment)))?;
        let (shards, has_labels) =
            (state.shards().word_pairs, state.job.request.grammar.kind.has_hard_labels());
        for ChangedPair { pair, domain, copies, .. } in &pairs {
            let link = state.job.request.grammar.multiplier(*domain, *copies).of_link();
            lexicon::for_each_word_pair(pair, |words| self.word_pairs.push((words, link)));
            if has_labels {
                word_labels::push_records(&mut self.records, pair, *copies);
            }
        }
        self.outbox.send_all(&self.records, |key| shards + lexicon::shard(key, shards))?;
        self.records.clear();
        if self.word_pairs.len() < WORD_PAIRS_AT_ONCE { Ok(()) } else { self.send_word_pairs() }
    }

    fn end_epoch(&mut self, _: bool) -> Result<()> {
        if let Some(shard) = self.open_shard.take() {
            self.state.write(|segment| segment.end_run(Collection::Pairs, shard))?;
        }
        self.send_word_pairs()
    }
}

impl StorePairs {
    fn store(&mut self, changed: &ChangedPair, segment: &mut SegmentWriter) -> Result<()> {
        let shard = pair_shard(&changed.key, self.state.shards());
        if let Some(last) = self.open_shard.replace(shard).filter(|&last| last != shard) {
            segment.end_run(Collection::Pairs, last)?;
        }
        self.packed.clear();
        self.packed.push(changed.domain.0);
        changed.pair.pack(&mut self.packed);
        segment.push(Count::only(&changed.key, &self.packed, changed.copies))
    }

    fn send_word_pairs(&mut self) -> Result<()> {
        let shards = self.state.shards().word_pairs;
        consolidate(&mut self.word_pairs);
        self.word_pairs
            .drain(..)
            .for_each(|(words, links)| lexicon::push_record(&mut self.records, words, links));
        self.outbox.send_all(&self.records, |key| lexicon::shard(key, shards))?;
        self.records.clear();
        Ok(())
    }
}

/// Holds the worker's segment while one sum is written to it.
struct Writing {
    state: Rc<UpdateState>,
    writer: Option<SegmentWriter>,
}

impl Writing {
    fn new(state: &Rc<UpdateState>) -> Self {
        Self { state: state.clone(), writer: None }
    }

    fn begin(&mut self, shards: usize) -> Result<()> {
        self.writer = (shards > 0).then(|| self.state.take_writer()).transpose()?;
        Ok(())
    }

    #[inline]
    fn segment(&mut self) -> &mut SegmentWriter {
        self.writer.as_mut().expect("the sum has begun, and has a shard")
    }

    fn end(&mut self) {
        if let Some(writer) = self.writer.take() {
            self.state.segment.borrow_mut().writer = Some(writer);
        }
    }
}

struct WriteWordPairs(Writing);

impl Reduce for WriteWordPairs {
    fn begin(&mut self, shards: usize) -> Result<()> {
        self.0.state.context.begin(Stage::Write);
        self.0.begin(shards)
    }

    fn add(&mut self, count: Count) -> Result<()> {
        self.0.segment().push(count)
    }

    fn end_shard(&mut self, shard: usize) -> Result<()> {
        let shards = self.0.state.shards().word_pairs;
        let collection =
            if shard < shards { Collection::WordPairs } else { Collection::WordLabels };
        self.0.segment().end_run(collection, shard % shards)
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.0.end();
        Ok(())
    }
}

/// Sums and writes the rules once the segment is free, and gives their target sides.
pub fn count_rules<'s>(
    rules: Flow<'s, Block>,
    is_free: &Signal<'s>,
    state: &Rc<UpdateState>,
) -> Flow<'s, Block> {
    let mut sum = rules.sum_by_key("count rules", Shards::MAX_RULES).after(is_free);
    let (outbox, target_sides) = sum.outbox();
    let (writing, kind) = (Writing::new(state), state.job.request.grammar.kind);
    sum.reduce(WriteRules { writing, kind, shards: 0, rules: 0, name: Buffer::default(), outbox });
    target_sides
}

struct WriteRules {
    writing: Writing,
    kind: GrammarKind,
    shards: usize,
    rules: u64,
    name: Buffer<u8>,
    outbox: Outbox,
}

impl Reduce for WriteRules {
    fn begin(&mut self, shards: usize) -> Result<()> {
        self.shards = self.writing.state.shards().rules;
        self.writing.state.context.meter.expect(Stage::Write, shards as u64);
        self.writing.begin(shards)
    }

    #[inline]
    fn add(&mut self, count: Count) -> Result<()> {
        self.rules += u64::from(count.opens_key);
        if rule::is_alignment(&count.detail) {
            let name = totals::name(self.kind.target(count.key), &mut self.name);
            send_total(&self.outbox, name, count.weight, self.shards)?;
        }
        self.writing.segment().push(count)
    }

    fn end_shard(&mut self, shard: usize) -> Result<()> {
        self.writing.state.context.meter.add(Stage::Write, 1);
        self.writing.segment().end_run(Collection::Rules, shard)
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.writing.state.segment.borrow_mut().rules = std::mem::take(&mut self.rules);
        self.writing.end();
        Ok(())
    }
}

/// Adds a weight to the total of the target side with this name.
#[inline]
pub fn send_total(to: &Outbox, name: Piece, weight: Weight, shards: usize) -> Result<()> {
    let addend = totals::Addend::new(name, weight);
    to.send_packed(addend.shard(shards), |writer| addend.put(writer))
}

/// Sums and writes the target totals, which complete a segment. Tells every worker of each segment.
pub fn count_target_sides<'s>(
    target_sides: Flow<'s, Block>,
    stage: Stage,
    state: &Rc<UpdateState>,
) -> Messages<'s, Sealed> {
    let mut sum = target_sides.sum_by_key("count target sides", Shards::MAX_RULES);
    let (mailbox, segments) = sum.mailbox();
    sum.reduce(WriteTotals {
        writing: Writing::new(state),
        part: totals::PartWriter::default(),
        stage,
        mailbox,
    });
    segments
}

struct WriteTotals {
    writing: Writing,
    part: totals::PartWriter,
    stage: Stage,
    mailbox: Mailbox<Sealed>,
}

impl Reduce for WriteTotals {
    fn begin(&mut self, shards: usize) -> Result<()> {
        self.writing.state.context.meter.expect(self.stage, shards as u64);
        self.writing.begin(shards)
    }

    #[inline]
    fn add(&mut self, count: Count) -> Result<()> {
        self.part.push(count);
        Ok(())
    }

    fn end_shard(&mut self, shard: usize) -> Result<()> {
        self.writing.state.context.meter.add(self.stage, 1);
        self.part.finish(self.writing.segment(), shard)
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.writing.end();
        self.mailbox.broadcast(&self.writing.state.seal_segment()?)
    }
}

/// Adds each epoch's segments to the manifest, once all are on disk, and saves a checkpoint if more are
/// to come. A generation with no counts is none.
pub fn add_generation<'s>(segments: Messages<'s, Sealed>, state: &Rc<UpdateState>) -> Signal<'s> {
    let (mut operator, state) = (segments.receive("add generation"), state.clone());
    let is_added = operator.signal();
    operator.each_epoch(move |sealed, is_last| {
        let rules = sealed.iter().map(|(_, rules)| rules).sum();
        let segments: Vec<_> = sealed.into_iter().filter_map(|(segment, _)| segment).collect();
        if !segments.is_empty() {
            state.manifest.borrow_mut().generations.push(Generation { rules, segments });
        }
        if is_last { Ok(()) } else { state.save_checkpoint() }
    });
    is_added
}
