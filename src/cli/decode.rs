//! The `treegraft-decode` command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::corpus::{LineReader, Source, SourceTrees, TextOptions};
use crate::decode::{Config, Decoder, Feature, READS_NO_TREES, Translation, check_n_best};
use crate::support::number::Number;
use crate::support::output::Output;
use crate::support::parallel::map_in_order;
use crate::support::progress;
use crate::support::resources::Resources;

/// Translates tokenised sentences from stdin to stdout, one a line, answering each as it comes
#[derive(Parser)]
#[command(name = "treegraft-decode", version, max_term_width = 100)]
#[command(
    after_help = "Example:\n  treegraft-decode --config work/decoder.toml < test.fr > test.out"
)]
#[command(mut_arg("cluster", |arg| arg.hide(true)), mut_arg("scratch", |arg| arg.hide(true)))]
struct Cli {
    /// The decoder.toml that `treegraft run` wrote, or one of your own
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The input's trees, which dependency grammars and rule selection read
    #[arg(long, value_name = "FILE")]
    source_trees: Option<PathBuf>,
    /// Write the N best distinct translations, with their features, in Moses' n-best format
    #[arg(long, value_name = "N")]
    n_best: Option<NonZeroUsize>,
    /// Add " ||| " and the word links, source first
    #[arg(long)]
    alignment: bool,
    /// Add " ||| " and the derivation tree
    #[arg(long)]
    tree: bool,
    /// Add " ||| " and the target parse in Penn Treebank brackets, with a node for each rule
    #[arg(long)]
    parse: bool,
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
    super::finish(|| Cli::parse().run())
}

impl Cli {
    fn open_trees(&self, decoder: &Decoder, config: &Config) -> Result<Option<SourceTrees>> {
        self.source_trees.iter().try_for_each(|path| crate::corpus::check_readable(path))?;
        let Some(shape) = decoder.tree_shape() else {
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

    fn check_flags(&self) -> Result<()> {
        ensure!(self.resources.cluster.is_none(), "decoding runs on one machine; drop --cluster");
        if self.resources.scratch.is_some() {
            progress::warn_ignored("--scratch", "decoding writes no scratch files");
        }
        self.resources.warn_of_doubts();
        self.n_best.map_or(Ok(()), |n| check_n_best("--n-best", n.get()))
    }

    fn run(&self) -> Result<()> {
        self.check_flags()?;
        let config = Config::read(&self.config)?;
        let decoder = Decoder::load(&config, self.resources.memory())?;
        config.warn_of_unused(decoder.kind());
        let (dense, mut trees) = (decoder.dense_features(), self.open_trees(&decoder, &config)?);
        let answer = |(number, source): (usize, Result<Source>)| {
            let translations = decoder.translate(&source?, self.n_best.map_or(1, usize::from))?;
            Ok(translations.iter().map(|it| self.format(number, it, &dense)).collect::<String>())
        };
        let (mut input, mut output) = (LineReader::stdin(self.text)?, Output::create(None)?);
        let mut may_hint = !self.text.unescape;
        let mut next = || {
            let Some(line) = input.next_line()?.map(String::from) else { return Ok(None) };
            if may_hint && let Some(entity) = crate::syntax::entities::first_in(&line) {
                progress::warn(crate::corpus::entity_hint("stdin".as_ref(), entity));
                may_hint = false;
            }
            Ok(Some(if let Some(trees) = &mut trees {
                trees.parse(line)?
            } else {
                Source::plain(line)
            }))
        };
        let sources = std::iter::from_fn(|| next().transpose());
        map_in_order(sources.enumerate(), self.resources.threads(), answer, |text| {
            output.write_packed(text.as_bytes())
        })?;
        if let Some(Err(unused)) = trees.map(SourceTrees::finish) {
            progress::warn(unused);
        }
        // Freeing the rules one by one would only delay the exit.
        std::mem::forget(decoder);
        output.finish()
    }

    fn format(&self, number: usize, translation: &Translation, dense: &[Feature]) -> String {
        let mut fields = vec![translation.words.join(" ")];
        if self.n_best.is_some() {
            let Translation { features, score, .. } = translation;
            let sparse =
                features.values.iter().map(|value| value.0).filter(|feature| feature.is_sparse());
            let show =
                |feature: Feature| format!("{feature}= {}", Number(features.of(feature).into()));
            fields.insert(0, number.to_string());
            fields
                .push(dense.iter().copied().chain(sparse).map(show).collect::<Vec<_>>().join(" "));
            fields.push(Number((*score).into()).to_string());
        }
        if self.alignment {
            fields.push(
                translation
                    .links
                    .iter()
                    .map(|(i, j)| format!("{i}-{j}"))
                    .collect::<Vec<_>>()
                    .join(" "),
            );
        }
        if self.tree {
            fields.push(format!("(GLUE{})", translation.trees));
        }
        if self.parse {
            fields.push(format!("(ROOT{})", translation.parses));
        }
        if fields.len() > 1 {
            fields.iter_mut().for_each(|field| *field = field.replace("|||", "&#124;&#124;&#124;"));
        }
        fields.join(" ||| ") + "\n"
    }
}
