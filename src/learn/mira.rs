//! Online MIRA with hope and fear derivations, as Chiang (2010) tunes.

use anyhow::Result;
use fastrand::Rng;

use super::hope_fear;
use super::pool::{Scored, Space};
use super::tuning_set::Sentence;
use super::update::Learner;
use crate::decode::Decoder;
use crate::support::parallel;

/// Sentences are decoded this many at a time with the same weights, however many threads there are.
const BATCH: usize = 16;
const DECAY: f64 = 0.9;

/// How many of the best derivations compete with the hope and the fear, whose search is inexact.
const BEST: usize = 10;

/// Decodes every sentence once, in a random order, and learns from each.
pub fn epoch(
    decoder: &Decoder,
    sentences: &[&Sentence],
    learner: &mut Learner,
    space: &mut Space,
    rng: &mut Rng,
    threads: usize,
) -> Result<()> {
    let (mut order, mut weights) = (sentences.to_vec(), space.weights(&learner.weights));
    rng.shuffle(&mut order);
    for batch in order.chunks(BATCH) {
        let lists = parallel::map(batch.iter(), threads, |sentence| {
            let forest = decoder.search(&sentence.source, Some(&weights))?;
            let extremes = [1.0, -1.0].map(|sign| {
                hope_fear::find(
                    &forest,
                    sentence.source.words().len(),
                    &sentence.references,
                    &learner.background,
                    sign,
                )
            });
            let best = forest.best(BEST).into_iter().map(|(_, derivation)| derivation);
            Ok(best
                .chain(extremes)
                .map(|derivation| Scored::new(&derivation, sentence))
                .collect::<Vec<_>>())
        })?;
        for list in lists {
            let candidates: Vec<_> =
                list.into_iter().map(|scored| space.candidate(scored)).collect();
            learner.grow(space.len());
            for number in learner.learn(&candidates, DECAY) {
                weights.set(space.feature(number), learner.weights[number as usize] as f32);
            }
        }
    }
    Ok(())
}
