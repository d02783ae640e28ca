//! The three sums that turn counts of n-grams into the lines of an ARPA file.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;

use super::text::Vocabulary;
use crate::counts::{Count, Records};
use crate::engine::{Block, Context, Flow, Late, Mailbox, Outbox, Reduce, Summable, Value};
use crate::jobs::output_parts::{PartFile, Stretch};
use crate::lm::{Adjuster, CountOfCounts, Interpolator, Totals, arpa, key};
use crate::support::output::{CHUNK, Compression};
use crate::support::progress::Stage;

/// Returns the adjusted counts of bigrams and above, and the figures of the whole text.
pub fn adjust_counts<'s>(
    ngrams: Flow<'s, Block>,
    vocabulary: &Late<Vocabulary>,
    order: usize,
) -> (Flow<'s, Block>, Value<'s, Totals>) {
    let (context, mut sum) =
        (ngrams.graph().context.clone(), ngrams.sum_by_key("adjust counts", key::SHARDS));
    let ((outbox, adjusted), (report, shares)) = (sum.outbox(), sum.mailbox());
    let adjuster = Adjuster::new(order);
    sum.reduce(Adjust { context, vocabulary: vocabulary.clone(), adjuster, outbox, report });
    (adjusted, shares.total("counts of counts"))
}

struct Adjust {
    context: Rc<Context>,
    vocabulary: Late<Vocabulary>,
    adjuster: Adjuster,
    outbox: Outbox,
    report: Mailbox<Totals>,
}

impl Reduce for Adjust {
    fn begin(&mut self, shards: usize) -> Result<()> {
        self.context.meter.expect(Stage::Count, shards as u64);
        self.adjuster.totals.unigrams.resize(self.vocabulary.words.len(), 0);
        Ok(())
    }

    #[inline]
    fn add(&mut self, count: Count) -> Result<()> {
        self.adjuster.add(count, |records| self.outbox.send_all(records, key::context_shard))
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        self.context.meter.add(Stage::Count, 1);
        self.adjuster.end_shard(|records| self.outbox.send_all(records, key::context_shard))
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.report.send(0, &std::mem::take(&mut self.adjuster.totals))
    }
}

impl Summable for CountOfCounts {
    fn add(&mut self, other: Self) {
        self.absorb(&other);
    }
}

impl Summable for Totals {
    fn add(&mut self, other: Self) {
        self.unigrams.add(other.unigrams);
        self.longer.add(other.longer);
    }
}

/// Gives each n-gram's probability and each context's backoff, sharded so that an n-gram's two meet.
pub fn interpolate<'s>(adjusted: Flow<'s, Block>, totals: &Value<'s, Totals>) -> Flow<'s, Block> {
    let context = adjusted.graph().context.clone();
    let mut sum = adjusted.sum_by_key("interpolate", key::SHARDS).after(&totals.known);
    let (outbox, numbers) = sum.outbox();
    sum.reduce(Interpolate { context, totals: totals.value.clone(), interpolator: None, outbox });
    numbers
}

struct Interpolate {
    context: Rc<Context>,
    totals: Late<Totals>,
    /// Made once the totals are known.
    interpolator: Option<Interpolator>,
    outbox: Outbox,
}

fn send_to(outbox: &Outbox) -> impl FnMut(usize, &Records) -> Result<()> {
    |order, records| outbox.send_all(records, |key| key::result_shard(order, key))
}

impl Reduce for Interpolate {
    fn begin(&mut self, shards: usize) -> Result<()> {
        self.context.begin(Stage::Estimate);
        self.context.meter.expect(Stage::Estimate, shards as u64);
        let interpolator = self.interpolator.insert(Interpolator::new(&self.totals));
        if self.context.is_first() {
            interpolator.include_unigrams();
        }
        Ok(())
    }

    #[inline]
    fn add(&mut self, count: Count) -> Result<()> {
        self.interpolator.as_mut().expect("the sums have begun").add(count, send_to(&self.outbox))
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        self.context.meter.add(Stage::Estimate, 1);
        Ok(())
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.interpolator.take().map_or(Ok(()), |it| it.finish(send_to(&self.outbox)))
    }
}

/// Where a worker's lines went, with the shard that each stretch came from.
type Written = Rc<RefCell<Vec<(usize, Stretch)>>>;

pub fn write_lines(
    numbers: Flow<Block>,
    vocabulary: Late<Vocabulary>,
    order: usize,
    compression: Compression,
    part: Arc<PartFile>,
) -> Written {
    let (context, (lines, stretches, written)) =
        (numbers.graph().context.clone(), Default::default());
    let writer = WriteLines { context, vocabulary, compression, part, lines, stretches, written };
    let written = writer.written.clone();
    numbers.sum_by_key("write ARPA", order * key::SHARDS).reduce(writer);
    written
}

struct WriteLines {
    context: Rc<Context>,
    vocabulary: Late<Vocabulary>,
    compression: Compression,
    part: Arc<PartFile>,
    lines: Vec<u8>,
    /// Those of the current shard.
    stretches: Vec<Stretch>,
    written: Written,
}

impl WriteLines {
    fn flush(&mut self) -> Result<()> {
        if !self.lines.is_empty() {
            self.compression.apply(&mut self.lines)?;
            self.stretches.push(self.part.append(&self.lines)?);
            self.lines.clear();
        }
        Ok(())
    }
}

impl Reduce for WriteLines {
    fn begin(&mut self, shards: usize) -> Result<()> {
        self.context.begin(Stage::Write);
        self.context.meter.expect(Stage::Write, shards as u64);
        Ok(())
    }

    #[inline]
    fn add(&mut self, number: Count) -> Result<()> {
        if number.opens_key && self.lines.len() >= CHUNK {
            self.flush()?;
        }
        arpa::put_result(number, &self.vocabulary.words, &mut self.lines);
        Ok(())
    }

    fn end_shard(&mut self, shard: usize) -> Result<()> {
        self.flush()?;
        self.written.borrow_mut().extend(self.stretches.drain(..).map(|stretch| (shard, stretch)));
        self.context.meter.add(Stage::Write, 1);
        Ok(())
    }
}
