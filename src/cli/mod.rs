//! The `treegraft` command line: what each of its `commands` runs.

mod commands;
pub mod decode;
mod lm;
mod schema;
mod start;
mod verify;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser};

use crate::corpus::{LineReader, TextOptions};
use crate::engine::{Host, HostOptions};
use crate::explain::{self, Breakdown, Origins};
use crate::export::{self, FormatName};
use crate::extract::TierSet;
use crate::generate;
use crate::jobs::{
    self,
    extract::{Corpus, Request},
};
use crate::learn::Evaluation;
use crate::pipeline;
use crate::report::{Check, Listing, Statistics};
use crate::support::output::Output;
use crate::support::progress;
use crate::table::Table;
use commands::{Cli, Command, Explain, Style};

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Extract { out, files, input, grammar, options } => {
                let corpora = vec![Corpus { files: files.expand()?, tiers: TierSet::FIRST }];
                let request =
                    Request { corpora, grammar: grammar.resolve()?, input, table: out, options };
                jobs::extract::update(&request).map(|summary| summary.show())
            }
            Self::Export { table, options, resources, profile } => {
                jobs::export::run(&table, &options, &resources, &profile)
            }
            Self::Census { style, files, input, resources, profile } => {
                style.print(&jobs::census::take(files.expand()?, input, &resources, &profile)?)
            }
            Self::Check { style, files, input, grammar, resources } => {
                style.print(&Check::run(&files.expand()?, input, &grammar.resolve()?, &resources)?)
            }
            Self::Inspect { table, phrase: Some(phrase), top, style } => {
                style.print(&Listing::of(&table, &phrase, top)?)
            }
            Self::Inspect { table, style, .. } => {
                let table = Table::open(&table)?;
                style.print(&Statistics::of(&table, &table.vocabulary()?))
            }
            Self::Explain(Explain::Pair(options)) => explain::pair(&options),
            Self::Explain(Explain::Rule { options, style }) => {
                style.print(&Origins::find(&options)?)
            }
            Self::Explain(Explain::Translation { options, style }) => {
                style.print(&Breakdown::new(&options)?)
            }
            Self::Escape { format, undo, text } => escape(format, undo, text),
            Self::Init(options) => start::init(&options),
            Self::Demo(options) => start::demo(options),
            Self::Completions { shell } => completions(shell),
            Self::Lm(command) => command.run(),
            Self::Bleu { options, style } => style.print(&Evaluation::new(&options)?),
            Self::Run(options) => pipeline::run(&options),
            Self::Verify { path } => verify::run(&path),
            Self::Host(options) => serve(&options),
            Self::Generate(options) => generate::generate(&options),
            Self::Schema { kind } => Output::save(None, kind.text()?),
        }
    }
}

fn escape(format: FormatName, undo: bool, text: TextOptions) -> Result<()> {
    export::escape_line(format, "", undo)?;
    let (mut input, mut output) = (LineReader::stdin(text)?, Output::create(None)?);
    while let Some(line) = input.next_line()? {
        output.write_packed((export::escape_line(format, &line, undo)? + "\n").as_bytes())?;
    }
    Ok(())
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
    let succeeded = Host::serve(options, jobs::serve)?;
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
