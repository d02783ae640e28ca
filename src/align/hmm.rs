//! The forward-backward algorithm for an alignment HMM, in one direction.
//!
//! The state is a position in the generating sentence. To generate a word, the model either jumps to a
//! position and links the word there, or stays where it is and leaves the word unlinked. It begins at the
//! sentence's start, and must finish with a jump to its end.
//!
//! A *near* jump, of up to [`REACH`] positions either way, has a probability for its length. A *far* jump
//! lands on any position alike. So a step costs time in proportion to the sentence's length, and not to its
//! square, and it is a sum of shifted copies of one row, which vectorises.

use super::lanes::{LANES, Lanes, Matrix, padded};

pub const REACH: usize = 7;

/// The near jumps, from the longest backward to the longest forward, are followed by the far one.
const FAR: usize = 2 * REACH + 1;
pub const JUMPS: usize = FAR + 1;

pub type Jumps = [f32; JUMPS];

/// A smaller probability is taken as zero. Processors are slow with the smallest floats.
const NEGLIGIBLE: f32 = 1e-15;

/// The buffers for one sentence pair. A *block* is eight neighbouring positions.
#[derive(Default)]
pub struct Hmm {
    /// By block and jump: its probability, at the position that it leaves, and at the one that it reaches.
    leaving: Vec<[Lanes; JUMPS]>,
    arriving: Vec<[Lanes; FAR]>,
    /// By block and jump: its expected count over its probability, at the position that it leaves.
    taken: Vec<[Lanes; JUMPS]>,
    /// The probability of each position after each number of words, given those words.
    forward: Matrix,
    /// What each step's probabilities were multiplied by, to sum to one.
    scales: Vec<f32>,
    /// The scaled probability of the words that are left, from each position.
    backward: Vec<f32>,
    /// A row with a block of zeros on each side, so that it can be read shifted.
    margined: Vec<f32>,
}

impl Hmm {
    /// Each row of `scores` is a generated word, whose score for having no link is in `nulls`. Its columns are
    /// the positions of a sentence of `length` words, and `jumps` gives the jumps that leave each.
    #[inline(always)]
    pub fn posteriors<'j>(
        &mut self,
        scores: &mut Matrix,
        nulls: &[f32],
        length: usize,
        jumps: impl Fn(usize) -> &'j Jumps,
        posteriors: &mut Matrix,
    ) {
        // The last step generates the end of one sentence, from the end of the other.
        let (last, null) = (nulls.len() + 1, |step: usize| *nulls.get(step - 1).unwrap_or(&0.0));
        scores.row_mut(last).fill(0.0);
        scores.row_mut(last)[length + 1] = 1.0;
        self.reset(nulls.len(), length);
        self.lay_out(length, jumps);
        posteriors.reset(nulls.len(), length);
        for step in 1..=last {
            self.step_forward(step, scores.row(step), null(step), posteriors.row_mut(step));
        }
        for step in (1..=last).rev() {
            self.step_backward(step, scores.row(step), null(step), posteriors.row_mut(step));
        }
    }

    /// How often each jump is expected to leave a position, in the last pair.
    #[inline(always)]
    pub fn expected_jumps(&self, position: usize) -> Jumps {
        let (block, lane) = (position / LANES, position % LANES);
        let (taken, leaving) = (&self.taken[block], &self.leaving[block]);
        std::array::from_fn(|jump| taken[jump].0[lane] * leaving[jump].0[lane])
    }

    fn reset(&mut self, generated: usize, length: usize) {
        fn zero<T: Clone + Default>(values: &mut Vec<T>, len: usize) {
            values.clear();
            values.resize(len, T::default());
        }
        let width = padded(length);
        zero(&mut self.leaving, width / LANES);
        zero(&mut self.arriving, width / LANES);
        zero(&mut self.taken, width / LANES);
        zero(&mut self.scales, generated + 2);
        zero(&mut self.backward, width);
        zero(&mut self.margined, width + 2 * LANES);
        self.forward.reset(generated, length);
        self.forward.values[0] = 1.0;
        self.backward[length + 1] = 1.0;
    }

    /// Shares out each position's probability among the jumps that stay within the sentence.
    #[inline(always)]
    fn lay_out<'j>(&mut self, length: usize, jumps: impl Fn(usize) -> &'j Jumps) {
        for from in 0..=length {
            let (jumps, leaving) = (jumps(from), &mut self.leaving[from / LANES]);
            let near = (REACH + 1).saturating_sub(from)..FAR.min(length + 2 + REACH - from);
            let scale = 1.0 / (jumps[near.clone()].iter().sum::<f32>() + jumps[FAR]);
            leaving[FAR].0[from % LANES] = jumps[FAR] * scale / (length + 1) as f32;
            for jump in near {
                let (to, probability) = (from + jump - REACH, jumps[jump] * scale);
                leaving[jump].0[from % LANES] = probability;
                self.arriving[to / LANES][jump].0[to % LANES] = probability;
            }
        }
    }

    /// Also leaves in `linked` the part of each position's probability in which the word is linked to it.
    #[inline(always)]
    fn step_forward(&mut self, step: usize, scores: &[f32], null: f32, linked: &mut [f32]) {
        let before = self.forward.row(step - 1);
        let (mut far, mut total) = (Lanes::default(), Lanes::default());
        for (block, leaving) in self.leaving.iter().enumerate() {
            let before = Lanes::load(before, block * LANES);
            before.store(&mut self.margined, (block + 1) * LANES);
            far += before * leaving[FAR];
        }
        let (far, after) = (Lanes::all(far.sum()), self.forward.row_mut(step));
        for (block, arriving) in self.arriving.iter().enumerate() {
            let (at, around) = (block * LANES, &self.margined[block * LANES..][..3 * LANES]);
            // With two sums, each addition need not wait for the one before.
            let mut sums = [far, Lanes::default()];
            for jump in 0..FAR {
                sums[jump % 2] += arriving[jump] * Lanes::load(around, LANES + REACH - jump);
            }
            let jumped = (sums[0] + sums[1]) * Lanes::load(scores, at);
            let all = jumped + Lanes::load(around, LANES) * Lanes::all(null);
            jumped.store(linked, at);
            all.store(after, at);
            total += all;
        }
        let scale = 1.0 / total.sum();
        self.scales[step] = scale;
        for probability in after {
            *probability = without_negligible(*probability * scale);
        }
    }

    /// Also turns `linked` into posteriors, and adds the step's jumps to those taken.
    #[inline(always)]
    fn step_backward(&mut self, step: usize, scores: &[f32], null: f32, linked: &mut [f32]) {
        let (scale, mut total) = (Lanes::all(self.scales[step]), Lanes::default());
        for at in (0..scores.len()).step_by(LANES) {
            let rest = Lanes::load(&self.backward, at) * scale;
            let mut posteriors = Lanes::load(linked, at) * rest;
            for posterior in &mut posteriors.0 {
                *posterior = without_negligible(*posterior);
            }
            posteriors.store(linked, at);
            let landed = rest * Lanes::load(scores, at);
            landed.store(&mut self.margined, LANES + at);
            total += landed;
        }
        let (anywhere, staying) = (Lanes::all(total.sum()), Lanes::all(null) * scale);
        let before = self.forward.row(step - 1);
        for (block, (leaving, taken)) in self.leaving.iter().zip(&mut self.taken).enumerate() {
            let (at, around) = (block * LANES, &self.margined[block * LANES..][..3 * LANES]);
            let before = Lanes::load(before, at);
            let mut sums = [leaving[FAR] * anywhere, Lanes::load(&self.backward, at) * staying];
            taken[FAR] += before * anywhere;
            for jump in 0..FAR {
                let landed = Lanes::load(around, LANES - REACH + jump);
                sums[jump % 2] += leaving[jump] * landed;
                taken[jump] += before * landed;
            }
            (sums[0] + sums[1]).store(&mut self.backward, at);
        }
    }
}

#[inline(always)]
fn without_negligible(probability: f32) -> f32 {
    if probability < NEGLIGIBLE { 0.0 } else { probability }
}
