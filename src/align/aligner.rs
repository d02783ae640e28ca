//! Takes one sentence pair through both directions, to its expected counts or to its links.

use super::counts::{CERTAIN, CERTAIN_JUMP, class_at};
use super::emissions::Emissions;
use super::hmm::Hmm;
use super::lanes::{LANES, Lanes, Matrix, vectorised};
use super::{
    AlignOptions, Expected, Level, Model, Symmetrisation, Token, Totals, model1, symmetrise,
};
use crate::corpus::Link;

/// A smaller expected count is dropped, which keeps the counts sparse.
const LEAST_COUNT: f32 = 0.02;

/// One pass over the corpus, in training.
#[derive(Clone, Copy, PartialEq)]
pub struct Pass {
    pub is_hmm: bool,
    /// Whether links are counted between words, as well as between prefixes.
    pub counts_words: bool,
}

impl Pass {
    pub fn levels(self) -> &'static [Level] {
        &Level::BOTH[..1 + usize::from(self.counts_words)]
    }
}

/// One thread's buffers. Neither sentence of a pair may be empty, or longer than [`super::MAX_LENGTH`].
#[derive(Default)]
pub struct Aligner {
    emissions: Emissions,
    /// By the side that generates.
    hmms: [Hmm; 2],
    /// By the side that generates. Both have a row for each source position.
    posteriors: [Matrix; 2],
    untransposed: Matrix,
}

impl Aligner {
    /// Replaces the pair's `own` counts from the last pass with this one's, and adds those to `totals`.
    pub fn expect(
        &mut self,
        model: &Model,
        pass: Pass,
        pair: [&[Token]; 2],
        own: &mut Vec<Expected>,
        totals: &mut [Totals; 2],
    ) {
        self.find_posteriors(model, pass.is_hmm, pair, own);
        own.clear();
        self.agree(pair.map(<[_]>::len), own);
        for (side, Totals { linked, jumps }) in totals.iter_mut().enumerate() {
            for expected in &*own {
                linked[expected.ids(pair, Level::Word)[side] as usize] += u64::from(expected.count);
            }
            for position in (0..=pair[side].len()).filter(|_| pass.is_hmm) {
                let sums = jumps[class_at(pair[side], position)].iter_mut();
                for (sum, count) in sums.zip(self.hmms[side].expected_jumps(position)) {
                    *sum += (count * CERTAIN_JUMP) as i32 as u64;
                }
            }
        }
    }

    /// The pair's links, in order. They depend only on it and on the model, which need not have seen it.
    pub fn links(
        &mut self,
        model: &Model,
        pair: [&[Token]; 2],
        options: &AlignOptions,
    ) -> Vec<Link> {
        self.find_posteriors(model, true, pair, &[]);
        let (lengths, threshold) = (pair.map(<[_]>::len), options.threshold);
        match options.symmetrise.unwrap_or_default() {
            Symmetrisation::Posterior => self.select(lengths, |[a, b]| a + b > 2.0 * threshold),
            how => {
                let directions = [0, 1].map(|side| self.select(lengths, |it| it[side] > threshold));
                symmetrise(directions.each_ref().map(Vec::as_slice), how)
            }
        }
    }

    fn find_posteriors(
        &mut self,
        model: &Model,
        is_hmm: bool,
        pair: [&[Token]; 2],
        own: &[Expected],
    ) {
        let Self { emissions, hmms, posteriors: [by_source, by_target], untransposed } = self;
        vectorised(
            #[inline(always)]
            || {
                emissions.score(model, pair, own);
                for (side, posteriors) in [&mut *untransposed, by_target].into_iter().enumerate() {
                    let (scores, nulls) = (&mut emissions.scores[side], &emissions.nulls[1 - side]);
                    let jumps = |at| &model.sides[side].jumps[class_at(pair[side], at)];
                    match is_hmm {
                        true => hmms[side].posteriors(
                            scores,
                            nulls,
                            pair[side].len(),
                            jumps,
                            posteriors,
                        ),
                        false => model1::posteriors(scores, nulls, pair[side].len(), posteriors),
                    }
                }
                by_source.transpose(untransposed);
            },
        );
    }

    /// Gives each link the geometric mean of its two posteriors as its count.
    fn agree(&self, [sources, targets]: [usize; 2], counts: &mut Vec<Expected>) {
        for source in 0..sources {
            let [a, b] = self.posteriors.each_ref().map(|it| it.row(source + 1));
            for at in (0..=targets).step_by(LANES) {
                let Lanes(products) = Lanes::load(a, at) * Lanes::load(b, at);
                // Bit `n` is set if lane `n` has a count. Most blocks have none.
                let is_kept = |lane: usize| products[lane] >= LEAST_COUNT * LEAST_COUNT;
                let mut kept = (0..LANES).fold(0, |bits, it| bits | u32::from(is_kept(it)) << it);
                while kept != 0 {
                    let lane = kept.trailing_zeros() as usize;
                    counts.push(Expected {
                        positions: [source as u16, (at + lane - 1) as u16],
                        count: (products[lane].sqrt() * CERTAIN + 0.5) as u8,
                    });
                    kept &= kept - 1;
                }
            }
        }
    }

    /// The links whose two posteriors pass a test.
    fn select(
        &self,
        [sources, targets]: [usize; 2],
        passes: impl Fn([f32; 2]) -> bool,
    ) -> Vec<Link> {
        let mut links = Vec::new();
        for source in 0..sources {
            let [a, b] = self.posteriors.each_ref().map(|it| &it.row(source + 1)[1..=targets]);
            let passing = (0..).zip(a.iter().zip(b)).filter(|&(_, (&a, &b))| passes([a, b]));
            links.extend(passing.map(|(target, _)| Link { source: source as u16, target }));
        }
        links
    }
}
