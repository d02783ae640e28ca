//! Learns from the bundles that were dealt, until the held-out ones stop improving.

use std::marker::PhantomData;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Loaded;
use super::deal::Dealt;
use crate::classify::{Assessment, Batch, Bundle, ModelWriter, Progress, Weights};
use crate::engine::{Context, Peers, Worker};
use crate::jobs::output_parts::{OutputParts, PartFile, Stretch};
use crate::support::progress::Stage;

/// The launcher gathers about this many weights at a time.
const GATHERED: usize = 1 << 18;

/// What a worker has learnt. All but `weights` is the same on each.
#[derive(Default, Serialize, Deserialize)]
pub struct Learnt {
    pub epochs: Vec<Assessment>,
    /// The position of the best epoch.
    pub kept: usize,
    pub has_held_out_pairs: bool,
    model_size: usize,
    /// Its own weights after that epoch.
    weights: Vec<Stretch>,
}

pub fn learn<B: Bundle>(
    worker: &mut Worker,
    dealt: Dealt,
    max_epochs: usize,
    loaded: &Loaded,
) -> Result<Learnt> {
    let (context, part) = (worker.context.clone(), loaded.part.clone());
    let (model_size, memory) = (B::model_size(dealt.split.words), loaded.weight_memory);
    worker.lockstep("learn", |peers| async move {
        let own = model_size.div_ceil(context.peers);
        let weights = Weights::new::<B>(own, memory, &context.scratch)?;
        let bundle = PhantomData::<B>;
        Learner { context, peers, dealt, model_size, weights, bundle }.run(max_epochs, part).await
    })
}

struct Learner<B> {
    context: Rc<Context>,
    peers: Peers,
    dealt: Dealt,
    model_size: usize,
    weights: Weights,
    bundle: PhantomData<B>,
}

impl<B: Bundle> Learner<B> {
    async fn run(mut self, max_epochs: usize, part: Arc<PartFile>) -> Result<Learnt> {
        let (model_size, has_held_out_pairs) = (self.model_size, self.dealt.split.held_out > 0);
        let mut learnt = Learnt { model_size, has_held_out_pairs, ..Learnt::default() };
        self.context.begin(Stage::Learn);
        for epoch in 0..max_epochs {
            self.train().await?;
            let assessment = self.assess().await?;
            if self.context.is_first() {
                self.context.report(&(epoch + 1, assessment))?;
            }
            let best = learnt.epochs.get(learnt.kept);
            let progress = best.map_or(Progress::Good, |best| B::progress(best, &assessment));
            learnt.epochs.push(assessment);
            if progress != Progress::None {
                let chunks = self.weights.chunks(GATHERED.div_ceil(self.context.peers));
                learnt.weights = chunks.map(|chunk| part.append(&chunk)).collect::<Result<_>>()?;
                learnt.kept = epoch;
            }
            if progress != Progress::Good {
                break;
            }
        }
        Ok(learnt)
    }

    /// This worker's part of a step, and the weights that it needs, by owner.
    async fn fetch(&mut self, is_held_out: bool, step: usize) -> Result<(Batch<B>, Vec<Vec<u8>>)> {
        let bundles = self.dealt.read(is_held_out, step)?;
        let (batch, requests) = Batch::new(bundles, self.model_size, self.context.peers);
        let answers = self.weights.answer(self.peers.swap(requests).await);
        Ok((batch, self.peers.swap(answers).await))
    }

    async fn train(&mut self) -> Result<()> {
        let (steps, shown) = (self.dealt.steps[0], u64::from(self.context.is_first()));
        self.context.meter.expect(Stage::Learn, shown * steps as u64);
        for step in 0..steps {
            let (batch, answers) = self.fetch(false, step).await?;
            self.weights.update(&self.peers.swap(batch.gradients(&answers)).await);
            self.context.meter.add(Stage::Learn, shown);
        }
        self.weights.end_epoch();
        Ok(())
    }

    async fn assess(&mut self) -> Result<Assessment> {
        let [mut own, mut total] = [Assessment::default(); 2];
        for step in 0..self.dealt.steps[1] {
            let (batch, answers) = self.fetch(true, step).await?;
            batch.assess(&answers, &mut own);
            self.weights.update(&[]);
        }
        for share in self.peers.swap(vec![postcard::to_stdvec(&own)?; self.context.peers]).await {
            total.absorb(&postcard::from_bytes(&share)?);
        }
        Ok(total)
    }
}

/// The launcher's part: it takes one weight from each worker in turn.
pub fn gather_weights(
    workers: &[&Learnt],
    parts: &OutputParts,
    model: &mut ModelWriter,
) -> Result<()> {
    let (mut reader, mut left, mut gathered) = (parts.reader()?, workers[0].model_size, Vec::new());
    for chunk in 0..workers[0].weights.len() {
        for (worker, learnt) in workers.iter().enumerate() {
            let weights = reader.read(learnt.weights[chunk])?.as_chunks().0;
            gathered.resize(weights.len() * workers.len(), [0; 4]);
            let places = gathered[worker..].iter_mut().step_by(workers.len());
            places.zip(weights).for_each(|(place, weight)| *place = *weight);
        }
        // Every worker has as many weights as the first, so some have one to spare.
        gathered.truncate(left);
        left -= gathered.len();
        model.write(gathered.as_flattened())?;
    }
    Ok(())
}
