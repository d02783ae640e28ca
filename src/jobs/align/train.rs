//! Expectation maximisation. Each pass over the corpus is one graph, which ends with a new model in every process.

use std::cell::{Cell, RefCell};
use std::cmp::Reverse;
use std::rc::Rc;
use std::sync::{Arc, Mutex, OnceLock};

use anyhow::Result;

use super::combiner::{Combiner, PairKey, SHARDS};
use super::tape::{Tape, TapeWriter};
use super::text::Text;
use super::{AlignJob, Shared};
use crate::align::{
    Aligner, Counts, Expected, Level, Model, PairCount, Pass, Token, Totals, Vocabulary, store,
};
use crate::counts::Count;
use crate::engine::{Context, Fold, Mailbox, Next, Reduce, Round, Source, Worker};
use crate::jobs::output_parts::Stretch;
use crate::support::bytes::Unpacker;
use crate::support::progress::Stage;

/// A round ends after so many batches, even if it has sent little.
const BATCHES_A_ROUND: usize = 8;

/// By level.
type Pairs = [Vec<PairCount>; 2];

/// The one model of a process. Whichever worker needs it first makes it, and the others wait.
#[derive(Default)]
pub struct SharedModel {
    vocabularies: OnceLock<Arc<[Vocabulary; 2]>>,
    /// The counts that have arrived for the next model.
    gathered: Mutex<Pairs>,
    /// With the number of passes that it has had.
    current: Mutex<Option<(usize, Arc<Model>)>>,
}

impl SharedModel {
    /// Every worker of the process must have finished that pass.
    pub fn after_pass(
        &self,
        passes: usize,
        make: impl FnOnce(Pairs) -> Result<Model>,
    ) -> Result<Arc<Model>> {
        let current = &mut *self.current.lock().expect("not poisoned");
        // The old model goes first, to leave its memory to the new one.
        let model = match current.take().filter(|&(its_passes, _)| its_passes == passes) {
            Some((_, model)) => model,
            None => make(std::mem::take(&mut *self.gathered.lock().expect("not poisoned")))?.into(),
        };
        Ok(current.insert((passes, model)).1.clone())
    }
}

/// What a worker carries from one pass to the next.
struct Learner {
    text: Rc<Text>,
    tokens: Rc<[Vec<Token>; 2]>,
    /// What each pair of each batch added to the last counts.
    own_counts: Option<Tape>,
}

/// Returns the model, the most word pairs that this worker dropped in a pass, and where it has put the model
/// to be stored, if it is the one that did so.
pub fn train(
    worker: &mut Worker,
    job: &AlignJob,
    shared: &Arc<Shared>,
    text: &Rc<Text>,
) -> Result<(Arc<Model>, u64, Option<Stretch>)> {
    let vocabularies = {
        let of_side = text.rank_words(worker)?;
        shared.model.vocabularies.get_or_init(|| [0, 1].map(of_side).into())
    };
    let mut learner =
        Learner { text: text.clone(), tokens: text.tokens(vocabularies), own_counts: None };
    let untrained = |_| Ok(Model::new(vocabularies.clone(), &Counts::none(vocabularies)));
    let (mut model, mut dropped, mut packed) = (shared.model.after_pass(0, untrained)?, 0, None);
    let words = vocabularies[0].known(Level::Word);
    let passes = job.options.passes(words).count();
    worker.context.begin(Stage::Learn);
    worker.context.meter.expect(Stage::Learn, (passes * text.batches.len()) as u64);
    for (number, pass) in (1..).zip(job.options.passes(words)) {
        let (totals, dropped_now) = learner.run(worker, job, shared, model, pass)?;
        dropped = dropped.max(dropped_now);
        // No worker gets the sum until all have finished the pass, so by then every count has been gathered.
        let totals = worker.combine("totals", totals, sum_totals)?;
        let storing =
            shared.sections.as_ref().filter(|_| number == passes && shared.workers.start == 0);
        model = shared.model.after_pass(number, |pairs| {
            let counts = Counts { pairs, totals };
            let model = Model::new(vocabularies.clone(), &counts);
            if let Some(sections) = storing {
                packed = Some(sections.append(&store::pack_model(vocabularies, counts)?)?);
            }
            Ok(model)
        })?;
    }
    Ok((model, dropped, packed))
}

fn sum_totals(mut shares: Vec<[Totals; 2]>) -> [Totals; 2] {
    let mut sums = shares.pop().expect("there is a worker");
    shares.iter().for_each(|share| sums.iter_mut().zip(share).for_each(|(sum, it)| sum.absorb(it)));
    sums
}

impl Learner {
    /// Returns this worker's share of the totals, and how many word pairs it dropped.
    fn run(
        &mut self,
        worker: &mut Worker,
        job: &AlignJob,
        shared: &Arc<Shared>,
        model: Arc<Model>,
        pass: Pass,
    ) -> Result<([Totals; 2], u64)> {
        let totals = model.vocabularies.each_ref().map(Totals::new);
        let counted = Rc::new(RefCell::new((totals, TapeWriter::create(&worker.context.scratch)?)));
        let dropped = Rc::new(Cell::new(0));
        worker.run(if pass.is_hmm { "HMM" } else { "Model 1" }, |graph| {
            let mut expect = graph.source("expect links");
            let (outbox, counts) = expect.outbox();
            expect.give(Expect {
                context: graph.context.clone(),
                last: Self {
                    own_counts: self.own_counts.take(),
                    text: self.text.clone(),
                    tokens: self.tokens.clone(),
                },
                model,
                pass,
                aligner: Aligner::default(),
                next_batch: 0,
                combiner: Combiner::new(outbox, self.text.size(), job.combiner_bytes(shared)),
                counted: counted.clone(),
            });

            let mut sum = counts.sum_by_key("count word pairs", SHARDS);
            let ((mailbox, kept), threads) = (sum.mailbox(), shared.workers.len());
            sum.reduce(KeepLikeliest {
                pairs: Vec::new(),
                most: job.max_pairs() / SHARDS,
                dropped: dropped.clone(),
                receivers: (graph.context.index % threads..graph.context.peers)
                    .step_by(threads)
                    .collect(),
                mailbox,
            });
            kept.receive("gather word pairs").each_round(Gather(shared.clone()));
        })?;
        let (totals, tape) = &mut *counted.borrow_mut();
        self.own_counts = Some(tape.finish()?);
        Ok((std::mem::take(totals), dropped.get()))
    }
}

/// The expectation step.
struct Expect {
    context: Rc<Context>,
    last: Learner,
    model: Arc<Model>,
    pass: Pass,
    aligner: Aligner,
    next_batch: usize,
    combiner: Combiner,
    /// This pass's totals, and its counts for each pair.
    counted: Rc<RefCell<([Totals; 2], TapeWriter)>>,
}

impl Source for Expect {
    fn give(&mut self, round: &Round) -> Result<Next> {
        for _ in 0..BATCHES_A_ROUND {
            if self.next_batch == self.last.text.batches.len() {
                return Ok(if self.combiner.drain(round)? { Next::Done } else { Next::Round });
            }
            self.count(self.next_batch)?;
            self.next_batch += 1;
            self.context.meter.add(Stage::Learn, 1);
            if round.is_full() {
                break;
            }
        }
        Ok(Next::Round)
    }
}

impl Expect {
    fn count(&mut self, batch: usize) -> Result<()> {
        let (Learner { text, tokens, own_counts }, (totals, tape)) =
            (&self.last, &mut *self.counted.borrow_mut());
        let (mut old, mut new, mut own, mut keys) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        own_counts.iter().try_for_each(|tape| tape.read(batch, &mut old))?;
        let mut old = Unpacker(&old);
        text.for_each_pair(batch, tokens, |_, pair| {
            let Some(pair) = pair else { return Ok(()) };
            own.clear();
            if own_counts.is_some() {
                Expected::unpack_all(&mut old, &mut own);
            }
            self.aligner.expect(&self.model, self.pass, pair, &mut own, totals);
            Expected::pack_all(&own, &mut new);
            keys.clear();
            for &level in self.pass.levels() {
                keys.extend(
                    own.iter().map(|it| (PairKey::new(level, it.ids(pair, level)), it.count)),
                );
            }
            self.combiner.add_all(&keys)
        })?;
        tape.push(&new)
    }
}

/// Sends each shard's word pairs to every process. If they are too many, it drops those with the least counts.
struct KeepLikeliest {
    /// Each after its level.
    pairs: Vec<(usize, PairCount)>,
    most: usize,
    dropped: Rc<Cell<u64>>,
    /// One worker of each process.
    receivers: Vec<usize>,
    mailbox: Mailbox<Vec<(usize, PairCount)>>,
}

impl KeepLikeliest {
    fn thin_out(&mut self) {
        if self.pairs.len() > self.most {
            self.dropped.update(|dropped| dropped + (self.pairs.len() - self.most) as u64);
            let rank = |&(level, pair): &(usize, PairCount)| (Reverse(pair.count), level, pair.ids);
            self.pairs.select_nth_unstable_by_key(self.most, rank);
            self.pairs.truncate(self.most);
        }
    }
}

impl Reduce for KeepLikeliest {
    fn add(&mut self, sum: Count) -> Result<()> {
        self.pairs.push(PairKey::read(&sum));
        if self.pairs.len() > 2 * self.most {
            self.thin_out();
        }
        Ok(())
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        self.thin_out();
        self.receivers.iter().try_for_each(|&worker| self.mailbox.send(worker, &self.pairs))?;
        self.pairs.clear();
        Ok(())
    }
}

struct Gather(Arc<Shared>);

impl Fold<Vec<Vec<(usize, PairCount)>>> for Gather {
    fn add(&mut self, shards: Vec<Vec<(usize, PairCount)>>) -> Result<()> {
        let gathered = &mut *self.0.model.gathered.lock().expect("not poisoned");
        shards.into_iter().flatten().for_each(|(level, pair)| gathered[level].push(pair));
        Ok(())
    }

    fn end_epoch(&mut self, _: bool) -> Result<()> {
        Ok(())
    }
}
