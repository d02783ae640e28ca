//! Batch k-best MIRA (Cherry and Foster 2012).

use fastrand::Rng;

use super::bleu::Statistics;
use super::pool::Pool;
use super::update::Learner;
use crate::support::argmax::argmax;

const EPOCHS: usize = 20;

/// These epochs go through the whole pool. The weights move ever more slowly, so the others see only the
/// translations that were then near to being chosen.
const WHOLE_EPOCHS: [usize; 4] = [0, 1, 4, 10];

/// The other epochs see this many of a sentence's best hopes, as many fears, and as many by model score.
const CONTENDERS: usize = 8;

/// A dense weight's learning rate is this over its feature's variance, but at least 1. The count-bin features
/// vary far less than the language model's score, so at the same rate their weights would lag by many iterations.
const UNIT_RATE_VARIANCE: f64 = 8.0;

/// The highest learning rate, for a feature that hardly varies, such as the count of unknown words.
const MAX_RATE: f64 = 50.0;

/// What the background BLEU statistics are multiplied by after each sentence.
const DECAY: f64 = 0.999;

/// The averaged weights of the epoch that scores best on the pool. The first `dense` features are
/// the dense ones.
pub fn optimise(pool: &Pool, start: &[f64], dense: usize, rng: &mut Rng) -> Vec<f64> {
    let mut order = Vec::from_iter(pool.sentences());
    let rate = |variance: f64| (UNIT_RATE_VARIANCE / variance).clamp(1.0, MAX_RATE);
    let rates = pool.variances(&order, dense).into_iter().map(rate).collect();
    let mut learner = Learner::with_rates(start.to_vec(), rates);
    let mut contenders = vec![Vec::new(); order.len()];
    let epochs: [Vec<f64>; EPOCHS] = std::array::from_fn(|epoch| {
        rng.shuffle(&mut order);
        for &sentence in &order {
            if WHOLE_EPOCHS.contains(&epoch) {
                contenders[sentence] = learner.contenders(pool.candidates(sentence), CONTENDERS);
            }
            learner.learn(contenders[sentence].iter().copied(), DECAY);
        }
        learner.averaged()
    });
    let scored = statistics_of_each(pool, &epochs).into_iter().zip(epochs);
    argmax(scored, |(statistics, _)| statistics.bleu()).expect("there are epochs").1
}

/// What [`Pool::statistics`] gives for each epoch's weights. One pass does for all, in vector instructions.
fn statistics_of_each(pool: &Pool, epochs: &[Vec<f64>; EPOCHS]) -> [Statistics; EPOCHS] {
    let by_feature =
        Vec::from_iter((0..epochs[0].len()).map(|at| epochs.each_ref().map(|it| it[at])));
    let mut sums = [Statistics::default(); EPOCHS];
    for sentence in pool.sentences() {
        let mut best = [(f64::NEG_INFINITY, Statistics::default()); EPOCHS];
        for candidate in pool.candidates(sentence) {
            let mut scores = [0.0; EPOCHS];
            for (feature, value) in candidate.features() {
                let weights = &by_feature[feature as usize];
                scores
                    .iter_mut()
                    .zip(weights)
                    .for_each(|(sum, weight)| *sum += weight * f64::from(value));
            }
            for (best, score) in best.iter_mut().zip(scores).filter(|(best, score)| *score > best.0)
            {
                *best = (score, candidate.statistics());
            }
        }
        sums.iter_mut().zip(best).for_each(|(sum, best)| *sum = *sum + best.1);
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::learn::mert::tests::random_pool;

    #[test]
    fn all_the_epochs_are_judged_as_each_is_alone() {
        let rng = &mut Rng::with_seed(1);
        let pool = random_pool(rng, 40);
        let epochs = std::array::from_fn(|_| Vec::from_iter((0..3).map(|_| rng.f64() - 0.5)));
        let alone = epochs.each_ref().map(|weights| pool.statistics(weights).bleu());
        assert_eq!(statistics_of_each(&pool, &epochs).map(|it| it.bleu()), alone);
    }
}
