//! The `treegraft` command line.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::{Parser, Subcommand};
use indicatif::HumanCount;

use crate::cluster::{Host, HostOptions};
use crate::corpus::{CorpusFiles, InputLimits};
use crate::dataflow::{self, Corpus, Request, RunOptions};
use crate::export::{self, ExportJob, ExportOptions};
use crate::extract::{GrammarOptions, TierSet};
use crate::generate::{self, GenerateOptions};
use crate::output::Output;
use crate::pipeline::{self, PipelineOptions};
use crate::progress;
use crate::report::Census;
use crate::resources::Resources;
use crate::table::Table;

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
    Run(PipelineOptions),
    /// Check every checksum of a table
    Verify {
        /// The table's folder
        table: PathBuf,
    },
    /// Serve as one host of a cluster. Only the manual launcher leaves this to you
    Host(HostOptions),
    /// Grow a real corpus with trees to any size, for benchmarks
    #[command(hide = true)]
    Generate(GenerateOptions),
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
            Self::Run(options) => pipeline::run(&options),
            Self::Verify { table } => verify(&table),
            Self::Host(options) => serve(&options),
            Self::Generate(options) => generate::generate(&options),
            Self::Schema { kind } => Output::save(None, kind.text()?),
        }
    }
}

fn verify(folder: &Path) -> Result<()> {
    let table = Table::open(folder)?;
    table.verify(Resources::default().threads())?;
    let (files, bytes) = (table.manifest.segments().count(), HumanCount(table.manifest.bytes()));
    Output::save(None, format!("{}: whole ({bytes} bytes in {files} segments)\n", folder.display()))
}

fn serve(options: &HostOptions) -> Result<()> {
    let succeeded = Host::serve(options, |host| match (host.task()?, host.task::<ExportJob>()?) {
        (Some(update), _) => dataflow::serve(host, &update),
        (_, Some(export)) => export.serve(host),
        _ => bail!("the launcher asked for a task that this treegraft does not know"),
    })?;
    if succeeded { Ok(()) } else { std::process::exit(1) }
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
