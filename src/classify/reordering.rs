//! The maximum-entropy model of whether two neighbouring blocks swap in translation.
//!
//! An example is a well-formed structure split into two more, where all three are phrase pairs. Its
//! features are the first and last word of both blocks, on both sides.

use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use super::linear::{Hashed, Kind, Learner, Linear, hash, log_sigmoid};
use super::sample::{Sample, Training};
use crate::corpus::{NameKind, Names, SentencePair, Side, TreeUse};
use crate::counts::Extent;
use crate::extract::{LinkCounts, PhrasePair};
use crate::support::progress;
use crate::syntax::{Dependencies, Shape};

const RATE: f32 = 0.1;
const DAMPING: f32 = 0.1;
const MAX_EPOCHS: usize = 20;

/// The precision of the Gaussian prior on each word's weight.
const PENALTY: f32 = 1.0;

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

/// How well the held-out examples are predicted.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Fit {
    /// The mean, in nats.
    pub log_loss: f64,
    /// In percent.
    pub accuracy: f64,
}

#[derive(Default, Serialize)]
pub struct ReorderingReport {
    pub examples: u64,
    pub inverted: u64,
    pub held_out_examples: u64,
    pub epochs: usize,
    pub model: Fit,
    /// The fit of a baseline that knows only how often each order occurs in training.
    pub majority: Fit,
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

/// Fills `out` with the bias and the features of two blocks' outer words.
fn block_features(
    sample: &Sample,
    pair: &SentencePair,
    blocks: [PhrasePair; 2],
    out: &mut Vec<Hashed>,
) {
    out.clear();
    out.push(BIAS);
    for side in Side::BOTH {
        let spans = blocks.map(|block| block.spans()[side as usize]);
        let outer_positions = spans.map(|span| [span.start(), span.end() - 1]);
        for (role, &position) in outer_positions.as_flattened().iter().enumerate() {
            let word = pair.sides[side as usize].words[position];
            out.push(features(side, sample.names[NameKind::Word(side)].get(word.index()))[role]);
        }
    }
}

/// Visits each example as its features, and whether its blocks swap.
fn for_each_example(
    sample: &Sample,
    chunks: &[Extent],
    mut visit: impl FnMut(&[Hashed], bool),
) -> Result<()> {
    let (mut tree, mut links, mut found) =
        (Dependencies::default(), LinkCounts::default(), Vec::new());
    let mut visit_pair = |pair: &SentencePair, _| {
        tree.load(&pair.sides[0].tree);
        links.load(pair);
        for_each_split(pair, &tree, &links, |blocks| {
            block_features(sample, pair, blocks, &mut found);
            visit(&found, blocks[0].target.start > blocks[1].target.start);
        });
        Ok(())
    };
    chunks.iter().try_for_each(|&chunk| sample.for_each_pair(chunk, &mut visit_pair))
}

/// Returns the number of held-out examples, and how well `score` fits them.
fn evaluate(sample: &Sample, score: impl Fn(&[Hashed]) -> f32) -> Result<(u64, Fit)> {
    let (mut examples, mut loss, mut right) = (0, 0.0, 0.0);
    for_each_example(sample, &sample.held_out, |features, is_inverted| {
        examples += 1;
        loss -= f64::from(Reordering::log_probability(score(features), is_inverted));
        right += f64::from((score(features) > 0.0) == is_inverted);
    })?;
    let count = examples.max(1) as f64;
    Ok((examples, Fit { log_loss: loss / count, accuracy: 100.0 * right / count }))
}

pub fn train(training: &Training, model: &Path) -> Result<ReorderingReport> {
    let uses = [TreeUse::Required(Shape::Dependencies), TreeUse::Dropped];
    let sample = Sample::read(training, uses, &Names::default(), usize::MAX)?;
    let words: usize = Side::BOTH.map(|side| sample.names[NameKind::Word(side)].len()).iter().sum();
    let (mut learner, mut report) =
        (Learner::new(64 * words, RATE, DAMPING), ReorderingReport::default());
    // A weight's penalty is shared equally among the examples that use it, so those are counted
    // first.
    let mut uses = vec![0.0f32; learner.len()];
    for_each_example(&sample, &sample.training, |features, is_inverted| {
        features.iter().for_each(|&feature| uses[learner.index(feature)] += 1.0);
        report.examples += 1;
        report.inverted += u64::from(is_inverted);
    })?;
    let odds = (report.inverted as f32 + 0.5) / ((report.examples - report.inverted) as f32 + 0.5);
    (report.held_out_examples, report.majority) = evaluate(&sample, |_| odds.ln())?;
    for epoch in 1..=MAX_EPOCHS {
        for_each_example(&sample, &sample.training, |features, is_inverted| {
            learner.learn(features, learner.score(features), is_inverted, |index| {
                PENALTY / uses[index]
            });
        })?;
        let (_, fit) = evaluate(&sample, |features| learner.score(features))?;
        if epoch > 1 && fit.log_loss >= report.model.log_loss {
            break;
        }
        (report.epochs, report.model) = (epoch, fit);
        learner.keep(Kind::Reordering);
    }
    let ReorderingReport { examples, model: ours, majority, .. } = report;
    progress::note(format_args!(
        "{examples} examples; held-out log-loss {:.4} and accuracy {:.2}%, against {:.4} and {:.2}% for the majority",
        ours.log_loss, ours.accuracy, majority.log_loss, majority.accuracy
    ));
    learner.save(model)?;
    Ok(report)
}
