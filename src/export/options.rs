//! What an export is asked for, on the command line or in a pipeline.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::corpus::{Encoding, Side, TextOptions, check_readable};
use crate::extract::GrammarKind;
use crate::support::fingerprint::is_rereadable;
use crate::support::output::{Compression, Output, check_spares, with_suffix};
use crate::support::paths::check_outside_tables;
use crate::support::progress;
use crate::table::check_min_count;
use crate::table::smoothing::Smoothing;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum FormatName {
    /// A rule table for Moses' chart decoder
    Moses,
    /// A grammar for cdec
    Cdec,
    /// A grammar for Joshua
    Joshua,
    /// A hierarchical rule table for Travatar
    Travatar,
    /// One JSON object a line
    Jsonl,
    /// Comma-separated values, with a header
    Csv,
    /// Typed columns, for DuckDB, pandas and the like
    Parquet,
}

impl std::fmt::Display for FormatName {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(clap::ValueEnum::to_possible_value(self).expect("none is hidden").get_name())
    }
}

/// The sides whose labels are written. The others are labelled X.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Labels {
    #[default]
    Both,
    Source,
    Target,
    None,
}

impl Labels {
    pub fn keeps(self, side: Side) -> bool {
        matches!(
            (self, side),
            (Self::Both, _) | (Self::Source, Side::Source) | (Self::Target, Side::Target)
        )
    }
}

#[derive(Clone, Debug, clap::Args, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ExportOptions {
    /// The format to write
    #[arg(long)]
    pub format: FormatName,
    /// The file to write, compressed if it ends in .gz, .zst, .xz or .bz2 [default: stdout]
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Keep only the rules that could apply to a sentence of this source text
    #[arg(long, value_name = "TEXT")]
    pub filter: Option<PathBuf>,
    /// Keep only the N rules of each source side that have the highest counts
    #[arg(long, value_name = "N")]
    pub top: Option<NonZeroUsize>,
    /// Keep only the rules whose count is at least X
    #[arg(long, value_name = "X")]
    pub min_count: Option<f64>,
    /// How p(e|f) and p(f|e) are smoothed
    #[arg(long, value_name = "HOW", default_value = "none")]
    #[serde(default, skip_serializing_if = "Smoothing::is_none")]
    pub smoothing: Smoothing,
    /// Write the lines in byte order, as `LC_ALL=C sort` would; for cdec and joshua, from the source side on
    #[arg(long)]
    #[serde(default)]
    pub sorted: bool,
    /// For csv: leave each cell exactly as it is, for programs, even if a spreadsheet would run it
    #[arg(long)]
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub verbatim: bool,
    /// The sides whose labels are written; the others are labelled X
    #[arg(long, value_name = "SIDES", default_value = "both")]
    #[serde(default)]
    pub labels: Labels,
    /// For a decoder: where to write the glue grammar [default: beside the output, ending in .glue]
    #[arg(long, value_name = "FILE")]
    pub glue: Option<PathBuf>,
    /// For moses: also write the lexical tables, as PREFIX.f2e and PREFIX.e2f
    #[arg(long, value_name = "PREFIX")]
    pub lexical_tables: Option<PathBuf>,
    /// For a decoder: also write its configuration here, with weights and language models beside it
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The decoder.toml whose weights and limits the configuration gets [default: untuned ones; in a
    /// pipeline, its own]
    #[arg(long, value_name = "FILE")]
    pub weights: Option<PathBuf>,
    /// An ARPA model for the configuration. Can be repeated [default: none; in a pipeline, its own]
    #[arg(long, value_name = "FILE")]
    #[serde(default)]
    pub lm: Vec<PathBuf>,
    /// For cdec: write a grammar for each sentence of --filter in this folder, and as the output the
    /// input that names them
    #[arg(long, value_name = "DIR")]
    pub per_sentence: Option<PathBuf>,
    /// The encoding of --filter, if it is not UTF-8
    #[arg(long, value_name = "NAME")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encoding: Option<Encoding>,
    /// The text of --filter is escaped as Moses escapes it
    #[arg(long)]
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unescape: bool,
}

impl ExportOptions {
    pub fn check(&self) -> Result<()> {
        self.min_count.map_or(Ok(()), check_min_count)?;
        let (format, has_config) = (self.format, self.config.is_some());
        let to_file = self.output.as_deref().is_some_and(Output::is_file);
        for (is_sound, problem) in [
            (
                format == FormatName::Moses || self.lexical_tables.is_none(),
                "--lexical-tables is for --format moses",
            ),
            (
                format.spec().peer.is_some() || (self.glue.is_none() && !has_config),
                "--glue and --config are for a decoder's format",
            ),
            (format == FormatName::Csv || !self.verbatim, "--verbatim is for --format csv"),
            (
                format != FormatName::Parquet
                    || self.output.iter().all(|it| Compression::of(it) == Compression::None),
                "Parquet compresses its own columns; end the output's name in .parquet",
            ),
            (!has_config || to_file, "--config needs the rules in a file; give -o"),
            (
                has_config || (self.weights.is_none() && self.lm.is_empty()),
                "--weights and --lm are for the configuration; give --config",
            ),
            (
                self.per_sentence.is_none() || (format == FormatName::Cdec && !has_config),
                "--per-sentence is for --format cdec, without --config",
            ),
            (
                self.per_sentence.is_none() || self.filter.as_deref().is_some_and(is_rereadable),
                "--per-sentence needs its sentences in a file; give --filter",
            ),
        ] {
            ensure!(is_sound, problem);
        }
        self.warn_of_unused();
        self.check_decoder_can_open()
    }

    fn warn_of_unused(&self) {
        for (flag, is_given) in
            [("--encoding", self.encoding.is_some()), ("--unescape", self.unescape)]
        {
            if is_given && self.filter.is_none() {
                progress::warn_ignored(
                    flag,
                    "it describes the text of --filter, and there is none",
                );
            }
        }
    }

    /// Fails if the decoder could not open a configuration, or the files that it names.
    fn check_decoder_can_open(&self) -> Result<()> {
        let (format, Some(config), Some(peer)) =
            (self.format, &self.config, self.format.spec().peer)
        else {
            return Ok(());
        };
        let grammars = Vec::from_iter(self.output.iter().cloned().chain(self.glue_path()));
        for path in grammars.iter().chain([config]) {
            ensure!(
                matches!(Compression::of(path), Compression::None | Compression::Gzip),
                "{format} could not open {}, since it reads only plain text and gzip; end the name in .gz",
                path.display()
            );
        }
        let grammars = grammars.into_iter().map(|path| (path, peer.splits_grammar_path));
        for (path, splits) in
            grammars.chain(self.lm_paths().map(|path| (path, peer.splits_lm_path)))
        {
            check_stays_whole(format, &std::path::absolute(path)?, splits)?;
        }
        Ok(())
    }

    /// Every file that the export reads, besides the table.
    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        self.filter.iter().chain(&self.weights).chain(&self.lm).map(PathBuf::as_path)
    }

    pub fn check_inputs(&self, kind: GrammarKind) -> Result<()> {
        self.inputs().try_for_each(check_readable)?;
        if let Some(pipe) = self.lm.iter().find(|path| !is_rereadable(path)) {
            bail!("{} cannot be read twice, as --lm must be; give a file", pipe.display());
        }
        self.destinations(kind).filter(|path| path != Path::new("-")).try_for_each(|path| {
            check_outside_tables(&path).and_then(|()| check_spares(&path, self.inputs()))
        })
    }

    /// Every file and folder that the export may write.
    pub fn destinations(&self, kind: GrammarKind) -> impl Iterator<Item = PathBuf> {
        self.outputs(kind).into_iter().chain(self.weights_path()).chain(self.per_sentence.clone())
    }

    /// Where the weights go that a decoder's configuration cannot hold, if there are any.
    pub fn weights_path(&self) -> Option<PathBuf> {
        self.config.as_ref().map(|config| with_suffix(config, ".weights"))
    }

    pub fn text_options(&self) -> TextOptions {
        TextOptions { encoding: self.encoding, unescape: self.unescape }
    }

    pub fn needs_sorting(&self) -> bool {
        self.sorted || self.per_sentence.is_some()
    }

    pub fn sorts_after_root(&self) -> bool {
        self.per_sentence.is_none()
            && self.format.spec().peer.is_some_and(|peer| peer.starts_with_root)
    }

    pub fn check_holds(&self, kind: GrammarKind) -> Result<()> {
        ensure!(
            self.format.spec().holds_dependencies || !kind.is_dependency(),
            "the {} format has no place for the heads and conditions of {kind} rules; choose jsonl or csv, or parquet",
            self.format
        );
        if kind.spec().labelled_sides.iter().any(|&side| !self.labels.keeps(side)) {
            progress::warn(format_args!(
                "{kind} rules that differ only in dropped labels stay separate lines, each with its own scores"
            ));
        }
        Ok(())
    }

    /// The files that the export always writes.
    pub fn outputs(&self, kind: GrammarKind) -> Vec<PathBuf> {
        self.output
            .iter()
            .cloned()
            .chain(self.glue_path())
            .chain(self.unknown_path(kind))
            .chain(self.config.clone())
            .chain(self.weights_path().filter(|_| self.format == FormatName::Cdec))
            .chain(self.lm_paths())
            .chain(self.lexical_paths().into_iter().flatten())
            .collect()
    }

    pub fn glue_path(&self) -> Option<PathBuf> {
        let beside = |output: &Path| match Compression::of(output) {
            Compression::None => with_suffix(output, ".glue"),
            _ => output.with_extension("glue"),
        };
        let output = self.output.as_deref().filter(|output| Output::is_file(output));
        self.glue.clone().or(output.map(beside)).filter(|_| self.format.spec().peer.is_some())
    }

    /// Where the labels for unknown words go, if the table has any and the decoder reads them.
    pub fn unknown_path(&self, kind: GrammarKind) -> Option<PathBuf> {
        let has_labels = kind.has_hard_labels() && self.labels.keeps(Side::Target);
        let is_read = self.format.spec().peer.is_some_and(|peer| peer.labels_unknown_words);
        self.glue_path().filter(|_| has_labels && is_read).map(|glue| {
            match glue.extension().is_some_and(|it| it == "glue") {
                true => glue.with_extension("unknown"),
                false => with_suffix(&glue, ".unknown"),
            }
        })
    }

    /// Where the language models go, spelled for the decoder.
    pub fn lm_paths(&self) -> impl Iterator<Item = PathBuf> {
        (0..self.lm.len()).filter_map(|index| {
            Some(with_suffix(self.config.as_ref()?, &format!(".lm{index}.arpa")))
        })
    }

    /// The table of w(e|f), then that of w(f|e).
    pub fn lexical_paths(&self) -> Option<[PathBuf; 2]> {
        let prefix = self.lexical_tables.as_ref()?;
        Some([".f2e", ".e2f"].map(|suffix| with_suffix(prefix, suffix)))
    }
}

/// Fails if a configuration cannot hold the path, because the decoder would split it at one of `splits`.
fn check_stays_whole(format: FormatName, path: &Path, splits: &str) -> Result<()> {
    let Some(text) = path.to_str() else {
        bail!("{} is not UTF-8, as a path in a configuration must be; rename it", path.display())
    };
    let Some(split) = text.chars().find(|&c| splits.contains(c) || c == '\n' || c == '\r') else {
        return Ok(());
    };
    let split = if split == ' ' { "a space".into() } else { format!("{split:?}") };
    bail!(
        "{format} could not open {text}, since it splits a path at {split}; export to a path without one"
    )
}
