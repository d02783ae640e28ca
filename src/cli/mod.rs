//! The `treegraft` command line.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use crate::corpus::{CorpusFiles, InputLimits};
use crate::dataflow::{self, Corpus, Request, RunOptions};
use crate::export::{self, ExportOptions};
use crate::extract::{GrammarOptions, TierSet};
use crate::output::Output;
use crate::report::Census;
use crate::resources::Resources;
use crate::{pipeline, progress};

mod schema;

/// Extracts syntax-based translation grammars from aligned, parsed corpora
#[derive(Parser)]
#[command(name = "treegraft", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print only warnings and errors on stderr
    #[arg(short, long, global = true, help_heading = "Options")]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Count the rules of a corpus into a table, or bring that table up to date
    #[command(
        after_help = "Example:\n  treegraft extract --grammar fuzzy --nesting --source-trees train.zh.ptb \\\n    --target-trees train.en.ptb --align train.align --out table"
    )]
    Extract {
        /// The table's folder
        #[arg(long, value_name = "TABLE")]
        out: PathBuf,
        #[command(flatten)]
        files: CorpusFiles,
        #[command(flatten)]
        input: InputLimits,
        #[command(flatten)]
        grammar: GrammarOptions,
        #[command(flatten)]
        options: RunOptions,
    },
    /// Write a table's rules and scores as text
    #[command(
        after_help = "Example:\n  treegraft export table --format moses --filter test.fr --top 20 -o rules.gz"
    )]
    Export {
        /// The table's folder
        table: PathBuf,
        #[command(flatten)]
        options: ExportOptions,
        #[command(flatten)]
        resources: Resources,
    },
    /// Count the phrase pairs that each kind of tree constraint allows (Chiang 2010, Table 1)
    Census {
        /// Print JSON instead of a table
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        files: CorpusFiles,
        #[command(flatten)]
        input: InputLimits,
    },
    /// Run the stages of a pipeline file
    #[command(after_help = "Example:\n  treegraft run pipelines/demo.toml")]
    Run {
        /// The pipeline's TOML file
        pipeline: PathBuf,
        /// The folder for the results [default: the pipeline's path, ending in .work]
        #[arg(long, value_name = "DIR")]
        work: Option<PathBuf>,
        #[command(flatten)]
        options: RunOptions,
    },
    /// Print the JSON Schema of a kind of file
    Schema { kind: schema::Kind },
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Extract { out, files, input, grammar, options } => {
                let corpora = vec![Corpus { files, tiers: TierSet::FIRST }];
                let request =
                    Request { corpora, grammar: grammar.resolve()?, input, table: out, options };
                dataflow::update(&request).map(|summary| summary.show())
            }
            Self::Export { table, options, resources } => {
                export::export(&table, &options, &resources)
            }
            Self::Census { json, files, input } => {
                let census = Census::take(&files, input)?;
                Output::save(
                    None,
                    if json { serde_json::to_string(&census)? + "\n" } else { census.to_string() },
                )
            }
            Self::Run { pipeline, work, options } => {
                pipeline::run(&pipeline, work.as_deref(), &options)
            }
            Self::Schema { kind } => Output::save(None, kind.text()?),
        }
    }
}

/// Runs `treegraft` with the process's arguments.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    if cli.quiet {
        progress::be_quiet();
    }
    match cli.command.run() {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has all that it wanted, as with `| head`.
        Err(error) if error.is::<crate::output::ReaderLeft>() => ExitCode::SUCCESS,
        Err(error) => {
            progress::say(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
