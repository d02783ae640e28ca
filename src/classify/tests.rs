//! The bundles and the learner, against versions that take one instance at a time.

use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;

use super::choices::{Answers, Question};
use super::learner::Gradient;
use super::linear::{Hashed, hash};
use super::selection::{MOST_FREQUENT, SpanSyntax};
use super::*;

const MODEL_SIZE: usize = 256;

/// Its features, and whether it is positive.
type Instance = (Vec<Hashed>, bool);

/// For each feature, the errors of its positive instances and of its negative ones.
fn naive_errors(
    instances: &[Instance],
    weight: impl Fn(Hashed) -> f32,
) -> BTreeMap<Hashed, [f32; 2]> {
    let mut errors = BTreeMap::<_, [f32; 2]>::new();
    for (features, is_positive) in instances {
        let probability = 1.0 / (1.0 + (-features.iter().map(|&it| weight(it)).sum::<f32>()).exp());
        for &feature in features {
            errors.entry(feature).or_default()[usize::from(!is_positive)] +=
                (f32::from(*is_positive) - probability).abs();
        }
    }
    errors
}

fn is_close(a: f32, b: f32) -> bool {
    (a - b).abs() < 1e-3 * (1.0 + a.abs())
}

/// One step of learning, with the bundles dealt out in turn. Returns the weights.
fn step(owners: &mut [Weights], examples: &[([Hashed; 9], bool)]) -> Vec<f32> {
    let peers = owners.len();
    let swap = |messages: Vec<Vec<Vec<u8>>>| {
        Vec::from_iter(
            (0..peers).map(|to| Vec::from_iter(messages.iter().map(|it| it[to].clone()))),
        )
    };
    let own = |worker| examples.chunks(3).skip(worker).step_by(peers).map(Splits::new).collect();
    let (batches, requests): (Vec<_>, _) =
        (0..peers).map(|worker| Batch::new(own(worker), MODEL_SIZE, peers)).unzip();
    let answers = swap(owners.iter_mut().zip(swap(requests)).map(|it| it.0.answer(it.1)).collect());
    let gradients = swap(batches.iter().zip(answers).map(|it| it.0.gradients(&it.1)).collect());
    owners.iter_mut().zip(gradients).for_each(|(owner, gradients)| owner.update(&gradients));
    let shares = Vec::from_iter(owners.iter().map(|it| it.chunks(MODEL_SIZE).next().unwrap()));
    let weight = |at: usize| f32::from_le_bytes(shares[at % peers].as_chunks().0[at / peers]);
    (0..MODEL_SIZE).map(weight).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: proptest::test_runner::RngSeed::Fixed(2015),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn merged_examples_have_the_gradients_of_their_instances(
        rules in vec(vec(0..12u32, 1..5), 4),
        examples in vec((any::<bool>(), 1..4u16, 0..3usize, 0..3usize, any::<bool>(), 1..40u64), 1..30),
    ) {
        let rules = Vec::from_iter(rules.iter().map(|it| Vec::from_iter(it.iter().map(|it| it * 1000))));
        let (mut answers, mut instances) = (Answers::new(), Vec::new());
        for (is_match, width, most_frequent, right, withholds_last, copies) in examples {
            let context = SpanSyntax { is_match, width, category: &[b'A' + width as u8 % 2] }.context();
            let question = Question { context, most_frequent, withheld: withholds_last.then_some(3).into_iter().collect() };
            *answers.entry(question).or_default().entry(right).or_default() += copies;
            for (rule, features) in rules.iter().enumerate().take(4 - usize::from(withholds_last)) {
                let all = features.iter().copied().chain((rule == most_frequent).then(|| hash(MOST_FREQUENT.as_bytes())));
                instances.extend(vec![(all.flat_map(|it| context.cross(it)).collect(), rule == right); copies as usize]);
            }
        }
        let weight = |feature: Hashed| (hash(&feature.to_le_bytes()) % 101) as f32 / 100.0 - 0.5;
        let (choices, mut features) = (Choices::new(&Vec::from_iter(rules.iter().map(Vec::as_slice)), answers), Vec::new());
        choices.features(&mut features);
        let mut gradients = vec![Gradient::default(); features.len()];
        choices.gradients(&Vec::from_iter(features.iter().map(|&it| weight(it))), &mut gradients);
        let (expected, repeats) = (naive_errors(&instances, weight), choices.repeats as f32);
        prop_assert!(expected.keys().all(|feature| features.contains(feature)));
        for (feature, found) in features.iter().zip(gradients) {
            let [up, down] = expected.get(feature).copied().unwrap_or_default();
            prop_assert!(is_close(up, found.up * repeats) && is_close(down, found.down * repeats));
        }
    }

    #[test]
    fn any_number_of_owners_take_the_steps_of_one_plain_learner(
        steps in vec(vec((prop::array::uniform9(0..MODEL_SIZE as u32), any::<bool>()), 0..20), 1..6),
        peers in 2..8usize,
    ) {
        // A budget of 0 puts the weights in a file.
        let new = |peers: usize, memory| {
            let owner = |_| Weights::new::<Splits>(MODEL_SIZE.div_ceil(peers), memory, &std::env::temp_dir()).unwrap();
            Vec::from_iter((0..peers).map(owner))
        };
        let (mut one, mut several, size) = (new(1, usize::MAX), new(peers, 0), Splits::STEP_SIZE);
        let [mut weights, mut evidence] = [[0.0f32; MODEL_SIZE]; 2];
        for examples in steps {
            let instances = Vec::from_iter(examples.iter().map(|it| (it.0.to_vec(), it.1)));
            for (feature, [up, down]) in naive_errors(&instances, |it| weights[it as usize]) {
                let at = feature as usize;
                evidence[at] += up + down;
                weights[at] += (up - down) / ((size.damping + evidence[at]).sqrt() / size.rate + (up + down) / size.limit);
            }
            let found = step(&mut one, &examples);
            prop_assert!(found.iter().zip(weights).all(|(&a, b)| is_close(a, b)));
            prop_assert_eq!(found, step(&mut several, &examples));
        }
    }
}
