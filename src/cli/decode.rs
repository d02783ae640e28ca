//! The `treegraft-decode` command line, which is also that of `treegraft translate`.

use std::collections::VecDeque;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use clap::Parser;

use crate::corpus::{LineReader, Source, TextOptions, check_readable, entity_hint};
use crate::decode::{Config, Decoder, Layout, SourceMaker};
use crate::extract::GrammarKind;
use crate::jobs::translate::Decoders;
use crate::support::output::{Output, check_spares};
use crate::support::parallel::map_in_order;
use crate::support::progress;
use crate::support::resources::Resources;
use crate::syntax::entities;

/// Translates sentences, one a line: raw text if the system has [prepare], and otherwise tokens. On one
/// machine it answers each as it comes
#[derive(Parser)]
#[command(name = "treegraft-decode", version, max_term_width = 100)]
#[command(
    after_help = "Example:\n  treegraft-decode --config work/decoder.toml < test.fr > test.out"
)]
struct Cli {
    #[command(flatten)]
    options: TranslateOptions,
}

#[derive(clap::Args)]
#[command(mut_arg("scratch", |arg| arg.hide(true)))]
pub struct TranslateOptions {
    /// The sentences [default: stdin]
    input: Option<PathBuf>,
    /// The decoder.toml that `treegraft run` wrote, or one of your own
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The file to write, compressed by its extension [default: stdout]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The input's trees, which dependency grammars and rule selection read
    #[arg(long, value_name = "FILE")]
    source_trees: Option<PathBuf>,
    /// Take and give tokens, even if the system has [prepare]
    #[arg(long, alias = "tokenized")]
    tokenised: bool,
    #[command(flatten)]
    layout: Layout,
    #[command(flatten)]
    text: TextOptions,
    #[command(flatten)]
    resources: Resources,
}

pub(super) fn command() -> clap::Command {
    <Cli as clap::CommandFactory>::command()
}

/// Runs `treegraft-decode` with the process's arguments.
pub fn main() -> ExitCode {
    super::finish(|| match Cli::parse().options {
        options if options.resources.cluster.is_some() => hand_over(),
        options => options.run(),
    })
}

/// Becomes `treegraft translate`. The hosts of a cluster must run the launcher's own program, and this one
/// cannot serve as a host.
fn hand_over() -> Result<()> {
    let program = std::env::current_exe()?.with_file_name("treegraft");
    let error = Command::new(&program).arg("translate").args(std::env::args_os().skip(1)).exec();
    Err(error).with_context(|| {
        format!("cannot run {}; for --cluster, use `treegraft translate`", program.display())
    })
}

impl TranslateOptions {
    pub fn run(&self) -> Result<()> {
        self.check_flags()?;
        let config = self.read_config()?;
        let mut output = Output::create(self.output.as_deref())?;
        let write = |text: String| output.write_packed(text.as_bytes());
        if self.resources.cluster.is_some() {
            let decoders = Decoders::load(config.clone(), &self.resources, Path::new("."))?;
            decoders.write_lines(self.open_input(&config, decoders.kind)?, self.layout, write)?;
        } else {
            self.translate_here(&config, write)?;
        }
        output.finish()
    }

    /// A job takes its sentences in batches. Plain threads can answer a program that waits for each line.
    fn translate_here(
        &self,
        config: &Config,
        write: impl FnMut(String) -> Result<()>,
    ) -> Result<()> {
        let decoder = Decoder::load_within(config, self.resources.memory())?;
        let (dense, input) = (decoder.dense_features(), self.open_input(config, decoder.kind())?);
        let answer = |(number, source): (usize, Result<Source>)| {
            self.layout.translate(&decoder, &dense, number, &source?)
        };
        map_in_order(input.enumerate(), self.resources.threads(), answer, write)?;
        // Freeing the rules one by one would only delay the exit.
        std::mem::forget(decoder);
        Ok(())
    }

    fn input_file(&self) -> Option<&Path> {
        self.input.as_deref().filter(|&path| path != "-")
    }

    fn check_flags(&self) -> Result<()> {
        if self.resources.scratch.is_some() {
            progress::warn_ignored("--scratch", "decoding writes no scratch files");
        }
        self.resources.warn_of_doubts();
        let texts = || self.input_file().into_iter().chain(self.source_trees.as_deref());
        texts().try_for_each(check_readable)?;
        self.output
            .iter()
            .try_for_each(|path| check_spares(path, texts().chain([&*self.config])))?;
        self.layout.check()
    }

    fn read_config(&self) -> Result<Config> {
        let config = Config::read_for(&self.config, self.tokenised)?;
        if config.prepare.is_some() && self.layout.has_positions() {
            progress::warn("positions count tokens, not the text's words; --tokenised shows them");
        }
        Ok(config)
    }

    fn open_input(&self, config: &Config, kind: GrammarKind) -> Result<Input> {
        config.warn_of_unused(kind);
        let trees = self.source_trees.as_deref().map(|path| (path, self.text));
        let maker = SourceMaker::new(config, kind, trees)?;
        let lines = match self.input_file() {
            Some(path) => LineReader::open_live(path, self.text)?,
            None => LineReader::stdin(self.text)?,
        };
        let name = self.input_file().unwrap_or(Path::new("stdin"));
        let name_for_hint = (!self.text.unescape).then(|| name.into());
        Ok(Input { lines, maker, ready: VecDeque::new(), has_ended: false, name_for_hint })
    }
}

/// The sentences to translate, each with its tree if the system reads those.
struct Input {
    lines: LineReader,
    maker: SourceMaker,
    ready: VecDeque<Result<Source>>,
    has_ended: bool,
    /// Taken when the text is found to look escaped, so that the user is told once.
    name_for_hint: Option<PathBuf>,
}

impl Input {
    /// A parser is much quicker with many sentences at a time, and some must be started for each batch.
    const PARSER_BATCH: usize = 500;

    fn fill(&mut self) {
        let mut lines = Vec::new();
        let read = self.read_batch(&mut lines);
        let first_line = self.lines.count.all + 1 - lines.len() as u64;
        match self.maker.make(lines.clone()) {
            Ok(sources) => self.ready.extend(sources.into_iter().map(Ok)),
            Err(error) if self.maker.runs_parser() => {
                self.parse_until_failure(&lines, first_line, error)
            }
            Err(error) => self.ready.push_back(Err(error)),
        }
        self.ready.extend(read.err().map(Err));
        if self.has_ended {
            self.maker.finish();
        }
    }

    /// After the parser has failed on a batch, finds by halving the sentences that come before the fault, so
    /// that those are still translated.
    fn parse_until_failure(
        &mut self,
        mut lines: &[String],
        mut line: u64,
        mut error: anyhow::Error,
    ) {
        while lines.len() > 1 {
            let (first, rest) = lines.split_at(lines.len() / 2);
            match self.maker.make(first.to_vec()) {
                Ok(sources) => {
                    self.ready.extend(sources.into_iter().map(Ok));
                    (lines, line) = (rest, line + first.len() as u64);
                }
                Err(again) => (lines, error) = (first, again),
            }
        }
        self.ready.push_back(Err(error.context(format!("{}:{line}", self.lines.path.display()))));
    }

    /// Never waits long for a second line, whose writer may itself be waiting for an answer.
    fn read_batch(&mut self, lines: &mut Vec<String>) -> Result<()> {
        let most = if self.maker.runs_parser() { Self::PARSER_BATCH } else { 1 };
        while lines.is_empty() || (lines.len() < most && !self.lines.has_paused()) {
            let Some(line) = self.lines.next_line()? else {
                self.has_ended = true;
                break;
            };
            if let Some(entity) = entities::first_in(&line)
                && let Some(name) = self.name_for_hint.take()
            {
                progress::warn(entity_hint(&name, entity));
            }
            lines.push(line.into());
        }
        Ok(())
    }
}

impl Iterator for Input {
    type Item = Result<Source>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.is_empty() && !self.has_ended {
            self.fill();
        }
        self.ready.pop_front()
    }
}
