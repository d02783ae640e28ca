//! The two sums that turn counts of n-grams into probabilities and backoffs.

use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;

use super::tables::{Routed, Sender};
use super::text::Vocabulary;
use super::{TrainJob, Training};
use crate::corpus::Interner;
use crate::counts::{Count, Records};
use crate::engine::{Block, Context, Flow, Late, Mailbox, Outbox, Reduce, Summable, Value};
use crate::lm::arpa::Numbers;
use crate::lm::compile::{Plan, Renumberer, Router};
use crate::lm::{Adjuster, CountOfCounts, Distribution, Interpolator, Pruner, Totals, key};
use crate::support::progress::Stage;

/// Returns the adjusted counts of bigrams and above, and the figures of the whole text.
pub fn adjust_counts<'s>(
    ngrams: Flow<'s, Block>,
    vocabulary: &Late<Vocabulary>,
    training: &Training,
    allowed: Option<Arc<Interner>>,
) -> (Flow<'s, Block>, Value<'s, Totals>) {
    let (context, mut sum) =
        (ngrams.graph().context.clone(), ngrams.sum_by_key("adjust counts", key::SHARDS));
    let ((outbox, adjusted), (report, shares)) = (sum.outbox(), sum.mailbox());
    let (vocabulary, training) = (vocabulary.clone(), training.clone());
    sum.reduce(Adjust { context, vocabulary, training, allowed, adjuster: None, outbox, report });
    (adjusted, shares.total("counts of counts"))
}

struct Adjust {
    context: Rc<Context>,
    vocabulary: Late<Vocabulary>,
    training: Training,
    allowed: Option<Arc<Interner>>,
    /// Made once the vocabulary is known.
    adjuster: Option<Adjuster>,
    outbox: Outbox,
    report: Mailbox<Totals>,
}

const HAS_BEGUN: &str = "the sums have begun";

impl Reduce for Adjust {
    fn begin(&mut self, shards: usize) -> Result<()> {
        self.context.meter.expect(Stage::Count, shards as u64);
        let words = &self.vocabulary.words;
        let pruner = Pruner::new(self.training.thresholds, words, self.allowed.as_deref());
        self.adjuster = Some(Adjuster::new(self.training.order, words.len(), pruner));
        Ok(())
    }

    #[inline]
    fn add(&mut self, count: Count) -> Result<()> {
        let adjuster = self.adjuster.as_mut().expect(HAS_BEGUN);
        adjuster.add(count, |records| self.outbox.send_all(records, key::context_shard))
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        self.context.meter.add(Stage::Count, 1);
        let adjuster = self.adjuster.as_mut().expect(HAS_BEGUN);
        adjuster.end_shard(|records| self.outbox.send_all(records, key::context_shard))
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.report.send(0, &self.adjuster.take().expect(HAS_BEGUN).totals)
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
        self.occurrences.add(other.occurrences);
        self.threshold = other.threshold;
        self.longer.add(other.longer);
    }
}

/// Gives each n-gram's probability and each context's backoff, sharded so that an n-gram's two meet: once
/// for the job's ARPA file, and once for its store, if it has those.
pub fn interpolate<'s>(
    adjusted: Flow<'s, Block>,
    totals: &Value<'s, Totals>,
    vocabulary: &Late<Vocabulary>,
    job: &TrainJob,
) -> (Option<Flow<'s, Block>>, Option<Routed<'s>>) {
    let context = adjusted.graph().context.clone();
    let mut sum = adjusted.sum_by_key("interpolate", key::SHARDS).after(&totals.known);
    let (outbox, numbers) = job.compression.map(|_| sum.outbox()).unzip();
    let (sender, routed) = job.has_store.then(|| Sender::new(sum.outbox(), sum.mailbox())).unzip();
    let outputs = Outputs {
        arpa: outbox.map(|outbox| (Numbers::new(job.training.order), outbox)),
        store: sender.map(|sender| (Renumberer::default(), sender)),
    };
    sum.reduce(Interpolate {
        context,
        totals: totals.value.clone(),
        vocabulary: vocabulary.clone(),
        fingerprint_bits: job.fingerprint_bits,
        interpolator: None,
        outputs,
    });
    (numbers, routed)
}

struct Interpolate {
    context: Rc<Context>,
    totals: Late<Totals>,
    vocabulary: Late<Vocabulary>,
    fingerprint_bits: Option<u32>,
    /// Made once the totals are known.
    interpolator: Option<Interpolator>,
    outputs: Outputs,
}

struct Outputs {
    arpa: Option<(Numbers, Outbox)>,
    store: Option<(Renumberer, Sender)>,
}

fn send_to(outbox: &Outbox) -> impl FnMut(usize, &Records) -> Result<()> {
    |order, records| outbox.send_all(records, |key| key::result_shard(order, key))
}

impl Outputs {
    fn add_to_arpa(&mut self, distribution: &Distribution) -> Result<()> {
        let Some((numbers, outbox)) = &mut self.arpa else { return Ok(()) };
        numbers.add(distribution, send_to(outbox))
    }

    fn add(&mut self, distribution: &Distribution) -> Result<()> {
        if let Some((renumberer, sender)) = &mut self.store {
            sender.add(renumberer.apply(distribution))?;
        }
        self.add_to_arpa(distribution)
    }

    fn finish(&mut self) -> Result<()> {
        self.arpa.take().map_or(Ok(()), |(numbers, outbox)| numbers.finish(send_to(&outbox)))?;
        self.store.take().map_or(Ok(()), |(_, mut sender)| sender.finish())
    }
}

impl Reduce for Interpolate {
    fn begin(&mut self, shards: usize) -> Result<()> {
        self.context.begin(Stage::Estimate);
        self.context.meter.expect(Stage::Estimate, shards as u64);
        let (interpolator, unigrams) = Interpolator::new(&self.totals);
        self.interpolator = Some(interpolator);
        if let Some((renumberer, sender)) = &mut self.outputs.store {
            *renumberer = Renumberer::new(&unigrams, &self.vocabulary.words);
            let counts = Vec::from_iter(self.totals.orders().iter().map(|order| order.kept));
            let plan = Plan::new(&counts, self.fingerprint_bits);
            sender.start(Router::new(plan, unigrams.followers.len()));
        }
        if self.context.is_first() { self.outputs.add_to_arpa(&unigrams) } else { Ok(()) }
    }

    #[inline]
    fn add(&mut self, count: Count) -> Result<()> {
        self.interpolator.as_mut().expect(HAS_BEGUN).add(count, |it| self.outputs.add(it))
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        self.context.meter.add(Stage::Estimate, 1);
        Ok(())
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.interpolator.take().expect(HAS_BEGUN).end_context(|it| self.outputs.add(it))?;
        self.outputs.finish()
    }
}
