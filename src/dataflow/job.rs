//! What the workers are asked to do, and what they answer.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::corpus::{CorpusFiles, InputLimits};
use crate::extract::{Grammar, TierSet};
use crate::support::resources::Resources;
use crate::table::{Manifest, Settings};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Corpus {
    pub files: CorpusFiles,
    pub tiers: TierSet,
}

/// A table as the user wants it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    pub corpora: Vec<Corpus>,
    pub grammar: Grammar,
    pub input: InputLimits,
    pub table: PathBuf,
    pub options: RunOptions,
}

/// How an update is run. None of this changes the rules.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
pub struct RunOptions {
    #[command(flatten)]
    pub resources: Resources,
    /// Count everything afresh, whatever the table holds
    #[arg(long)]
    pub rebuild: bool,
    /// How long to extract between the checkpoints that an interrupted run resumes from
    #[arg(long, value_name = "TIME", default_value = "10min", value_parser = humantime::parse_duration)]
    pub checkpoint_every: Duration,
}

impl Request {
    /// Checks what can be checked without reading.
    pub fn check(&self) -> Result<()> {
        for corpus in &self.corpora {
            corpus.files.check()?;
            self.grammar.check_has_trees(&corpus.files)?;
            corpus
                .files
                .columns()
                .try_for_each(|(_, path)| self.options.resources.check_reaches(path))?;
        }
        Ok(())
    }

    pub fn settings(&self) -> Settings {
        Settings { grammar: self.grammar.clone(), max_length: self.input.max_length }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub request: Request,
    /// The counts to start from.
    pub base: Option<Manifest>,
    /// Random, and part of the name of each new segment.
    pub id: u64,
}

/// What the first worker tells the launcher along the way.
#[derive(Debug, Serialize, Deserialize)]
pub enum Event {
    Checkpoint(Manifest),
    Finished(Outcome),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Outcome {
    pub manifest: Manifest,
    /// By worker.
    pub loads: Vec<Load>,
    pub warnings: Vec<String>,
}

/// What one worker did.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Load {
    pub pairs_added: u64,
    pub pairs_removed: u64,
    pub failed_parses: u64,
    pub words: u64,
    /// Rule occurrences that it extracted.
    pub occurrences: u64,
    /// Heads whose dependency rules a limit cut short.
    pub bounded_heads: u64,
    pub bytes_sent: u64,
    pub bytes_received: u64,
}
