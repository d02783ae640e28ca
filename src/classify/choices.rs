//! All the examples of one group of competing rules, as a bundle.
//!
//! The classifier is cost-sensitive one-against-all: in each example, the rule that the corpus used is a
//! positive instance, and each competitor a negative one. The examples of a group differ in little but
//! their contexts, so equal ones are merged, and a common source side costs little more than a rare one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Assessment;
use super::learner::{Bundle, Gradient, Progress, StepSize};
use super::linear::{Hashed, Kind, hash};
use super::selection::{Context, MOST_FREQUENT};
use crate::support::argmax::argmax;

/// Sets the model's size: each source word of the corpus gives about this many rules.
const WEIGHTS_PER_WORD: u64 = 12;

/// Training stops after an epoch that adds less than this to the accuracy, in points.
const MIN_GAIN: f64 = 0.1;

/// All of an example but its answer. Rules are numbered by their positions in the group.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Question {
    pub context: Context,
    pub most_frequent: usize,
    /// The rules that are not on offer, in order.
    pub withheld: Vec<usize>,
}

/// For each question, how often each rule was the answer.
pub type Answers = BTreeMap<Question, BTreeMap<usize, u64>>;

/// Its weights form a matrix, with a row for each feature of a rule and a column for each of a context.
#[derive(Serialize, Deserialize)]
pub struct Choices {
    /// The last is [`MOST_FREQUENT`].
    rows: Vec<Hashed>,
    columns: Vec<Hashed>,
    /// Each feature of each rule, as the rule and the row.
    uses: Vec<(usize, usize)>,
    rules: usize,
    cases: Vec<Case>,
    /// How many steps of an epoch it is in. Each takes an equal share of its gradients.
    pub repeats: u64,
}

/// A [`Question`] and its answers.
#[derive(Serialize, Deserialize)]
struct Case {
    columns: [usize; 4],
    most_frequent: usize,
    withheld: Vec<usize>,
    answers: Vec<(usize, u64)>,
}

pub(super) fn sorted_set(items: impl Iterator<Item = Hashed>) -> Vec<Hashed> {
    let mut set = Vec::from_iter(items);
    set.sort_unstable();
    set.dedup();
    set
}

pub(super) fn position(set: &[Hashed], item: Hashed) -> usize {
    set.binary_search(&item).expect("the set has all the items")
}

impl Choices {
    /// `rules` has the features of each.
    pub(super) fn new(rules: &[&[Hashed]], answers: Answers) -> Self {
        let mut rows = sorted_set(rules.iter().copied().flatten().copied());
        let columns = sorted_set(answers.keys().flat_map(|question| question.context.identity()));
        let mut uses = Vec::new();
        for (rule, features) in rules.iter().enumerate() {
            uses.extend(features.iter().map(|&feature| (rule, position(&rows, feature))));
        }
        rows.push(hash(MOST_FREQUENT.as_bytes()));
        // One step would teach too little of a common group, and one for each example would be slow.
        // So 64 examples get two steps, and 1,600 get ten.
        let examples: u64 = answers.values().flat_map(BTreeMap::values).sum();
        let repeats = (examples / 16).isqrt().max(1);
        let case = |(question, answers): (Question, BTreeMap<_, _>)| Case {
            columns: question.context.identity().map(|offset| position(&columns, offset)),
            most_frequent: question.most_frequent,
            withheld: question.withheld,
            answers: answers.into_iter().collect(),
        };
        let cases = answers.into_iter().map(case).collect();
        Self { rows, columns, uses, rules: rules.len(), cases, repeats }
    }

    fn row(&self, row: usize) -> std::ops::Range<usize> {
        row * self.columns.len()..(row + 1) * self.columns.len()
    }

    /// Adds up the rows of each rule's features. The result has a row for each rule, and then that of
    /// [`MOST_FREQUENT`].
    fn sum_rows(&self, weights: &[f32]) -> Vec<f32> {
        let mut sums = vec![0.0; (self.rules + 1) * self.columns.len()];
        for (rule, row) in self.all_uses() {
            let pairs = sums[self.row(rule)].iter_mut().zip(&weights[self.row(row)]);
            pairs.for_each(|(sum, weight)| *sum += weight);
        }
        sums
    }

    fn all_uses(&self) -> impl Iterator<Item = (usize, usize)> {
        self.uses.iter().copied().chain([(self.rules, self.rows.len() - 1)])
    }

    /// A case's cells in one row of [`Self::sum_rows`].
    #[inline]
    fn cells(&self, case: &Case, row: usize) -> [usize; 4] {
        case.columns.map(|column| row * self.columns.len() + column)
    }

    #[inline]
    fn score(&self, case: &Case, rule: usize, sums: &[f32]) -> f32 {
        let sum = |row| self.cells(case, row).iter().map(|&cell| sums[cell]).sum::<f32>();
        sum(rule) + if rule == case.most_frequent { sum(self.rules) } else { 0.0 }
    }

    fn offered(&self, case: &Case) -> impl Iterator<Item = usize> {
        (0..self.rules).filter(|rule| !case.withheld.contains(rule))
    }
}

impl Case {
    fn examples(&self) -> u64 {
        self.answers.iter().map(|answer| answer.1).sum()
    }

    fn answered_by(&self, rule: usize) -> u64 {
        self.answers.iter().find(|answer| answer.0 == rule).map_or(0, |answer| answer.1)
    }
}

impl Bundle for Choices {
    const KIND: Kind = Kind::Selection;
    /// Most features are seen a few times only, and the damping keeps those from overfitting.
    const STEP_SIZE: StepSize = StepSize { rate: 0.3, damping: 2.0, limit: 0.5, prior: 0.0 };

    fn steps(words: u64) -> u64 {
        words.isqrt()
    }

    fn expected_features(words: u64) -> u64 {
        WEIGHTS_PER_WORD * words
    }

    fn features(&self, out: &mut Vec<Hashed>) {
        for row in &self.rows {
            out.extend(self.columns.iter().map(|&offset| row.wrapping_add(offset)));
        }
    }

    fn gradients(&self, weights: &[f32], out: &mut [Gradient]) {
        let (sums, share) = (self.sum_rows(weights), 1.0 / self.repeats as f32);
        let mut of_sums = vec![Gradient::default(); sums.len()];
        for case in &self.cases {
            let examples = case.examples();
            for rule in self.offered(case) {
                let right = case.answered_by(rule);
                let [positives, negatives] = [right, examples - right].map(|it| it as f32 * share);
                let gradient = Gradient::of(self.score(case, rule, &sums), positives, negatives);
                let mut add =
                    |row| self.cells(case, row).iter().for_each(|&cell| of_sums[cell] += gradient);
                add(rule);
                if rule == case.most_frequent {
                    add(self.rules);
                }
            }
        }
        for (rule, row) in self.all_uses() {
            let pairs = out[self.row(row)].iter_mut().zip(&of_sums[self.row(rule)]);
            pairs.for_each(|(sum, &gradient)| *sum += gradient);
        }
    }

    fn assess(&self, weights: &[f32], assessment: &mut Assessment) {
        let sums = self.sum_rows(weights);
        for case in &self.cases {
            let best = argmax(self.offered(case), |&rule| self.score(case, rule, &sums).into());
            assessment.examples += case.examples();
            assessment.right += best.map_or(0, |rule| case.answered_by(rule));
            assessment.right_by_default += case.answered_by(case.most_frequent);
        }
    }

    fn progress(best: &Assessment, latest: &Assessment) -> Progress {
        match latest.accuracy() - best.accuracy() {
            ..=0.0 => Progress::None,
            ..MIN_GAIN => Progress::Slight,
            _ => Progress::Good,
        }
    }
}
