//! Online MIRA with hope and fear derivations, as Chiang (2010) tunes.

use anyhow::Result;
use fastrand::Rng;

use super::hope_fear::{self, Aim};
use super::pool::{FeatureSpace, Judged};
use super::tuning_set::Sentence;
use super::update::Learner;
use crate::decode::Decoder;
use crate::support::parallel;

/// Sentences are decoded this many at a time with the same weights, however many threads there are.
const BATCH: usize = 16;

/// What the background BLEU statistics are multiplied by after each sentence.
const DECAY: f64 = 0.9;

/// The search for the hope and the fear is inexact, so this many of the best derivations compete
/// too.
const N_BEST: usize = 10;

/// Decodes every sentence once, in a random order, and learns from each.
pub fn epoch(
    decoder: &Decoder,
    sentences: &[&Sentence],
    learner: &mut Learner,
    space: &mut FeatureSpace,
    rng: &mut Rng,
    threads: usize,
) -> Result<()> {
    let (mut order, mut weights) = (sentences.to_vec(), space.weights(&learner.weights));
    rng.shuffle(&mut order);
    for batch in order.chunks(BATCH) {
        let lists = parallel::map(batch.iter(), threads, |sentence| {
            let forest = decoder.search(&sentence.source, Some(&weights))?;
            let extremes = [Aim::Hope, Aim::Fear]
                .map(|aim| hope_fear::find(&forest, sentence, &learner.background, aim));
            let best = forest.best(N_BEST).into_iter().map(|(_, derivation)| derivation);
            let judged = best.chain(extremes).map(|derivation| Judged::new(&derivation, sentence));
            Ok(judged.collect::<Vec<_>>())
        })?;
        for list in lists {
            let candidates: Vec<_> =
                list.into_iter().map(|judged| space.candidate(judged)).collect();
            learner.grow(space.len());
            for number in learner.learn(&candidates, DECAY) {
                weights.set(space.feature(number), learner.weights[number as usize] as f32);
            }
        }
    }
    Ok(())
}
