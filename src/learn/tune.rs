//! The loop that all the tuners share: decode, score, improve, save.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, ensure};
use fastrand::Rng;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::batch_mira;
use super::bleu::Statistics;
use super::pool::{FeatureSpace, JudgedList, Pool};
use super::tuning_set::Sentence;
use super::update::Learner;
use super::{Candidates, TuningSet, mira};
use crate::corpus::MAX_PIECE;
use crate::decode::{Config, Feature, Weights};
use crate::support::disk::read_if_present;
use crate::support::output::Output;
use crate::support::progress;

/// Tuning stops after this many iterations in a row that do not beat the best BLEU.
const PATIENCE: usize = 3;

/// Changes whenever [`Tuner`] does. A saved state of another version is not resumed.
const STATE_VERSION: u32 = 2;

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Algorithm {
    /// MIRA over the k-best lists of all the iterations
    #[default]
    BatchMira,
    /// Online MIRA over forests, with a tenth of the sentences held out
    Mira,
    /// Minimum error rate training, for dense features only
    Mert,
}

#[derive(Clone, Copy)]
pub struct TuneOptions {
    pub algorithm: Algorithm,
    pub seed: u64,
    pub iterations: usize,
    pub n_best: usize,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Iteration {
    /// On the tuning set, or for online MIRA on its held-out part.
    pub bleu: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Tuned {
    /// The first has the starting weights.
    pub iterations: Vec<Iteration>,
    /// The index of the best iteration, whose weights these are.
    pub best: usize,
    pub weights: BTreeMap<String, f64>,
}

/// Whatever does the heavy work of tuning, on one machine or many. No result may depend on which.
pub trait Workers {
    fn dense_features(&self) -> &[Feature];

    fn set_weights(&mut self, weights: Weights);

    /// Gives `consume` the candidates of each sentence, in order.
    fn find(
        &self,
        candidates: Candidates,
        sentences: &[&Sentence],
        consume: impl FnMut(JudgedList),
    ) -> Result<()>;

    /// What [`super::mert::optimise`] gives for the whole pool.
    fn mert(&self, pool: &Pool, start: &[f64], seed: u64) -> Result<Vec<f64>>;
}

/// All that is needed to go on after an interruption.
#[derive(Default, Serialize, Deserialize)]
struct Tuner {
    space: FeatureSpace,
    /// The weights to try next.
    weights: Vec<f64>,
    pool: Pool,
    learner: Learner,
    result: Tuned,
}

/// Tunes from the configuration's weights. Progress is saved at `state`, and resumed from there if
/// `job`, which must describe all the inputs, is the same.
pub fn tune(
    config: &Config,
    workers: &mut impl Workers,
    set: &TuningSet,
    options: TuneOptions,
    (state, job): (&Path, &[u8]),
) -> Result<Tuned> {
    let sentences: Vec<_> = set
        .sentences
        .iter()
        .filter(|s| (1..=MAX_PIECE).contains(&s.source.words().len()))
        .collect();
    ensure!(!sentences.is_empty(), "no tuning sentence has from 1 to {MAX_PIECE} words");
    let saved = read_if_present(state)?;
    let mut tuner = match saved.and_then(|bytes| Tuner::resume(&bytes, job)) {
        Some(tuner) => tuner,
        None => Tuner::new(config, workers)?,
    };
    while tuner.iterate(workers, &sentences, options)? {
        tuner.save(state, job)?;
    }
    let _ = std::fs::remove_file(state);
    Ok(tuner.result)
}

impl Tuner {
    fn new(config: &Config, workers: &impl Workers) -> Result<Self> {
        let (mut tuner, given) = (Self::default(), config.weights()?);
        let named =
            config.weights.keys().map(|name| Feature::parse(name)).collect::<Result<Vec<_>>>()?;
        workers
            .dense_features()
            .iter()
            .copied()
            .chain(named)
            .for_each(|feature| _ = tuner.space.number(feature));
        tuner.weights = (0..tuner.space.len() as u32)
            .map(|number| given.of(tuner.space.feature(number)).into())
            .collect();
        tuner.learner = Learner::new(tuner.weights.clone(), workers.dense_features().len());
        Ok(tuner)
    }

    /// Scores the current weights and finds the next. Returns whether those are worth trying.
    fn iterate(
        &mut self,
        workers: &mut impl Workers,
        sentences: &[&Sentence],
        options: TuneOptions,
    ) -> Result<bool> {
        let iteration = self.result.iterations.len();
        let mut rng =
            Rng::with_seed(options.seed.wrapping_mul(1 << 16).wrapping_add(iteration as u64));
        workers.set_weights(self.space.weights(&self.weights));
        let (training, held_out) = split(sentences, options);
        let (bleu, has_more_to_learn) = self.decode(workers, &held_out, options)?;
        let part = (held_out.len() < sentences.len())
            .then(|| format!(" on {} held-out sentences", held_out.len()));
        progress::note(format_args!(
            "iteration {iteration}: BLEU {bleu:.2}{}",
            part.unwrap_or_default()
        ));
        if self.result.iterations.get(self.result.best).is_none_or(|best| bleu > best.bleu) {
            (self.result.best, self.result.weights) = (iteration, self.space.named(&self.weights));
        }
        self.result.iterations.push(Iteration { bleu });
        if !has_more_to_learn || iteration >= options.iterations.min(self.result.best + PATIENCE) {
            return Ok(false);
        }
        self.weights.resize(self.space.len(), 0.0);
        self.weights = self.optimise(workers, &training, options.algorithm, &mut rng)?;
        Ok(true)
    }

    /// The weights for the next iteration.
    fn optimise(
        &mut self,
        workers: &impl Workers,
        training: &[&Sentence],
        algorithm: Algorithm,
        rng: &mut Rng,
    ) -> Result<Vec<f64>> {
        let Self { pool, weights, learner, space, .. } = self;
        match algorithm {
            Algorithm::BatchMira => {
                Ok(batch_mira::optimise(pool, weights, workers.dense_features().len(), rng))
            }
            Algorithm::Mert => workers.mert(pool, weights, rng.get_seed()),
            Algorithm::Mira => {
                mira::epoch(workers, training, learner, space, rng)?;
                Ok(learner.averaged())
            }
        }
    }

    /// Translates the sentences and, for the batch algorithms, adds their n-best lists to the pool.
    /// Returns their BLEU, and whether there is anything new to learn from.
    fn decode(
        &mut self,
        workers: &impl Workers,
        sentences: &[&Sentence],
        options: TuneOptions,
    ) -> Result<(f64, bool)> {
        let is_online = options.algorithm == Algorithm::Mira;
        let k = if is_online { 1 } else { options.n_best };
        let (mut sum, mut has_more_to_learn, mut index) = (Statistics::default(), is_online, 0);
        workers.find(Candidates::Best(k), sentences, |list| {
            sum = sum + list.statistics();
            has_more_to_learn |= !is_online && self.pool.add(index, list, &mut self.space) > 0;
            index += 1;
        })?;
        Ok((sum.bleu(), has_more_to_learn))
    }

    fn save(&self, path: &Path, job: &[u8]) -> Result<()> {
        let mut bytes = postcard::to_stdvec(&(STATE_VERSION, xxh3_128(job), self))?;
        bytes.extend(xxh3_128(&bytes).to_le_bytes());
        Output::save(Some(path), bytes)
    }

    /// Gives `None` if the saved state is damaged, or is from another version or job.
    fn resume(bytes: &[u8], job: &[u8]) -> Option<Self> {
        let (contents, _) = bytes
            .split_last_chunk()
            .filter(|(contents, sum)| xxh3_128(contents).to_le_bytes() == **sum)?;
        let (header, rest): ((u32, u128), _) = postcard::take_from_bytes(contents).ok()?;
        let tuner: Self = (header == (STATE_VERSION, xxh3_128(job)))
            .then(|| postcard::from_bytes(rest).ok())??;
        progress::note(format_args!("resuming at iteration {}", tuner.result.iterations.len()));
        Some(tuner)
    }
}

/// The sentences that online MIRA learns from, and those whose BLEU judges an iteration. The other
/// algorithms use every sentence for both.
fn split<'a>(
    sentences: &[&'a Sentence],
    options: TuneOptions,
) -> (Vec<&'a Sentence>, Vec<&'a Sentence>) {
    let mut training = sentences.to_vec();
    if options.algorithm != Algorithm::Mira || sentences.len() < 10 {
        return (training, sentences.to_vec());
    }
    Rng::with_seed(options.seed).shuffle(&mut training);
    let held_out = training.split_off(sentences.len() - sentences.len() / 10);
    (training, held_out)
}
