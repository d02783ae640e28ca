//! The maximum-entropy model of whether two neighbouring blocks swap in translation.
//!
//! An example is a well-formed structure split into two more, where all three are phrase pairs. Its
//! features are the first and last word of both blocks, on both sides.

use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::choices::{position, sorted_set};
use super::learner::{Bundle, Gradient, Progress, StepSize};
use super::linear::{Hashed, Kind, Linear, hash, log_sigmoid};
use super::{Assessment, Tally};
use crate::corpus::{Interner, NameKind, Names, SentencePair, Side};
use crate::extract::{LinkCounts, PhrasePair};
use crate::syntax::Dependencies;

/// Wider structures are left out, which keeps a flat tree from giving a cubic number of examples.
const MAX_MEMBERS: usize = 20;

const BIAS: Hashed = 0;

/// A word's four features: as the first word of the left block, as its last, as the first word of
/// the right block, and as its last.
fn features(side: Side, word: &[u8]) -> [Hashed; 4] {
    let first = hash(word).wrapping_add(4 * side as Hashed);
    [0, 1, 2, 3].map(|index| first.wrapping_add(index))
}

/// A trained model. A score is the bias plus the weights of the eight outer words, and is the log
/// odds of an inversion.
pub struct Reordering(Linear);

impl Reordering {
    pub fn open(path: &Path) -> Result<Self> {
        Linear::open(path, Kind::Reordering).map(Self)
    }

    pub fn bias(&self) -> f32 {
        self.0.weight(BIAS)
    }

    /// The weights of a word's four [`features`]. Left and right are in source order.
    pub fn weights(&self, side: Side, word: &str) -> [f32; 4] {
        features(side, word.as_bytes()).map(|feature| self.0.weight(feature))
    }

    #[inline]
    pub fn log_probability(score: f32, is_inverted: bool) -> f32 {
        log_sigmoid(if is_inverted { score } else { -score })
    }
}

/// Visits each split as its two blocks, in source order.
fn for_each_split(
    pair: &SentencePair,
    tree: &Dependencies,
    links: &LinkCounts,
    mut visit: impl FnMut([PhrasePair; 2]),
) {
    for family in tree.families() {
        let phrase = |range| links.phrase(pair, family.span(range));
        for whole in family.parts(MAX_MEMBERS).filter(|whole| phrase(whole.clone()).is_some()) {
            let splits = (whole.start + 1..whole.end)
                .filter_map(|at| Some([phrase(whole.start..at)?, phrase(at..whole.end)?]));
            splits.for_each(&mut visit);
        }
    }
}

/// The bias, and the features of two blocks' outer words.
fn block_features(
    pair: &SentencePair,
    names: &Names<Interner>,
    blocks: [PhrasePair; 2],
) -> [Hashed; 9] {
    let mut found = [BIAS; 9];
    for side in Side::BOTH {
        let spans = blocks.map(|block| block.spans()[side as usize]);
        let outer_positions = spans.map(|span| [span.start(), span.end() - 1]);
        for (role, &position) in outer_positions.as_flattened().iter().enumerate() {
            let word = pair.sides[side as usize].words[position];
            let text = names[NameKind::Word(side)].names.get(word.index());
            found[1 + 4 * side as usize + role] = features(side, text)[role];
        }
    }
    found
}

/// Finds the examples of one pair after another, keeping its buffers.
#[derive(Default)]
pub struct SplitFinder {
    tree: Dependencies,
    links: LinkCounts,
}

impl SplitFinder {
    /// A pair's examples, if it has any.
    pub fn of(&mut self, pair: &SentencePair, names: &Names<Interner>) -> Option<Splits> {
        self.tree.load(&pair.sides[0].tree);
        self.links.load(pair);
        let mut examples = Vec::new();
        for_each_split(pair, &self.tree, &self.links, |blocks| {
            let is_inverted = blocks[0].target.start > blocks[1].target.start;
            examples.push((block_features(pair, names, blocks), is_inverted));
        });
        (!examples.is_empty()).then(|| Splits::new(&examples))
    }
}

/// The examples of one pair, as a bundle.
#[derive(Serialize, Deserialize)]
pub struct Splits {
    features: Vec<Hashed>,
    /// Each as positions in `features`, and whether its blocks swap.
    examples: Vec<([usize; 9], bool)>,
}

impl Splits {
    pub(super) fn new(examples: &[([Hashed; 9], bool)]) -> Self {
        let features = sorted_set(examples.iter().flat_map(|example| example.0));
        let place = |&(own, is_inverted): &([Hashed; 9], bool)| {
            (own.map(|feature| position(&features, feature)), is_inverted)
        };
        Self { examples: examples.iter().map(place).collect(), features }
    }

    pub fn count(&self, tally: &mut Tally) {
        tally.examples += self.examples.len() as u64;
        tally.right_by_default += self.examples.iter().filter(|example| !example.1).count() as u64;
    }
}

fn score(places: &[usize], weights: &[f32]) -> f32 {
    places.iter().map(|&place| weights[place]).sum()
}

impl Bundle for Splits {
    const KIND: Kind = Kind::Reordering;
    const STEP_SIZE: StepSize = StepSize { rate: 0.25, damping: 0.2, limit: 0.5, prior: 1.0 };

    /// A pair has far less to learn from than in rule selection, so a step takes more pairs.
    fn steps(words: u64) -> u64 {
        words.isqrt() / 8
    }

    /// A vocabulary grows as about the root of its text, and this leaves each word room to spare.
    fn expected_features(words: u64) -> u64 {
        2048 * words.isqrt()
    }

    fn features(&self, out: &mut Vec<Hashed>) {
        out.extend(&self.features);
    }

    fn gradients(&self, weights: &[f32], out: &mut [Gradient]) {
        for &(places, is_inverted) in &self.examples {
            let score = score(&places, weights);
            let gradient = Gradient::of(score, is_inverted.into(), (!is_inverted).into());
            places.iter().for_each(|&place| out[place] += gradient);
        }
    }

    fn assess(&self, weights: &[f32], assessment: &mut Assessment) {
        for &(places, is_inverted) in &self.examples {
            let score = score(&places, weights);
            assessment.examples += 1;
            assessment.right += u64::from((score > 0.0) == is_inverted);
            assessment.right_by_default += u64::from(!is_inverted);
            assessment.add_loss(-Reordering::log_probability(score, is_inverted));
        }
    }

    fn progress(best: &Assessment, latest: &Assessment) -> Progress {
        if latest.loss < best.loss { Progress::Good } else { Progress::None }
    }
}
