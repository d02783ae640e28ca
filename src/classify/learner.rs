//! Learns a logistic model whose weights are shared out among workers, a batch of examples at a step.
//!
//! In a step, each worker asks the owners for the weights that its part of the batch uses, and sends
//! back their gradients. An owner adds those up in fixed point, and then moves each weight once. So the
//! model depends on which examples a step has, but not on which worker had them.

use std::path::Path;

use anyhow::Result;
use memmap2::MmapMut;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Assessment;
use super::linear::{Hashed, Kind};
use crate::counts::{file_backed_memory, zeroed_memory};
use crate::support::bytes::prefetch;

/// Gradients are summed in units of one over this.
const FIXED_POINT: f32 = (1 << 24) as f32;

/// Examples that share their features, so that each weight is fetched once for all of them.
pub trait Bundle: Serialize + DeserializeOwned + 'static {
    const KIND: Kind;
    const STEP_SIZE: StepSize;

    /// The steps of an epoch over so many source words. Both they and their batches should grow as the
    /// root of that, so that a large corpus waits little for the network, and has batches that fit.
    fn steps(words: u64) -> u64;

    /// About how many features a corpus with so many source words has.
    fn expected_features(words: u64) -> u64;

    /// Appends its features. The other methods take and give a value for each, in this order.
    fn features(&self, out: &mut Vec<Hashed>);

    /// `out` starts at zero.
    fn gradients(&self, weights: &[f32], out: &mut [Gradient]);

    fn assess(&self, weights: &[f32], assessment: &mut Assessment);

    /// Compares an epoch with the best before it.
    fn progress(best: &Assessment, latest: &Assessment) -> Progress;

    /// The number of weights in the model.
    fn model_size(words: u64) -> usize {
        Self::expected_features(words).clamp(1 << 8, 1 << 26).next_power_of_two() as usize
    }
}

#[derive(PartialEq, Eq)]
pub enum Progress {
    /// The epoch is dropped, and training stops.
    None,
    /// It is kept, and training stops.
    Slight,
    Good,
}

/// The errors of the examples that want a weight to rise, and of those that want it to fall.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gradient {
    pub up: f32,
    pub down: f32,
}

impl Gradient {
    /// For so many positive and negative examples that have this score.
    #[inline]
    pub fn of(score: f32, positives: f32, negatives: f32) -> Self {
        let probability = sigmoid(score);
        Self { up: positives * (1.0 - probability), down: negatives * probability }
    }
}

impl std::ops::AddAssign for Gradient {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.up += other.up;
        self.down += other.down;
    }
}

/// The last bit of the system's `exp` may differ between hosts. This uses only arithmetic, which does
/// not: a Taylor series for a 64th of the exponent, squared six times.
#[inline]
fn sigmoid(score: f32) -> f32 {
    let x = -score.clamp(-16.0, 16.0) / 64.0;
    let root = 1.0 + x * (1.0 + x * (0.5 + x * (1.0 / 6.0 + x / 24.0)));
    1.0 / (1.0 + (0..6).fold(root, |power, _| power * power))
}

/// As in AdaGrad, a weight's steps shrink with the root of its *evidence*: all its errors so far.
#[derive(Clone, Copy)]
pub struct StepSize {
    pub rate: f32,
    /// Added to the evidence. More of it makes the first steps smaller, which holds back rare features.
    pub damping: f32,
    /// The most that a weight moves in a step. The features of an example all move at once, so without
    /// this a batch that has many like examples would overshoot.
    pub limit: f32,
    /// The precision of a Gaussian prior on each weight.
    pub prior: f32,
}

impl StepSize {
    fn inverse(&self, evidence: f32) -> f32 {
        (self.damping + evidence).sqrt() / self.rate
    }
}

/// One worker's part of a step.
pub struct Batch<B> {
    pub bundles: Vec<B>,
    /// The owner of each feature of each bundle, and where each bundle's features end.
    owners: Vec<u16>,
    ends: Vec<usize>,
    /// How many weights each owner is asked for.
    asked: Vec<usize>,
}

impl<B: Bundle> Batch<B> {
    /// Returns it with a request for each owner. Of `n` owners, each has every `n`-th weight.
    pub fn new(bundles: Vec<B>, model_size: usize, owners: usize) -> (Self, Vec<Vec<u8>>) {
        let mut batch = Self { bundles, owners: Vec::new(), ends: Vec::new(), asked: Vec::new() };
        let (mut requests, mut features) = (vec![Vec::new(); owners], Vec::new());
        for bundle in &batch.bundles {
            features.clear();
            bundle.features(&mut features);
            for feature in &features {
                let index = feature & (model_size as u32 - 1);
                let (position, owner) = (index / owners as u32, index % owners as u32);
                requests[owner as usize].extend_from_slice(&position.to_le_bytes());
                batch.owners.push(owner as u16);
            }
            batch.ends.push(batch.owners.len());
        }
        batch.asked.extend(requests.iter().map(|request| request.len() / size_of::<u32>()));
        (batch, requests)
    }

    /// Visits each bundle with its weights and their owners.
    fn for_each(&self, answers: &[Vec<u8>], mut visit: impl FnMut(&B, &[f32], &[u16])) {
        let mut answers: Vec<_> = answers.iter().map(|it| it.as_chunks().0.iter()).collect();
        let (mut weights, mut start) = (Vec::new(), 0);
        for (bundle, &end) in self.bundles.iter().zip(&self.ends) {
            let owners = &self.owners[std::mem::replace(&mut start, end)..end];
            weights.clear();
            weights.extend(owners.iter().map(|&owner| {
                f32::from_le_bytes(*answers[usize::from(owner)].next().expect("all are answered"))
            }));
            visit(bundle, &weights, owners);
        }
    }

    /// For each owner, the gradients of the weights that it was asked for.
    pub fn gradients(&self, answers: &[Vec<u8>]) -> Vec<Vec<u8>> {
        // A little is spare, for whatever the message is sent with.
        let room = |&asked: &usize| Vec::with_capacity((asked + 1) * size_of::<Gradient>());
        let (mut messages, mut gradients) = (Vec::from_iter(self.asked.iter().map(room)), vec![]);
        self.for_each(answers, |bundle, weights, owners| {
            gradients.clear();
            gradients.resize(weights.len(), Gradient::default());
            bundle.gradients(weights, &mut gradients);
            for (gradient, &owner) in gradients.iter().zip(owners) {
                let packed = pack([gradient.up, gradient.down].map(f32::to_bits));
                messages[usize::from(owner)].extend_from_slice(&packed);
            }
        });
        messages
    }

    pub fn assess(&self, answers: &[Vec<u8>], assessment: &mut Assessment) {
        self.for_each(answers, |bundle, weights, _| bundle.assess(weights, assessment));
    }
}

#[inline]
fn pack([low, high]: [u32; 2]) -> [u8; 8] {
    (u64::from(high) << 32 | u64::from(low)).to_le_bytes()
}

#[inline]
fn unpack(bytes: [u8; 8]) -> [u32; 2] {
    let both = u64::from_le_bytes(bytes);
    [both as u32, (both >> 32) as u32]
}

/// The weights that one worker owns.
pub struct Weights {
    /// Each weight and its evidence. During a step, the cell of a weight in use has [`IN_USE`] and its
    /// place in `in_use` instead of its evidence, which spares a hash table.
    cells: MmapMut,
    in_use: Vec<InUse>,
    /// The place in `in_use` of each weight that was asked for, in order of asking.
    asked: Vec<u32>,
    step_size: StepSize,
}

/// The sign bit, which no evidence has.
const IN_USE: u32 = 1 << 31;

struct InUse {
    position: u32,
    evidence: f32,
    /// The sums of its gradients.
    up: i64,
    down: i64,
}

impl Weights {
    /// Makes `len` weights. If they need more than `memory`, they are mapped from a file in `scratch`.
    pub fn new<B: Bundle>(len: usize, memory: usize, scratch: &Path) -> Result<Self> {
        let bytes = len * size_of::<[f32; 2]>();
        let cells = if bytes <= memory {
            zeroed_memory(bytes)?
        } else {
            file_backed_memory(bytes, scratch)?
        };
        Ok(Self { cells, in_use: Vec::new(), asked: Vec::new(), step_size: B::STEP_SIZE })
    }

    /// Begins a step: gives each worker the weights that it asks for.
    pub fn answer(&mut self, mut requests: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        /// How many requests ahead a cell is fetched from memory.
        const LEAD: usize = 16;
        let cells = self.cells.as_chunks_mut().0;
        for request in requests.iter_mut().map(|request| request.as_chunks_mut().0) {
            for at in 0..request.len() {
                if let Some(&later) = request.get(at + LEAD) {
                    prefetch(cells, u32::from_le_bytes(later) as usize);
                }
                let position = u32::from_le_bytes(request[at]);
                let [weight, mut mark] = unpack(cells[position as usize]);
                if mark & IN_USE == 0 {
                    let evidence = f32::from_bits(mark);
                    mark = IN_USE | self.in_use.len() as u32;
                    self.in_use.push(InUse { position, evidence, up: 0, down: 0 });
                    cells[position as usize] = pack([weight, mark]);
                }
                self.asked.push(mark & !IN_USE);
                request[at] = weight.to_le_bytes();
            }
        }
        requests
    }

    /// Ends a step, with each worker's gradients. Given none, it leaves the weights as they were.
    pub fn update(&mut self, gradients: &[Vec<u8>]) {
        let mut asked = self.asked.drain(..);
        for message in gradients {
            for (&gradient, place) in message.as_chunks().0.iter().zip(&mut asked) {
                let [up, down] = unpack(gradient).map(|it| f32::from_bits(it) * FIXED_POINT);
                let sums = &mut self.in_use[place as usize];
                (sums.up, sums.down) = (sums.up + up as i64, sums.down + down as i64);
            }
        }
        let (cells, size) = (self.cells.as_chunks_mut().0, self.step_size);
        for InUse { position, evidence, up, down } in self.in_use.drain(..) {
            let [slope, errors] = [up - down, up + down].map(|sum| sum as f32 / FIXED_POINT);
            let (cell, evidence) = (&mut cells[position as usize], evidence + errors);
            let step = slope / (size.inverse(evidence) + errors / size.limit);
            *cell = pack([f32::from_bits(unpack(*cell)[0]) + step, evidence].map(f32::to_bits));
        }
    }

    /// Takes one step for the prior, which counts once in an epoch.
    pub fn end_epoch(&mut self) {
        let size = self.step_size;
        if size.prior == 0.0 {
            return;
        }
        for cell in self.cells.as_chunks_mut().0 {
            let [weight, evidence] = unpack(*cell).map(f32::from_bits);
            let weight = weight / (1.0 + size.prior / size.inverse(evidence));
            *cell = pack([weight, evidence].map(f32::to_bits));
        }
    }

    /// The weights as a model's file has them, so many at a time.
    pub fn chunks(&self, weights: usize) -> impl Iterator<Item = Vec<u8>> {
        let chunks = self.cells.as_chunks().0.chunks(weights);
        chunks.map(|cells| {
            Vec::from_iter(cells.iter().map(|&cell| unpack(cell)[0].to_le_bytes())).into_flattened()
        })
    }
}
