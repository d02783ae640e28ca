//! The table that the user asks for, and how its update is to be run.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::corpus::{CorpusFiles, InputLimits};
use crate::extract::{Domain, Grammar};
use crate::jobs::ProfileOption;
use crate::support::resources::Resources;
use crate::table::Settings;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Corpus {
    pub files: CorpusFiles,
    pub domain: Domain,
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
    #[command(flatten)]
    pub profile: ProfileOption,
}

impl Request {
    /// Checks what can be checked without reading.
    pub fn check(&self) -> Result<()> {
        for corpus in &self.corpora {
            corpus.files.check()?;
            self.grammar.check_has_trees(&corpus.files)?;
            corpus
                .files
                .paths()
                .try_for_each(|(_, path)| self.options.resources.check_reaches(path))?;
        }
        Ok(())
    }

    /// Every file of every corpus.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.corpora.iter().flat_map(|corpus| corpus.files.paths()).map(|(_, path)| path)
    }

    pub fn settings(&self) -> Settings {
        Settings { grammar: self.grammar.clone(), max_length: self.input.max_length }
    }
}
