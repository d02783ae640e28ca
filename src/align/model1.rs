//! The posteriors of IBM Model 1, in one direction, with a mild preference for links near the diagonal.

use super::lanes::{LANES, Lanes, Matrix};

/// A link as far from the diagonal as can be is about this many times less likely than one on it.
const TENSION: f32 = 10.0;

/// Each row of `scores` is a generated word, whose score for having no link is in `nulls`. Its columns are
/// the positions of a sentence of `length` words.
#[inline(always)]
pub fn posteriors(scores: &Matrix, nulls: &[f32], length: usize, posteriors: &mut Matrix) {
    posteriors.reset(nulls.len(), length);
    let (step, last) = (1.0 / length as f32, length as i32);
    for (word, null) in nulls.iter().enumerate() {
        let diagonal = (word as f32 + 0.5) / nulls.len() as f32;
        let (scores, row) = (scores.row(word + 1), posteriors.row_mut(word + 1));
        let (mut priors, mut total) = (Lanes::default(), Lanes::default());
        for at in (0..row.len()).step_by(LANES) {
            let mut prior = Lanes::default();
            for lane in 0..LANES {
                let position = (at + lane) as i32;
                let distance = ((position as f32 - 0.5) * step - diagonal).abs();
                let is_word = (position >= 1) & (position <= last);
                prior.0[lane] = f32::from(u8::from(is_word)) / (1.0 + TENSION * distance);
            }
            let joint = prior * Lanes::load(scores, at);
            joint.store(row, at);
            priors += prior;
            total += joint;
        }
        let scale = 1.0 / (total.sum() + null * priors.sum());
        row.iter_mut().for_each(|posterior| *posterior *= scale);
    }
}
