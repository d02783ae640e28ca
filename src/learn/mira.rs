//! Online MIRA with hope and fear derivations, as Chiang (2010) tunes.

use anyhow::Result;
use fastrand::Rng;

use super::pool::FeatureSpace;
use super::update::Learner;
use super::{Candidates, Sentence, Workers};

/// Sentences are decoded this many at a time with the same weights, however many workers there are.
const BATCH: usize = 16;

/// What the background BLEU statistics are multiplied by after each sentence.
const DECAY: f64 = 0.9;

/// Decodes every sentence once, in a random order, and learns from each.
pub fn epoch(
    workers: &impl Workers,
    sentences: &[&Sentence],
    learner: &mut Learner,
    space: &mut FeatureSpace,
    rng: &mut Rng,
) -> Result<()> {
    let (mut order, mut weights) = (sentences.to_vec(), space.weights(&learner.weights));
    rng.shuffle(&mut order);
    for batch in order.chunks(BATCH) {
        let wanted = Candidates::HopeAndFear(weights.clone(), learner.background);
        workers.find(wanted, batch, |list| {
            let candidates = space.candidates(list);
            learner.grow(space.len());
            for number in learner.learn(&candidates, DECAY) {
                weights.set(space.feature(number), learner.weights[number as usize] as f32);
            }
        })?;
    }
    Ok(())
}
