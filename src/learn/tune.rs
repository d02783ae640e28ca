//! The loop that all the tuners share: decode, score, improve, save.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, ensure};
use fastrand::Rng;
use hashbrown::HashSet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::bleu::Statistics;
use super::state::{State, StateFiles};
use super::update::Learner;
use super::{
    Candidates, JudgedList, PoolIndex, Sentence, TuningSet, batch_mira, expected_bleu, mira, turns,
};
use crate::corpus::MAX_PIECE;
use crate::decode::{Config, Feature, Weights};
use crate::support::progress;

/// Tuning stops after this many iterations in a row that do not beat the best BLEU.
const PATIENCE: usize = 3;

/// Batch MIRA goes on gaining hundredths of a point, so it also stops if its last `PATIENCE` iterations
/// together raise the best BLEU by no more than this.
const LEAST_BATCH_GAIN: f64 = 0.2;

/// Tuning that starts from tuned weights stops as soon as an iteration gains less BLEU than this.
const WARM_GAIN: f64 = 0.1;

/// Tuning for expected BLEU stops once the next weights promise less than this.
const LEAST_PROMISE: f64 = 0.1;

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
    /// The expected BLEU of the k-best lists, by its gradient. It needs the fewest iterations
    ExpectedBleu,
}

#[derive(Clone, Copy)]
pub struct TuneOptions {
    pub algorithm: Algorithm,
    pub seed: u64,
    pub iterations: usize,
    pub n_best: usize,
    /// Whether the starting weights were tuned for much the same system.
    pub is_warm: bool,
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

    /// While `shortlisting` stays the same, the rules are read only once, and `weights` choose among those.
    fn set_weights(&mut self, weights: Weights, shortlisting: Option<Weights>);

    /// Gives `consume` the candidates of each sentence, in order.
    fn find(
        &self,
        candidates: Candidates,
        sentences: &[&Sentence],
        consume: impl FnMut(JudgedList) -> Result<()>,
    ) -> Result<()>;

    /// What [`super::mert::optimise`] gives for the whole pool, whose files are in `folder`.
    fn mert(&self, pool: &PoolIndex, folder: &Path, start: &[f64], seed: u64) -> Result<Vec<f64>>;
}

/// Tunes from the configuration's weights, or from the state that `files` has saved.
pub fn tune(
    config: &Config,
    workers: &mut impl Workers,
    set: &TuningSet,
    options: TuneOptions,
    files: &StateFiles,
) -> Result<Tuned> {
    let sentences: Vec<_> = set.sentences.iter().filter(|s| s.source.is_one_piece()).collect();
    ensure!(!sentences.is_empty(), "no tuning sentence has from 1 to {MAX_PIECE} words");
    let state = match files.read()? {
        Some(state) => {
            progress::note(format_args!("resuming at iteration {}", state.result.iterations.len()));
            state
        }
        None => first_state(config, workers.dense_features())?,
    };
    let mut tuner =
        Tuner { state, start: config.weights()?, workers, options, pool_folder: &files.pool };
    while tuner.iterate(&sentences)? {
        files.save(&tuner.state)?;
    }
    files.remove();
    Ok(tuner.state.result)
}

fn first_state(config: &Config, dense: &[Feature]) -> Result<State> {
    let (mut state, given): (State, _) = (State::default(), config.weights()?);
    let named =
        config.weights.keys().map(|name| Feature::parse(name)).collect::<Result<Vec<_>>>()?;
    dense.iter().chain(&named).for_each(|&feature| _ = state.space.number(feature));
    state.weights = (0..state.space.len() as u32)
        .map(|number| given.of(state.space.feature(number)).into())
        .collect();
    state.learner = Learner::new(state.weights.clone(), dense.len());
    Ok(state)
}

struct Tuner<'a, W> {
    state: State,
    /// The starting weights.
    start: Weights,
    workers: &'a mut W,
    options: TuneOptions,
    pool_folder: &'a Path,
}

impl<W: Workers> Tuner<'_, W> {
    /// Scores the current weights and finds the next. Returns whether those are worth trying.
    fn iterate(&mut self, sentences: &[&Sentence]) -> Result<bool> {
        let (iteration, options) = (self.state.result.iterations.len(), self.options);
        let mut rng =
            Rng::with_seed(options.seed.wrapping_mul(1 << 16).wrapping_add(iteration as u64));
        self.workers
            .set_weights(self.state.space.weights(&self.state.weights), self.shortlisting());
        let (training, held_out) = split(sentences, options);
        let (bleu, has_more_to_learn) = match options.algorithm {
            Algorithm::Mira => (self.score(&held_out)?, true),
            _ => self.add_to_pool(&held_out)?,
        };
        let part = (held_out.len() < sentences.len())
            .then(|| format!(" on {} held-out sentences", held_out.len()));
        progress::note(format_args!(
            "iteration {iteration}: BLEU {bleu:.2}{}",
            part.unwrap_or_default()
        ));
        let State { result, space, weights, .. } = &mut self.state;
        let gain =
            result.iterations.get(result.best).map_or(f64::INFINITY, |best| bleu - best.bleu);
        if gain > 0.0 {
            (result.best, result.weights) = (iteration, space.named(weights));
        }
        result.iterations.push(Iteration { bleu });
        let has_settled = options.is_warm && gain < WARM_GAIN;
        let least_gain =
            if options.algorithm == Algorithm::BatchMira { LEAST_BATCH_GAIN } else { 0.0 };
        if !has_more_to_learn
            || has_settled
            || iteration >= options.iterations
            || has_stalled(&result.iterations, least_gain)
        {
            return Ok(false);
        }
        weights.resize(space.len(), 0.0);
        if options.is_warm && iteration == 0 && !self.has_room_to_improve()? {
            progress::note("the last weights still suit the system");
            return Ok(false);
        }
        let next = self.optimise(&training, &mut rng)?;
        Ok(next.map(|weights| self.state.weights = weights).is_some())
    }

    /// The starting weights shortlist the rules, unless they have proved too poor to be trusted with that.
    fn shortlisting(&self) -> Option<Weights> {
        let Tuned { iterations, best, .. } = &self.state.result;
        let is_poor =
            iterations.first().is_some_and(|first| first.bleu <= iterations[*best].bleu / 2.0);
        (!is_poor).then(|| self.start.clone())
    }

    /// Whether weights that are learnt from half of the pool do better on the other half. A learner can always
    /// gain on the sentences that it sees, so that would say nothing.
    fn has_room_to_improve(&self) -> Result<bool> {
        let State { pool, weights, .. } = &self.state;
        if self.options.algorithm == Algorithm::Mira {
            return Ok(true);
        }
        let (pool, dense) = (pool.open_all(self.pool_folder)?, self.workers.dense_features().len());
        let halves = [0, 1].map(|first| Vec::from_iter(pool.sentences().skip(first).step_by(2)));
        let held_out = |half: usize| {
            let learnt = expected_bleu::optimise(&pool, &halves[1 - half], weights, dense).weights;
            pool.statistics_of(halves[half].iter().copied(), &learnt)
        };
        Ok(halves[1].is_empty()
            || (held_out(0) + held_out(1)).bleu() - pool.statistics(weights).bleu() >= WARM_GAIN)
    }

    /// The weights for the next iteration, unless they are not worth one.
    fn optimise(&mut self, training: &[&Sentence], rng: &mut Rng) -> Result<Option<Vec<f64>>> {
        let State { pool, weights, learner, space, result } = &mut self.state;
        let (folder, dense) = (self.pool_folder, self.workers.dense_features().len());
        Ok(Some(match self.options.algorithm {
            Algorithm::BatchMira => {
                batch_mira::optimise(&pool.open_all(folder)?, weights, dense, rng)
            }
            Algorithm::Mert => self.workers.mert(pool, folder, weights, rng.get_seed())?,
            Algorithm::Mira => {
                mira::epoch(&*self.workers, training, learner, space, rng)?;
                learner.averaged()
            }
            Algorithm::ExpectedBleu => {
                let mut sentences = Vec::from_iter(0..pool.sentences());
                // Nothing else is random, so the first step is what makes each seed's path its own.
                if result.iterations.len() == 1 && !self.options.is_warm {
                    rng.shuffle(&mut sentences);
                    sentences.truncate(sentences.len() - sentences.len() / 4);
                }
                let next =
                    expected_bleu::optimise(&pool.open_all(folder)?, &sentences, weights, dense);
                return Ok((next.gain >= LEAST_PROMISE).then_some(next.weights));
            }
        }))
    }

    /// The BLEU of the sentences' best translations.
    fn score(&self, sentences: &[&Sentence]) -> Result<f64> {
        let mut sum = Statistics::default();
        self.workers.find(Candidates::Best(1), sentences, |list| {
            sum = sum + list.statistics();
            Ok(())
        })?;
        Ok(sum.bleu())
    }

    /// Adds the sentences' n-best lists to the pool. Returns their BLEU, and whether any candidate was new.
    /// A sentence that waits for its turn is scored by its best translation in the pool.
    fn add_to_pool(&mut self, sentences: &[&Sentence]) -> Result<(f64, bool)> {
        let State { pool, space, weights, result, .. } = &mut self.state;
        let known = pool.open_all(self.pool_folder)?;
        let is_due = turns::is_due(&result.iterations, sentences.len());
        let (due, waiting): (Vec<_>, Vec<_>) = (0..sentences.len())
            .partition(|&index| self.options.algorithm != Algorithm::BatchMira || is_due(index));
        let (mut sum, mut has_new) = (known.statistics_of(waiting.into_iter(), weights), false);
        let (decoded, mut due) = (Vec::from_iter(due.iter().map(|&at| sentences[at])), due.iter());
        pool.add_file(self.pool_folder, sentences.len(), |write| {
            self.workers.find(Candidates::Best(self.options.n_best), &decoded, |list| {
                let index = *due.next().expect("each sentence has one list");
                let mut seen: HashSet<_> = known.candidates(index).map(|it| it.identity).collect();
                let new = list.renumber(space, |identity| seen.insert(identity));
                (sum, has_new) = (sum + list.statistics(), has_new || !new.is_empty());
                write(index, &new)
            })
        })?;
        Ok((sum.bleu(), has_new))
    }
}

/// Whether the last few iterations have failed to beat all the earlier ones by more than `least_gain`.
fn has_stalled(history: &[Iteration], least_gain: f64) -> bool {
    let best = |part: &[Iteration]| part.iter().map(|it| it.bleu).fold(f64::NEG_INFINITY, f64::max);
    let (earlier, last) = history.split_at(history.len().saturating_sub(PATIENCE));
    best(last) <= best(earlier) + least_gain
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tuning_stops_three_iterations_after_the_last_gain_that_counts() {
        let curve =
            [20.0, 25.0, 25.05, 25.1, 25.15, 25.15, 25.0, 25.1].map(|bleu| Iteration { bleu });
        let last = |gain| (0..curve.len()).find(|&at| has_stalled(&curve[..=at], gain));
        assert_eq!([last(0.0), last(0.2)], [Some(7), Some(4)]);
    }
}
