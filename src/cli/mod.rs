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
use crate::learn::{BleuOptions, Evaluation};
use crate::output::Output;
use crate::pipeline::{self, PipelineOptions};
use crate::progress;
use crate::report::Census;
use crate::resources::Resources;
use crate::table::Table;

pub mod decode;
mod lm;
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
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        files: CorpusFiles,
        #[command(flatten)]
        input: InputLimits,
    },
    /// Run the stages of a pipeline file
    #[command(after_help = "Example:\n  treegraft run pipelines/demo.toml")]
    Run(PipelineOptions),
    /// Train or test an n-gram language model
    #[command(subcommand)]
    Lm(lm::LmCommand),
    /// Score translations with BLEU, and test a difference for significance
    #[command(after_help = "Example:\n  treegraft bleu test.out -r test.en --baseline other.out")]
    Bleu {
        #[command(flatten)]
        options: BleuOptions,
        #[command(flatten)]
        style: Style,
    },
    /// Check every checksum of a table, and count its rules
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

/// How a small result is printed.
#[derive(clap::Args)]
struct Style {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Style {
    fn print(&self, result: &(impl std::fmt::Display + serde::Serialize)) -> Result<()> {
        Output::save(
            None,
            if self.json { serde_json::to_string(result)? + "\n" } else { result.to_string() },
        )
    }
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
            Self::Census { style, files, input } => style.print(&Census::take(&files, input)?),
            Self::Lm(command) => command.run(),
            Self::Bleu { options, style } => style.print(&Evaluation::new(&options)?),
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
    let threads = Resources::default().threads();
    table.verify(threads)?;
    let [rules, bytes] = [table.count_rules(threads)?, table.manifest.bytes()].map(HumanCount);
    Output::save(
        None,
        format!("{}: whole, with {rules} rules in {bytes} bytes\n", folder.display()),
    )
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
    finish(|| cli.command.run())
}

/// Runs a command, and reports how it ended.
fn finish(command: impl FnOnce() -> Result<()>) -> ExitCode {
    crate::resources::allow_many_open_files();
    match command() {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has all that it wanted, as with `| head`.
        Err(error) if error.is::<crate::output::ReaderLeft>() => ExitCode::SUCCESS,
        Err(error) => {
            progress::say(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
