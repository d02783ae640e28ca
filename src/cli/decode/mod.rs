//! The `treegraft-decode` command line, which is also that of `treegraft translate`.

mod input;

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use clap::Parser;

use crate::corpus::{LineReader, Source, TextOptions, check_readable};
use crate::decode::{Config, Decoder, InputPreparer, Layout, MarkupMode};
use crate::extract::GrammarKind;
use crate::jobs::translate::Decoders;
use crate::support::output::{Output, check_spares};
use crate::support::parallel::map_in_order;
use crate::support::resources::Resources;
use crate::support::{program, progress};
use input::Input;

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
    /// Line N must translate to line N of this file. One that cannot gives an empty line
    #[arg(long, value_name = "FILE")]
    force: Option<PathBuf>,
    /// Obey Moses' XML markup, as in <n translation="house">maison</n>
    #[arg(long, value_name = "MODE", num_args = 0..=1, default_missing_value = "exclusive")]
    #[arg(require_equals = true)]
    markup: Option<MarkupMode>,
    /// Enforce these terms. Each line has a term, a tab and its translation
    #[arg(long, value_name = "FILE")]
    glossary: Option<PathBuf>,
    /// Read a line that starts with ((( as a word lattice, in PLF
    #[arg(long)]
    lattices: bool,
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
    super::finish(|| match Cli::parse_from(program::command_line()).options {
        options if options.has_cluster() => hand_over(),
        options => options.run(),
    })
}

/// Becomes `treegraft translate`. The hosts of a cluster must run the launcher's own program, and this one
/// cannot serve as a host.
fn hand_over() -> Result<()> {
    let path = program::path()?.with_file_name("treegraft");
    let error = Command::new(&path).arg("translate").args(&program::command_line()[1..]).exec();
    Err(error).with_context(|| {
        format!("cannot run {}; for --cluster, use `treegraft translate`", path.display())
    })
}

impl TranslateOptions {
    pub fn has_cluster(&self) -> bool {
        self.resources.cluster.is_some()
    }

    pub fn run(&self) -> Result<()> {
        self.check_flags()?;
        let config = self.read_config()?;
        let mut output = Output::create(self.output.as_deref())?;
        let write = |text: String| output.write_packed(text.as_bytes());
        if self.has_cluster() {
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
            progress::warn_ignored(
                "--scratch",
                "decoding writes scratch files only to compile a huge text grammar, in $TMPDIR",
            );
        }
        self.resources.warn_of_doubts();
        let others = || [&self.source_trees, &self.force, &self.glossary].into_iter().flatten();
        let texts = || self.input_file().into_iter().chain(others().map(PathBuf::as_path));
        texts().try_for_each(check_readable)?;
        self.output
            .iter()
            .try_for_each(|path| check_spares(path, texts().chain([&*self.config])))?;
        self.layout.check()
    }

    fn read_config(&self) -> Result<Config> {
        let mut config = Config::read_for(&self.config, self.tokenised)?;
        let input = &mut config.input;
        input.markup = self.markup.or(input.markup);
        input.glossary = self.glossary.clone().or(input.glossary.take());
        input.lattices |= self.lattices;
        // The flag unescapes the input, and so asks for plain text.
        input.escaped &= !self.text.unescape;
        if self.lattices && !config.weights.contains_key(input.lattice_feature()) {
            let feature = input.lattice_feature();
            progress::warn(format_args!(
                "the arcs' scores count for nothing; give {feature} a weight under [weights]"
            ));
        }
        if config.prepare.is_some() && self.layout.has_positions() {
            progress::warn("positions count tokens, not the text's words; --tokenised shows them");
        }
        Ok(config)
    }

    fn open_input(&self, config: &Config, kind: GrammarKind) -> Result<Input> {
        config.warn_of_unused(kind);
        let trees = self.source_trees.as_deref().map(|path| (path, self.text));
        let mut preparer = InputPreparer::new(config, kind, trees)?;
        let mut text = self.text;
        // A line's form is read first, or else `&lt;` would start a tag and `&apos;` end an arc's word.
        if text.unescape && !config.input.is_plain() {
            text.unescape = false;
            preparer.reader.expect_entities();
        }
        let lines = match self.input_file() {
            Some(path) => LineReader::open_live(path, text)?,
            None => LineReader::stdin(text)?,
        };
        let name = self.input_file().unwrap_or(Path::new("stdin"));
        let name_for_hint =
            (!self.text.unescape && !config.input.has_entities()).then(|| name.into());
        let targets = self.force.as_ref().map(|path| LineReader::open_live(path, text));
        Ok(Input::new(lines, targets.transpose()?, preparer, name_for_hint))
    }
}
