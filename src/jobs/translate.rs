//! Decodes sentences on every worker, for tuning, for the test and for `treegraft translate`.
//!
//! Each batch of sentences is a job. A process keeps its decoder from one such job to the next, so an
//! iteration of tuning sends only the sentences and the new weights. All else that tuning knows is with
//! the launcher, and the loss of a host costs no more than the sentences that were under way.

mod questions;
mod system;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use questions::{Best, Lines};
pub use system::LoadJob;

use crate::corpus::Source;
use crate::decode::{Config, Decoder, Feature};
use crate::engine::{Job, Next, Packed, Placement, Process, Round, Worker};
use crate::extract::GrammarKind;
use crate::support::progress::{Meter, Stage};
use crate::support::resources::Resources;
use system::{Loaded, System};

/// What is to be found out about each sentence.
pub trait Question: Serialize + DeserializeOwned + Send + Sync + 'static {
    const NAME: &str;
    type Sentence: Serialize + DeserializeOwned + Send + Sync;
    type Answer: Serialize + DeserializeOwned;

    fn source(sentence: &Self::Sentence) -> &Source;

    fn answer(&self, decoder: &Decoder, sentence: &Self::Sentence) -> Result<Self::Answer>;
}

/// The launcher's handle on the decoder of each process.
pub struct Decoders {
    pub kind: GrammarKind,
    dense: Vec<Feature>,
    system: System,
    placement: Placement,
    /// A folder that every host can read.
    shared: PathBuf,
    meter: Arc<Meter>,
}

impl Decoders {
    pub fn load(config: Config, resources: &Resources, shared: &Path) -> Result<Self> {
        let (system, placement) = (System::new(config), Placement::new(resources)?);
        let (job, meter) = (Arc::new(LoadJob(system.clone())), Arc::default());
        let (kind, dense) = placement.run(&job, shared, &meter, Ok)?.outputs.swap_remove(0);
        Ok(Self { kind, dense, system, placement, shared: shared.into(), meter })
    }

    /// Gives `consume` the answer for each sentence, in order.
    fn ask<Q: Question>(
        &self,
        question: Q,
        sentences: Vec<Q::Sentence>,
        mut consume: impl FnMut(Q::Answer) -> Result<()>,
    ) -> Result<()> {
        let (batch, first) = (Packed::new((question, sentences)), Cell::new(0));
        let next_job = || {
            let (system, batch) = (self.system.clone(), batch.clone());
            Ok(Arc::new(DecodeJob { system, batch, first: first.get() }))
        };
        let mut early = BTreeMap::new();
        let on_answer = |(index, answer): (usize, Packed<Q::Answer>)| {
            early.insert(index, answer);
            while let Some(answer) = early.remove(&first.get()) {
                consume(answer.into_inner())?;
                first.update(|first| first + 1);
            }
            Ok(())
        };
        self.placement.run_resuming(next_job, &self.shared, &self.meter, on_answer).map(drop)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct DecodeJob<Q: Question> {
    system: System,
    batch: Packed<(Q, Vec<Q::Sentence>)>,
    /// The sentences before this one were answered before a host was lost.
    first: usize,
}

/// One process's sentences. Each of its workers takes the next when it is free.
pub struct Queue {
    loaded: Arc<Loaded>,
    indices: Vec<usize>,
    taken: AtomicUsize,
}

impl<Q: Question> Job for DecodeJob<Q> {
    const NAME: &str = Q::NAME;
    const KEEPS: bool = true;
    type Shared = Queue;
    /// A sentence's index, and its answer.
    type Event = (usize, Packed<Q::Answer>);
    type Output = ();

    fn prepare(&self, process: &Process) -> Result<Queue> {
        let sentences = self.batch.1.iter().enumerate().skip(self.first);
        let lengths = sentences.map(|(index, sentence)| (Q::source(sentence).words().len(), index));
        let indices = deal(lengths.collect(), process.position());
        process.meter.expect(Stage::Translate, indices.len() as u64);
        Ok(Queue { loaded: self.system.load(process)?, indices, taken: AtomicUsize::new(0) })
    }

    fn run(&self, queue: &Arc<Queue>, worker: &mut Worker) -> Result<()> {
        let (queue, batch, context) = (queue.clone(), self.batch.clone(), worker.context.clone());
        context.begin(Stage::Translate);
        let decode_one = move |_: &Round| {
            let Some(&index) = queue.indices.get(queue.taken.fetch_add(1, Ordering::Relaxed))
            else {
                return Ok(Next::Done);
            };
            let (question, sentences) = &*batch;
            let answer = question.answer(&queue.loaded.decoder, &sentences[index])?;
            context.meter.add(Stage::Translate, 1);
            context.report(&(index, Packed::new(answer))).map(|()| Next::Round)
        };
        worker.run(Self::NAME, |graph| graph.source("decode").give(decode_one))
    }
}

/// One process's share of some sentences, each given as its length and index. They are dealt from the
/// longest down, to and fro, so that every process has about the same work.
fn deal(mut sentences: Vec<(usize, usize)>, (process, processes): (usize, usize)) -> Vec<usize> {
    sentences.sort_unstable_by(|a, b| b.cmp(a));
    let hands = (0..processes).chain((0..processes).rev()).cycle();
    let own = sentences.into_iter().zip(hands).filter(|&(_, hand)| hand == process);
    let mut indices: Vec<_> = own.map(|((_, index), _)| index).collect();
    // In this order, few answers wait at the launcher for an earlier one.
    indices.sort_unstable();
    indices
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_sentence_is_dealt_once_and_the_words_are_even() {
        let sentences: Vec<_> = [5, 1, 6, 2, 4, 3].into_iter().zip(0..).collect();
        let hands = [0, 1, 2].map(|process| super::deal(sentences.clone(), (process, 3)));
        assert_eq!(hands, [[1, 2], [0, 3], [4, 5]]);
    }
}
