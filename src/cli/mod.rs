//! The `treegraft` command line: what each of its `commands` runs.

mod align;
mod commands;
pub mod decode;
mod grammar;
mod languages;
mod lm;
mod parse;
mod schema;
mod start;
mod tokenise;
mod unused;
mod verify;

pub use crate::support::machine::is_decoding;
pub use crate::support::program::Embedded;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches};

use crate::corpus::{CorpusFiles, LineReader, TextOptions};
use crate::engine::{Host, HostOptions};
use crate::explain::{self, Breakdown, Origins};
use crate::export::{self, FormatName};
use crate::extract::Domain;
use crate::generate;
use crate::jobs::{
    self,
    extract::{Corpus, Request},
};
use crate::learn::Evaluation;
use crate::pipeline;
use crate::report::Check;
use crate::support::output::Output;
use crate::support::progress;
use crate::support::resources::Resources;
use crate::support::watch::Watch;
use commands::{Cli, Command, Explain, Style};

impl Command {
    fn resources(&self) -> Option<&Resources> {
        match self {
            Self::Export { resources, .. }
            | Self::Score { resources, .. }
            | Self::Census { resources, .. }
            | Self::Check { resources, .. }
            | Self::Align(align::AlignCommand { resources, .. })
            | Self::Parse(parse::ParseOptions { resources, .. })
            | Self::Import(jobs::import::ImportOptions { resources, .. })
            | Self::Compile(grammar::CompileOptions { resources, .. }) => Some(resources),
            Self::Lm(command) => command.resources(),
            Self::Extract { options: run, .. }
            | Self::Run(pipeline::PipelineOptions { run, .. })
            | Self::Demo(start::DemoOptions { run, .. }) => Some(&run.resources),
            _ => None,
        }
    }

    fn run(self) -> Result<()> {
        match self {
            Self::Extract { out, files, input, grammar, options } => {
                let corpora = vec![Corpus { files: files.expand()?, domain: Domain::ONLY }];
                let request =
                    Request { corpora, grammar: grammar.resolve()?, input, table: out, options };
                jobs::extract::update(&request).map(|summary| summary.show())
            }
            Self::Score { table, out, scoring, resources } => {
                jobs::score::run(&table, &out, scoring, &resources)
            }
            Self::Export { table, options, resources, profile } => {
                if let Some(filter) = &options.filter {
                    pipeline::warn_of_raw_filter(&table, filter, options.text_options())?;
                }
                jobs::export::run(&table, &options, &resources, &profile)
            }
            Self::Census { style, files, input, resources, profile } => {
                let take = |files| jobs::census::take(files, input, &resources, &profile);
                style.print(&read_corpus(&files, take)?)
            }
            Self::Check { style, files, input, grammar, resources } => {
                let check = |files| Check::run(&files, input, &grammar.resolve()?, &resources);
                style.print(&read_corpus(&files, check)?)
            }
            Self::Inspect(options) => options.run(),
            Self::Lexicon(options) => options.run(),
            Self::Import(options) => jobs::import::run(&options),
            Self::Compile(options) => options.run(),
            Self::Explain(Explain::Pair(options)) => explain::pair(&options),
            Self::Explain(Explain::Rule { options, style }) => {
                style.print(&Origins::find(&options)?)
            }
            Self::Explain(Explain::Translation { options, style }) => {
                let breakdown = Breakdown::new(&options)?;
                breakdown.draw(&options)?;
                style.print(&breakdown)
            }
            Self::Escape { format, undo, text } => escape(format, undo, text),
            Self::Tokenise(options) => options.run(),
            Self::Init(options) => start::init(&options),
            Self::Demo(options) => start::demo(options),
            Self::Completions { shell } => completions(shell),
            Self::Parse(options) => options.run(),
            Self::Align(command) => command.run(),
            Self::Lm(command) => command.run(),
            Self::Bleu { options, style } => style.print(&Evaluation::new(&options)?),
            Self::Run(options) => pipeline::run(&options),
            Self::Compare(options) => options.run(),
            Self::Translate(options) => options.run(),
            Self::Verify { path } => verify::run(&path),
            Self::Host(options) => serve(&options),
            Self::Generate(options) => generate::generate(&options),
            Self::Schema { kind } => Output::save(None, kind.text()?),
        }
    }
}

/// Calls `read` with the corpus' files, and fails if one of them changes meanwhile.
fn read_corpus<T>(given: &CorpusFiles, read: impl FnOnce(CorpusFiles) -> Result<T>) -> Result<T> {
    let files = given.expand()?;
    Watch::start(files.paths().map(|(_, path)| path)).during(|| read(files))
}

fn escape(format: FormatName, undo: bool, text: TextOptions) -> Result<()> {
    export::escape_line(format, "", undo)?;
    let (mut input, mut output) = (LineReader::stdin(text)?, Output::create(None)?);
    while let Some(line) = input.next_line()? {
        output.write_packed((export::escape_line(format, &line, undo)? + "\n").as_bytes())?;
    }
    output.finish()
}

fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    for mut command in [Cli::command(), decode::command()] {
        let name = command.get_name().to_owned();
        clap_complete::generate(shell, &mut command, name, &mut script);
    }
    Output::save(None, script)
}

fn serve(options: &HostOptions) -> Result<()> {
    Host::serve(options, jobs::serve)?;
    // The launcher has shown the error.
    std::process::exit(1)
}

/// Runs `treegraft` with the process's arguments.
pub fn main() -> ExitCode {
    let matches = Cli::command().get_matches_from(crate::support::program::command_line());
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    unused::warn(&matches);
    cli.command.resources().iter().for_each(|resources| resources.warn_of_doubts());
    if cli.quiet {
        progress::be_quiet();
    }
    finish(|| cli.command.run())
}

/// Runs a command within another program, which cannot serve as a cluster's host.
pub(crate) fn run_within(arguments: impl Iterator<Item = std::ffi::OsString>) -> Result<()> {
    let matches = Cli::command().no_binary_name(true).try_get_matches_from(arguments)?;
    let command = Cli::from_arg_matches(&matches)?.command;
    let has_cluster = match &command {
        Command::Translate(options) => options.has_cluster(),
        Command::Host(_) => true,
        other => other.resources().is_some_and(|resources| resources.cluster.is_some()),
    };
    anyhow::ensure!(
        !has_cluster,
        "a cluster's hosts run the launcher's own program; run `treegraft` itself"
    );
    unused::warn(&matches);
    command.run()
}

/// Runs a command, and reports how it ended.
fn finish(command: impl FnOnce() -> Result<()>) -> ExitCode {
    crate::support::resources::allow_many_open_files();
    match command() {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has all that it wanted, as with `| head`.
        Err(error) if error.is::<crate::support::output::ReaderLeft>() => ExitCode::SUCCESS,
        Err(error) => {
            progress::say(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
