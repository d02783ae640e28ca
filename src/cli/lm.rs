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
        options: TextOptions,
        #[command(flatten)]
        resources: Resources,
        #[command(flatten)]
        profile: ProfileOption,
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
        options: TextOptions,
        #[command(flatten)]
        resources: Resources,
        #[command(flatten)]
        profile: ProfileOption,
    },
    /// Measure how well a model predicts a text
    #[command(after_help = "Example:\n  treegraft lm perplexity model.arpa test.en")]
    Perplexity {
        /// An ARPA file or a store
        model: PathBuf,
        /// Sentences, one a line
        text: PathBuf,
        #[command(flatten)]
        options: TextOptions,
        #[command(flatten)]
        style: Style,
    },
}

impl LmCommand {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Train {
                text,
                order,
                prune,
                vocabulary,
                output,
                store,
                error_rate,
                options,
                resources,
                profile,
            } => {
                let text = expand_patterns(&text, Path::new(""))?;
                let sources: Vec<_> =
                    text.into_iter().map(|path| TextFile::text(path, options)).collect();
                let training =
                    Training::new(order, &prune, vocabulary.map(|path| (path, options)))?;
                let store = store.as_deref().map(|path| StoreTarget { path, error_rate });
                let arpa = output.as_deref().or(store.is_none().then_some(Path::new("-")));
                jobs::lm::train(&sources, &training, arpa, store, &resources, &profile)
            }
            Self::Compile { model, output, error_rate, options, resources, profile } => {
                let store = StoreTarget { path: &output, error_rate };
                jobs::lm::compile(&model, options, store, &resources, &profile)
            }
            Self::Perplexity { model, text, options, style } => {
                check_readable(&text)?;
                style.print(&Perplexity::measure(&Model::open(&model, false)?, &text, options)?)
            }
        }
    }
}
