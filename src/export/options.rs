//! What an export is asked for, on the command line or in a pipeline.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::corpus::Side;
use crate::output::{Compression, Output, check_spares, with_suffix};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum FormatName {
    /// A rule table for Moses' chart decoder
    Moses,
    /// One JSON object a line
    Jsonl,
    /// Comma-separated values, with a header
    Csv,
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
    /// Write the lines in byte order, as `LC_ALL=C sort` would
    #[arg(long)]
    #[serde(default)]
    pub sorted: bool,
    /// The sides whose labels are written; the others are labelled X
    #[arg(long, value_name = "SIDES", default_value = "both")]
    #[serde(default)]
    pub labels: Labels,
    /// For moses: where to write the glue grammar [default: beside the output, ending in .glue]
    #[arg(long, value_name = "FILE")]
    pub glue: Option<PathBuf>,
    /// For moses: also write the lexical tables, as PREFIX.f2e and PREFIX.e2f
    #[arg(long, value_name = "PREFIX")]
    pub lexical_tables: Option<PathBuf>,
}

impl ExportOptions {
    pub fn check(&self) -> Result<()> {
        if let Some(count) = self.min_count {
            ensure!(
                (0.0..f64::INFINITY).contains(&count),
                "--min-count is {count}; give a count of 0 or more"
            );
        }
        ensure!(
            self.format == FormatName::Moses
                || (self.glue.is_none() && self.lexical_tables.is_none()),
            "--glue and --lexical-tables are for --format moses; drop them or change the format"
        );
        if let Some(path) = &self.filter {
            crate::corpus::check_readable(path)?;
            self.outputs().iter().try_for_each(|output| check_spares(output, [path.as_path()]))?;
        }
        Ok(())
    }

    /// Every file that the export writes.
    pub fn outputs(&self) -> Vec<PathBuf> {
        self.output
            .iter()
            .cloned()
            .chain(self.glue_path())
            .chain(self.lexical_paths().into_iter().flatten())
            .collect()
    }

    pub fn glue_path(&self) -> Option<PathBuf> {
        let beside = |output: &Path| match Compression::of(output) {
            Compression::None => with_suffix(output, ".glue"),
            _ => output.with_extension("glue"),
        };
        let output = self.output.as_deref().filter(|output| Output::is_file(output));
        self.glue.clone().or(output.map(beside)).filter(|_| self.format == FormatName::Moses)
    }

    /// The table of w(e|f), then that of w(f|e).
    pub fn lexical_paths(&self) -> Option<[PathBuf; 2]> {
        let prefix = self.lexical_tables.as_ref()?;
        Some([".f2e", ".e2f"].map(|suffix| with_suffix(prefix, suffix)))
    }
}
