//! Batch k-best MIRA (Cherry and Foster 2012).

use fastrand::Rng;

use super::pool::Pool;
use super::update::Learner;

const EPOCHS: usize = 20;

/// What the background BLEU statistics are multiplied by after each sentence.
const DECAY: f64 = 0.999;

/// The averaged weights of the epoch that scores best on the pool. The first `dense` features are
/// the dense ones.
pub fn optimise(pool: &Pool, start: &[f64], dense: usize, rng: &mut Rng) -> Vec<f64> {
    let (mut learner, mut order) =
        (Learner::new(start.to_vec(), dense), Vec::from_iter(&pool.sentences));
    let (mut best_bleu, mut best_weights) = (f64::NEG_INFINITY, Vec::new());
    for _ in 0..EPOCHS {
        rng.shuffle(&mut order);
        order.iter().for_each(|candidates| drop(learner.learn(candidates, DECAY)));
        let weights = learner.averaged();
        let bleu = pool.statistics(&weights).bleu();
        if bleu > best_bleu {
            (best_bleu, best_weights) = (bleu, weights);
        }
    }
    best_weights
}
