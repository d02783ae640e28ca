//! The `treegraft-decode` command line, which is also that of `treegraft translate`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;

use crate::corpus::{LineReader, Source, SourceTrees, TextOptions, check_readable, entity_hint};
use crate::decode::{Config, Decoder, Layout, READS_NO_TREES, tree_shape};
use crate::extract::GrammarKind;
use crate::jobs::translate::Decoders;
use crate::support::output::{Output, check_spares};
use crate::support::parallel::map_in_order;
use crate::support::progress;
use crate::support::resources::Resources;
use crate::syntax::entities;

/// Translates tokenised sentences, one a line. On one machine it answers each as it comes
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
    super::finish(|| Cli::parse().options.run())
}

impl TranslateOptions {
    pub fn run(&self) -> Result<()> {
        self.check_flags()?;
        let config = Config::read(&self.config)?;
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
        let decoder = Decoder::load(config, self.resources.memory())?;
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

    fn open_input(&self, config: &Config, kind: GrammarKind) -> Result<Input> {
        config.warn_of_unused(kind);
        let trees = self.open_trees(config, kind)?;
        let lines = match self.input_file() {
            Some(path) => LineReader::open_live(path, self.text)?,
            None => LineReader::stdin(self.text)?,
        };
        let name = self.input_file().unwrap_or(Path::new("stdin"));
        Ok(Input { lines, trees, name_for_hint: (!self.text.unescape).then(|| name.into()) })
    }

    fn open_trees(&self, config: &Config, kind: GrammarKind) -> Result<Option<SourceTrees>> {
        let Some(shape) = tree_shape(kind, config.selection.is_some()) else {
            if self.source_trees.is_some() {
                progress::warn_ignored("--source-trees", READS_NO_TREES);
            }
            return Ok(None);
        };
        let path = self
            .source_trees
            .as_ref()
            .context("this system reads the input's parses; give --source-trees")?;
        SourceTrees::open(path, self.text, shape, config.decoder.label_style()).map(Some)
    }
}

/// The sentences to translate, each with its tree if the system reads those.
struct Input {
    lines: LineReader,
    trees: Option<SourceTrees>,
    /// Taken when the text is found to look escaped, so that the user is told once.
    name_for_hint: Option<PathBuf>,
}

impl Input {
    fn read(&mut self) -> Result<Option<Source>> {
        let Some(line) = self.lines.next_line()?.map(String::from) else {
            if let Some(Err(unused)) = self.trees.take().map(SourceTrees::finish) {
                progress::warn(unused);
            }
            return Ok(None);
        };
        if let Some(entity) = entities::first_in(&line)
            && let Some(name) = self.name_for_hint.take()
        {
            progress::warn(entity_hint(&name, entity));
        }
        match &mut self.trees {
            Some(trees) => trees.parse(line).map(Some),
            None => Ok(Some(Source::plain(line))),
        }
    }
}

impl Iterator for Input {
    type Item = Result<Source>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}
