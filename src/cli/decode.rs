//! The `treegraft-decode` command line.

use std::io::{BufRead, Read};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::decode::{Config, Decoder, Feature, Translation};
use crate::number::Number;
use crate::output::Output;
use crate::parallel::map_in_order;
use crate::progress;
use crate::resources::Resources;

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
    /// The input's trees. Hiero and fuzzy grammars do not read them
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
    #[command(flatten)]
    resources: Resources,
}

/// Runs `treegraft-decode` with the process's arguments.
pub fn main() -> ExitCode {
    super::finish(|| Cli::parse().run())
}

fn read_line() -> Result<Option<Vec<u8>>> {
    /// Room for 100,000 long words.
    const MAX_LINE: u64 = 16 << 20;
    let mut line = Vec::new();
    let length = std::io::stdin().lock().take(MAX_LINE + 1).read_until(b'\n', &mut line)? as u64;
    ensure!(length <= MAX_LINE, "it is longer than 16 MiB; put each sentence on its own line");
    ensure!(
        !matches!(line[..], [0xff, 0xfe, ..] | [0xfe, 0xff, ..]),
        "it is UTF-16; convert it with `iconv -f UTF-16 -t UTF-8`"
    );
    Ok((length > 0).then_some(line))
}

impl Cli {
    fn run(&self) -> Result<()> {
        ensure!(self.resources.cluster.is_none(), "decoding runs on one machine; drop --cluster");
        self.source_trees.iter().try_for_each(|path| crate::corpus::check_readable(path))?;
        let config = Config::read(&self.config)?;
        let decoder = Decoder::load(&config, self.resources.memory())?;
        let dense = decoder.dense_features();
        let answer = |(number, line): (usize, Result<Vec<u8>>)| {
            let line =
                line.with_context(|| format!("cannot read line {} of the input", number + 1))?;
            let line = String::from_utf8_lossy(&line);
            if let std::borrow::Cow::Owned(_) = line {
                progress::warn(format_args!(
                    "line {} of the input is not UTF-8; convert it with iconv",
                    number + 1
                ));
            }
            let line = line.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
            let translations = decoder.translate(line, self.n_best.map_or(1, usize::from))?;
            Ok(translations
                .iter()
                .map(|translation| self.format(number, translation, &dense))
                .collect::<String>())
        };
        let (lines, mut output) =
            (std::iter::from_fn(|| read_line().transpose()), Output::create(None)?);
        map_in_order(lines.enumerate(), self.resources.threads(), answer, |text| {
            output.write_packed(text.as_bytes())
        })?;
        // Freeing the rules one by one would only delay the exit.
        std::mem::forget(decoder);
        Ok(())
    }

    fn format(&self, number: usize, translation: &Translation, dense: &[Feature]) -> String {
        let mut fields = vec![translation.words.join(" ")];
        if self.n_best.is_some() {
            let Translation { features, score, .. } = translation;
            let sparse =
                features.values.iter().map(|value| value.0).filter(|feature| feature.is_sparse());
            let show =
                |feature: Feature| format!("{feature}= {}", Number::signed(features.of(feature)));
            fields.insert(0, number.to_string());
            fields
                .push(dense.iter().copied().chain(sparse).map(show).collect::<Vec<_>>().join(" "));
            fields.push(Number::signed(*score).to_string());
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
        if fields.len() > 1 {
            fields.iter_mut().for_each(|field| *field = field.replace("|||", "&#124;&#124;&#124;"));
        }
        fields.join(" ||| ") + "\n"
    }
}
