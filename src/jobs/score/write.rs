//! The graph that writes a scored table. Each worker takes whole shards, so nothing is exchanged.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;

use super::sums::{Sum, Sums};
use super::{Counted, Written};
use crate::counts::weight::UNIT;
use crate::counts::{Count, Merge, Weight};
use crate::engine::{Next, Round, Worker};
use crate::extract::labelled::{FRAGMENTS, Node};
use crate::extract::rule::{LABELLING, PROVENANCE, Symbol};
use crate::support::progress::Stage;
use crate::table::significance::significance;
use crate::table::smoothing::{Smoother, Smoothing};
use crate::table::{Collection, Figures, Scanner, SegmentWriter, Slice, StoredRule, Wanted};

/// A scored table has these as they are, for the lexical weights and for unknown words.
const COPIED: [Collection; 3] = [Collection::Names, Collection::WordPairs, Collection::WordLabels];

pub fn run(counted: &Arc<Counted>, sums: Sums, worker: &mut Worker) -> Result<Written> {
    let (context, job) = (worker.context.clone(), &counted.job);
    let own = |it| context.own_shards(counted.table.shards(it)).map(move |shard| (it, shard));
    let mut shards =
        Vec::from_iter(COPIED.into_iter().chain([Collection::Rules]).flat_map(own)).into_iter();
    context.begin(Stage::Write);
    context.meter.expect(Stage::Write, shards.len() as u64);
    let segment = SegmentWriter::create(&job.to, job.id, 1, context.index)?;
    let output = Rc::new(RefCell::new(Some(RuleWriter { segment, rules: 0, detail: Vec::new() })));
    let judge = Judge {
        smoother: Smoother::new(job.scoring.smoothing, &sums.counts),
        sums,
        counted: counted.clone(),
    };
    worker.run("write", |graph| {
        let output = output.clone();
        graph.source("write shards").give(move |_: &Round| {
            let Some((collection, shard)) = shards.next() else { return Ok(Next::Done) };
            let mut output = output.borrow_mut();
            judge.write_shard(collection, shard, output.as_mut().expect("the graph is running"))?;
            context.meter.add(Stage::Write, 1);
            Ok(Next::Round)
        });
    })?;
    counted.totals.check()?;
    let RuleWriter { segment, rules, .. } = output.take().expect("it is taken once");
    Ok(Written { segment: segment.finish()?, rules })
}

/// Decides which rules are kept, and what their figures are.
struct Judge {
    counted: Arc<Counted>,
    sums: Sums,
    smoother: Smoother,
}

impl Judge {
    fn write_shard(&self, collection: Collection, shard: usize, to: &mut RuleWriter) -> Result<()> {
        let Counted { job, table, vocabulary, .. } = &*self.counted;
        if collection != Collection::Rules {
            table.counts(collection, shard)?.for_each(|count| to.segment.push(count))?;
            return to.segment.end_run(collection, shard);
        }
        let has_fragments = table.grammar().kind.spec().keeps_fragments;
        let mut counts = has_fragments.then(|| table.counts(collection, shard)).transpose()?;
        let wanted = Wanted::best(job.scoring.top, job.scoring.min_count);
        Scanner::new(table, vocabulary, &wanted).scan(&Slice::of_shard(shard), |batch| {
            let rules = self.significant(batch.iter().collect())?;
            for (rule, figures) in rules.iter().zip(self.figures(&rules)?) {
                to.push(rule, figures)?;
                counts.iter_mut().try_for_each(|counts| to.copy_fragments(rule.key, counts))?;
            }
            Ok(())
        })?;
        to.segment.end_run(collection, shard)
    }

    /// A rule of one source word is never dropped, since the word could then become unknown.
    fn significant<'a>(&self, rules: Vec<StoredRule<'a>>) -> Result<Vec<StoredRule<'a>>> {
        let Some(threshold) = self.counted.job.scoring.significance else { return Ok(rules) };
        let (pairs, threshold) = (self.sums.pairs, threshold.value(self.sums.pairs));
        let counts = self.sums.of(Sum::PAIRS, &rules, self.counted.table.grammar())?;
        let is_kept = |(rule, counts): &(StoredRule, [Weight; 3])| {
            let [both, source, target] = counts.map(|pairs| pairs as u64);
            is_one_word(rule) || significance(both, [source, target], pairs) > threshold
        };
        Ok(rules.into_iter().zip(counts).filter(is_kept).map(|(rule, _)| rule).collect())
    }

    fn figures(&self, rules: &[StoredRule]) -> Result<Vec<Figures>> {
        let Counted { job, table, totals, .. } = &*self.counted;
        let presence = match job.scoring.smoothing {
            Smoothing::KneserNey => self.sums.of(Sum::PRESENCE, rules, table.grammar())?,
            _ => vec![[0; 2]; rules.len()],
        };
        let figures = |((rule, target_total), sides): ((&StoredRule, Weight), _)| Figures {
            smoothing: self.smoother.factor(rule.count, sides) as f32,
            source_total: rule.source_total,
            target_total,
        };
        Ok(rules.iter().zip(totals.of(rules)?).zip(presence).map(figures).collect())
    }
}

fn is_one_word(rule: &StoredRule) -> bool {
    let mut symbols = Node::all(rule.fields.source).filter_map(Node::symbol);
    matches!((symbols.next(), symbols.next()), (Some(Symbol::Word(_)), None))
}

struct RuleWriter {
    segment: SegmentWriter,
    rules: u64,
    detail: Vec<u8>,
}

impl RuleWriter {
    /// Writes a rule with only its commonest alignment and labelling. The details must come in order.
    fn push(&mut self, rule: &StoredRule, figures: Figures) -> Result<()> {
        let Self { segment, rules, detail } = self;
        *rules += 1;
        segment.push(Count::only(rule.key, rule.alignment, rule.count))?;
        let mut push = |detail: &[u8]| {
            segment.push(Count { opens_key: false, ..Count::only(rule.key, detail, UNIT) })
        };
        detail.clear();
        figures.pack(detail);
        push(detail)?;
        rule.notes.corpora().try_for_each(|corpus| push(&[PROVENANCE, corpus as u8]))?;
        detail.clear();
        detail.extend([LABELLING].iter().chain(rule.detail));
        if rule.detail.is_empty() { Ok(()) } else { push(detail) }
    }

    /// Copies the tree fragments of the rule just written, from the counts of its shard.
    fn copy_fragments(&mut self, key: &[u8], counts: &mut Merge) -> Result<()> {
        while let Some(count) = counts.peek().filter(|count| count.key.bytes() <= key) {
            if count.key.bytes() == key && count.detail.first() == Some(&FRAGMENTS) {
                self.segment.push(Count { opens_key: false, ..count })?;
            }
            counts.advance()?;
        }
        Ok(())
    }
}
