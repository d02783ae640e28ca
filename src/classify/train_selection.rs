//! Trains rule selection, as a cost-sensitive one-against-all classifier.
//!
//! In each example, the rule that the corpus used is a positive instance, and each competitor a
//! negative one. Training stops when accuracy on held-out examples no longer improves.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde::Serialize;

use super::examples::{Competition, Example, ExampleMaker, Examples, MANY_GAPS};
use super::linear::{Hashed, Kind, Learner, hash};
use super::sample::{Sample, Training};
use super::selection::MOST_FREQUENT;
use crate::corpus::{NameKind, Side, TreeUse};
use crate::counts::Extent;
use crate::support::argmax::argmax;
use crate::support::cache::Cache;
use crate::support::output::Output;
use crate::support::parallel;
use crate::support::progress;
use crate::table::{Searcher, Table};

/// Most features are seen a few times only, and larger steps would overfit them.
const RATE: f32 = 0.1;
const DAMPING: f32 = 1.0;

/// Sets the model's size: each source word of the corpus gives about this many rules.
const WEIGHTS_PER_WORD: usize = 12;

/// Training stops after an epoch that adds less than this to the accuracy, in points.
const MIN_GAIN: f64 = 0.1;

pub struct SelectionOptions {
    /// How many of a source side's rules compete.
    pub top: usize,
    pub epochs: usize,
    pub max_pairs: usize,
    pub leaves_one_out: bool,
    /// Where to write the training examples, and the held-out ones.
    pub examples: [Option<PathBuf>; 2],
}

/// Accuracies are percentages of the held-out examples.
#[derive(Default, Serialize)]
pub struct SelectionReport {
    /// The rule occurrences in the training pairs.
    pub occurrences: u64,
    /// The occurrences that had a competitor.
    pub examples: u64,
    pub held_out_examples: u64,
    /// After each epoch.
    pub accuracies: Vec<f64>,
    /// The accuracy of the epoch that was kept.
    pub accuracy: f64,
    pub most_frequent_accuracy: f64,
    /// For no gaps, one, two, and more.
    pub diversity: Vec<Diversity>,
}

/// How much choice there is among rules with some number of gaps.
#[derive(Serialize)]
pub struct Diversity {
    pub occurrences: u64,
    /// The mean number of competitors of an occurrence.
    pub competitors: f64,
    /// The occurrences that have no competitor.
    pub percent_without: f64,
}

struct Trainer<'a> {
    sample: &'a Sample,
    competition: Competition<'a>,
    threads: usize,
}

pub fn train(
    table: &Path,
    training: &Training,
    options: &SelectionOptions,
    model: &Path,
) -> Result<SelectionReport> {
    let memory = training.resources.memory();
    let searcher = Searcher::new(Table::open(table)?, memory / 4)?;
    let uses = [TreeUse::Optional, searcher.table.grammar().tree_uses()[1]];
    let sample = Sample::read(training, uses, &searcher.vocabulary, options.max_pairs)?;
    ensure!(
        sample.names[NameKind::Category(Side::Source)].len() > 0,
        "rule selection needs source trees; give source_trees"
    );
    let competition = Competition {
        searcher: &searcher,
        names: &sample.names,
        top: options.top,
        leaves_one_out: options.leaves_one_out,
        keeps_names: options.examples.iter().any(Option::is_some),
        groups: Cache::new(memory / 4),
    };
    let trainer = Trainer { sample: &sample, competition, threads: training.resources.threads() };
    for (path, chunks) in options.examples.iter().zip([&sample.training, &sample.held_out]) {
        path.iter().try_for_each(|path| trainer.export(chunks, path))?;
    }
    let mut learner = Learner::new(WEIGHTS_PER_WORD * sample.words, RATE, DAMPING);
    let report = trainer.learn(&mut learner, options.epochs)?;
    learner.save(model)?;
    Ok(report)
}

impl Trainer<'_> {
    /// Makes the examples of each chunk in parallel, and visits them in order.
    fn for_each(&self, chunks: &[Extent], visit: impl FnMut(Examples) -> Result<()>) -> Result<()> {
        let worker = || {
            let mut maker = ExampleMaker::new(&self.competition);
            move |&chunk, emit: &mut dyn FnMut(Examples) -> Result<()>| {
                let mut examples = Examples::default();
                self.sample
                    .for_each_pair(chunk, |pair, tiers| maker.add(pair, tiers, &mut examples))?;
                emit(examples)
            }
        };
        parallel::in_order(chunks.iter(), self.threads, 1, worker, visit)
    }

    fn export(&self, chunks: &[Extent], path: &Path) -> Result<()> {
        let (mut output, mut text) = (Output::create(Some(path))?, Vec::new());
        self.for_each(chunks, |examples| {
            examples.write(&self.sample.names[NameKind::Category(Side::Source)], &mut text);
            output.write(&mut text)
        })?;
        output.finish()
    }

    fn learn(&self, learner: &mut Learner, epochs: usize) -> Result<SelectionReport> {
        let mut report = SelectionReport::default();
        for epoch in 1..=epochs {
            self.epoch(learner, &mut report)?;
            let accuracy = self.evaluate(learner, &mut report)?;
            progress::note(format_args!(
                "epoch {epoch}: held-out accuracy {accuracy:.2}%, and {:.2}% for the most frequent rule",
                report.most_frequent_accuracy
            ));
            report.accuracies.push(accuracy);
            let gain = if epoch == 1 { f64::INFINITY } else { accuracy - report.accuracy };
            if gain > 0.0 {
                report.accuracy = accuracy;
                learner.keep(Kind::Selection);
            }
            if gain < MIN_GAIN {
                break;
            }
        }
        Ok(report)
    }

    fn epoch(&self, learner: &mut Learner, report: &mut SelectionReport) -> Result<()> {
        let (mut diversity, mut features) = ([[0; 3]; MANY_GAPS + 1], Features::new());
        report.examples = 0;
        self.for_each(&self.sample.training, |examples| {
            for example in &examples.all {
                for &rule in &examples.offered[example.offered.clone()] {
                    let features = features.of(example, rule);
                    learner
                        .learn(features, learner.score(features), rule == example.right, |_| 0.0);
                }
            }
            report.examples += examples.all.len() as u64;
            let sums = diversity.as_flattened_mut().iter_mut();
            sums.zip(examples.diversity.as_flattened()).for_each(|(sum, count)| *sum += count);
            Ok(())
        })?;
        let row = |[occurrences, competitors, without]: [u64; 3]| Diversity {
            occurrences,
            competitors: percent(competitors, occurrences) / 100.0,
            percent_without: percent(without, occurrences),
        };
        (report.occurrences, report.diversity) =
            (diversity.iter().map(|row| row[0]).sum(), diversity.map(row).into());
        Ok(())
    }

    fn evaluate(&self, learner: &Learner, report: &mut SelectionReport) -> Result<f64> {
        let ([mut all, mut by_model, mut by_count], mut features) = ([0; 3], Features::new());
        self.for_each(&self.sample.held_out, |examples| {
            for example in &examples.all {
                let offered = examples.offered[example.offered.clone()].iter().copied();
                let best =
                    argmax(offered, |&rule| learner.score(features.of(example, rule)).into());
                all += 1;
                by_model += u64::from(best == Some(example.right));
                by_count += u64::from(example.most_frequent == example.right);
            }
            Ok(())
        })?;
        (report.held_out_examples, report.most_frequent_accuracy) = (all, percent(by_count, all));
        Ok(percent(by_model, all))
    }
}

fn percent(part: u64, whole: u64) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}

/// A buffer for the features of one rule in its context.
struct Features {
    crossed: Vec<[Hashed; 4]>,
    most_frequent: Hashed,
}

impl Features {
    fn new() -> Self {
        Self { crossed: Vec::new(), most_frequent: hash(MOST_FREQUENT.as_bytes()) }
    }

    fn of(&mut self, example: &Example, rule: usize) -> &[Hashed] {
        let Example { context, group, most_frequent, .. } = example;
        self.crossed.clear();
        self.crossed
            .extend(group.competitors.features(rule).iter().map(|&feature| context.cross(feature)));
        self.crossed.extend((rule == *most_frequent).then(|| context.cross(self.most_frequent)));
        self.crossed.as_flattened()
    }
}
