//! The `treegraft lm` commands.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Subcommand;

use super::Style;
use crate::corpus::{TextFile, TextOptions, check_readable, expand_patterns};
use crate::jobs::lm::{StoreTarget, Training};
use crate::jobs::{self, ProfileOption};
use crate::lm::{Model, Perplexity};
use crate::support::resources::Resources;

#[derive(Subcommand)]
pub(super) enum LmCommand {
    /// Estimate a modified Kneser-Ney model, and write it as ARPA or as a store
    #[command(after_help = "Example:\n  treegraft lm train --order 5 train.en.gz -o model.arpa")]
    Train {
        /// Sentences, one a line, words separated by spaces
        #[arg(required = true)]
        text: Vec<PathBuf>,
        /// The length of the longest n-grams, at most 6
        #[arg(long, value_name = "N", default_value_t = 5)]
        order: usize,
        /// Leave out the n-grams that occur at most this often, by order, as in 0,0,1. The last number
        /// holds for the higher orders too
        #[arg(long, value_name = "COUNTS", value_delimiter = ',')]
        prune: Vec<u64>,
        /// Leave out the n-grams that have a word which this file does not list
        #[arg(long, value_name = "FILE")]
        vocabulary: Option<PathBuf>,
        /// Make a model of word classes. Each line of this file has a word and its class
        #[arg(long, value_name = "FILE")]
        classes: Option<PathBuf>,
        /// The ARPA file to write, compressed if it ends in .gz, .zst, .xz or .bz2 [default: stdout, or
        /// none with --store]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Write the store that `lm compile` would make of the model
        #[arg(long, value_name = "FILE")]
        store: Option<PathBuf>,
        /// Make that a small randomised store, which takes an unseen n-gram for a seen one at most this often
        #[arg(long, value_name = "RATE", requires = "store")]
        error_rate: Option<f64>,
        #[command(flatten)]
        job: LmJob,
    },
    /// Group words that occur in like places into classes, for `lm train --classes`
    #[command(
        after_help = "Example:\n  treegraft lm classes train.en.gz --count 200 -o classes.txt"
    )]
    Classes {
        /// Sentences, one a line, words separated by spaces
        #[arg(required = true)]
        text: Vec<PathBuf>,
        /// How many classes to make, at most 1000
        #[arg(long, value_name = "N", default_value_t = 200)]
        count: usize,
        /// The file to write, with a word and its class on each line [default: stdout]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        #[command(flatten)]
        job: LmJob,
    },
    /// Turn an ARPA file into a store, which opens at once
    #[command(
        after_help = "Example:\n  treegraft lm compile model.arpa -o model.store --error-rate 0.001"
    )]
    Compile {
        /// An ARPA file
        model: PathBuf,
        /// The store to write
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
        /// Make a small randomised store, which takes an unseen n-gram for a seen one at most this often
        #[arg(long, value_name = "RATE")]
        error_rate: Option<f64>,
        #[command(flatten)]
        job: LmJob,
    },
    /// Measure how well a model predicts a text
    #[command(after_help = "Example:\n  treegraft lm perplexity model.arpa test.en")]
    Perplexity {
        /// An ARPA file or a store
        model: PathBuf,
        /// Sentences, one a line
        text: PathBuf,
        /// For a model of word classes, the file that it was trained with
        #[arg(long, value_name = "FILE")]
        classes: Option<PathBuf>,
        #[command(flatten)]
        options: TextOptions,
        #[command(flatten)]
        style: Style,
    },
}

/// The flags that every command has which runs a job.
#[derive(clap::Args)]
pub(super) struct LmJob {
    #[command(flatten)]
    options: TextOptions,
    #[command(flatten)]
    resources: Resources,
    #[command(flatten)]
    profile: ProfileOption,
}

impl LmCommand {
    pub(super) fn resources(&self) -> Option<&Resources> {
        match self {
            Self::Train { job, .. } | Self::Classes { job, .. } | Self::Compile { job, .. } => {
                Some(&job.resources)
            }
            Self::Perplexity { .. } => None,
        }
    }

    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Train {
                text,
                order,
                prune,
                vocabulary,
                classes,
                output,
                store,
                error_rate,
                job: LmJob { options, resources, profile },
            } => {
                let sources = text_files(&text, options)?;
                let training =
                    Training::new(order, &prune, vocabulary.map(|path| (path, options)))?
                        .of_classes(classes.map(|path| (path, TextOptions::default())))?;
                let store = store.as_deref().map(|path| StoreTarget { path, error_rate });
                let arpa = output.as_deref().or(store.is_none().then_some(Path::new("-")));
                jobs::lm::train(&sources, &training, arpa, store, &resources, &profile)
            }
            Self::Classes { text, count, output, job: LmJob { options, resources, profile } } => {
                let sources = text_files(&text, options)?;
                jobs::lm::learn_classes(&sources, count, output.as_deref(), &resources, &profile)
            }
            Self::Compile {
                model,
                output,
                error_rate,
                job: LmJob { options, resources, profile },
            } => {
                let store = StoreTarget { path: &output, error_rate };
                jobs::lm::compile(&model, options, store, &resources, &profile)
            }
            Self::Perplexity { model, text, classes, options, style } => {
                check_readable(&text)?;
                let model = Model::open(&model, false)?.with_classes(classes.as_deref())?;
                style.print(&Perplexity::measure(&model, &text, options)?)
            }
        }
    }
}

fn text_files(patterns: &[PathBuf], options: TextOptions) -> Result<Vec<TextFile>> {
    let paths = expand_patterns(patterns, Path::new(""))?;
    Ok(paths.into_iter().map(|path| TextFile::text(path, options)).collect())
}
