//! What training counts, and the figures that it reports.
//!
//! The *default* choice is the one that needs no model: the most frequent rule, or the straight order.

use serde::{Deserialize, Serialize};

use super::linear::log_sigmoid;

/// The analysis of diversity puts rules with this many gaps or more together.
pub const MANY_GAPS: usize = 3;

/// Losses are summed in units of one over this, so that the order of the examples is immaterial.
const LOSS_UNIT: f64 = (1 << 20) as f64;

/// What the training pairs hold.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Tally {
    pub(super) examples: u64,
    pub(super) right_by_default: u64,
    /// By number of gaps: the rule occurrences, the sum of their competitors, and those that have none.
    pub(super) diversity: [[u64; 3]; MANY_GAPS + 1],
}

impl Tally {
    pub fn absorb(&mut self, other: &Self) {
        self.examples += other.examples;
        self.right_by_default += other.right_by_default;
        let sums = self.diversity.as_flattened_mut().iter_mut();
        sums.zip(other.diversity.as_flattened()).for_each(|(sum, count)| *sum += count);
    }
}

/// How a model does on the held-out examples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Assessment {
    pub(super) examples: u64,
    pub(super) right: u64,
    pub(super) right_by_default: u64,
    pub(super) loss: u64,
}

impl Assessment {
    pub fn absorb(&mut self, other: &Self) {
        self.examples += other.examples;
        self.right += other.right;
        self.right_by_default += other.right_by_default;
        self.loss += other.loss;
    }

    pub(super) fn add_loss(&mut self, nats: f32) {
        self.loss += (f64::from(nats) * LOSS_UNIT).round() as u64;
    }

    /// In percent.
    pub fn accuracy(&self) -> f64 {
        percent(self.right, self.examples)
    }

    pub fn default_accuracy(&self) -> f64 {
        percent(self.right_by_default, self.examples)
    }
}

fn percent(part: u64, whole: u64) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}

/// Accuracies are percentages of the held-out examples.
#[derive(Serialize)]
pub struct SelectionReport {
    /// The rule occurrences in the training pairs.
    occurrences: u64,
    /// The occurrences that had a competitor.
    examples: u64,
    held_out_examples: u64,
    /// After each epoch.
    accuracies: Vec<f64>,
    /// The accuracy of the epoch that was kept.
    accuracy: f64,
    most_frequent_accuracy: f64,
    /// For no gaps, one, two, and more.
    diversity: Vec<Diversity>,
}

/// How much choice there is among rules with some number of gaps.
#[derive(Serialize)]
struct Diversity {
    occurrences: u64,
    /// The mean number of competitors of an occurrence.
    competitors: f64,
    /// The occurrences that have no competitor.
    percent_without: f64,
}

impl SelectionReport {
    /// `kept` is an index into `epochs`.
    pub fn new(tally: &Tally, epochs: &[Assessment], kept: usize) -> Self {
        let row = |[occurrences, competitors, without]: [u64; 3]| Diversity {
            occurrences,
            competitors: percent(competitors, occurrences) / 100.0,
            percent_without: percent(without, occurrences),
        };
        Self {
            occurrences: tally.diversity.iter().map(|row| row[0]).sum(),
            examples: tally.examples,
            held_out_examples: epochs[kept].examples,
            accuracies: epochs.iter().map(Assessment::accuracy).collect(),
            accuracy: epochs[kept].accuracy(),
            most_frequent_accuracy: epochs[kept].default_accuracy(),
            diversity: tally.diversity.map(row).into(),
        }
    }
}

/// How well the held-out examples are predicted.
#[derive(Serialize)]
struct Fit {
    /// The mean, in nats.
    log_loss: f64,
    /// In percent.
    accuracy: f64,
}

#[derive(Serialize)]
pub struct ReorderingReport {
    examples: u64,
    inverted: u64,
    held_out_examples: u64,
    epochs: usize,
    model: Fit,
    /// The fit of a baseline that knows only how often each order occurs in training.
    majority: Fit,
}

impl ReorderingReport {
    /// `kept` is an index into `epochs`.
    pub fn new(tally: &Tally, epochs: &[Assessment], kept: usize) -> Self {
        let (held_out, inverted) = (&epochs[kept], tally.examples - tally.right_by_default);
        let mean = |loss: f64| loss / held_out.examples.max(1) as f64;
        let log_odds = ((inverted as f32 + 0.5) / (tally.right_by_default as f32 + 0.5)).ln();
        let (straight, swapped) =
            (held_out.right_by_default, held_out.examples - held_out.right_by_default);
        let loss = |examples: u64, score| examples as f64 * f64::from(-log_sigmoid(score));
        let majority = Fit {
            log_loss: mean(loss(swapped, log_odds) + loss(straight, -log_odds)),
            accuracy: percent(if log_odds > 0.0 { swapped } else { straight }, held_out.examples),
        };
        Self {
            examples: tally.examples,
            inverted,
            held_out_examples: held_out.examples,
            epochs: kept + 1,
            model: Fit {
                log_loss: mean(held_out.loss as f64 / LOSS_UNIT),
                accuracy: held_out.accuracy(),
            },
            majority,
        }
    }
}

impl std::fmt::Display for ReorderingReport {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { examples, model, majority, .. } = self;
        write!(
            f,
            "{examples} examples; held-out log-loss {:.4} and accuracy {:.2}%, against {:.4} and {:.2}% for the majority",
            model.log_loss, model.accuracy, majority.log_loss, majority.accuracy
        )
    }
}
