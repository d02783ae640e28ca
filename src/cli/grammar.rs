//! The `treegraft inspect` and `treegraft compile` commands.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use indicatif::HumanCount;

use super::Style;
use crate::corpus::Side;
use crate::decode::{self, CompiledFile, GrammarFile, GrammarFormat, Unnamed};
use crate::report::{CompiledListing, CompiledStatistics, Listing, Statistics};
use crate::support::output::{Compression, Output, check_spares};
use crate::support::progress;
use crate::support::resources::Resources;
use crate::table::Table;

#[derive(clap::Args)]
pub struct InspectOptions {
    /// The table's folder, or a compiled grammar
    table: PathBuf,
    /// A source side. A gap is [X], or in a dependency table [tag:TAG] or [word:WORD]
    phrase: Option<String>,
    /// The phrase is a target side. This reads the whole table
    #[arg(long, requires = "phrase")]
    target: bool,
    /// The most rules to list
    #[arg(long, value_name = "N", default_value_t = 20, requires = "phrase")]
    top: usize,
    #[command(flatten)]
    style: Style,
}

impl InspectOptions {
    pub fn run(&self) -> Result<()> {
        let Self { table, phrase, top, style, .. } = self;
        if CompiledFile::is_at(table) {
            ensure!(
                !self.target,
                "a compiled grammar is looked up only by source side; drop --target"
            );
            let file = CompiledFile::open(table)?;
            return match phrase {
                Some(phrase) => style.print(&CompiledListing::of(&file, phrase, *top)?),
                None => style.print(&CompiledStatistics::of(&file)),
            };
        }
        let Some(phrase) = phrase else {
            let table = Table::open(table)?;
            return style.print(&Statistics::of(&table, &table.vocabulary()?));
        };
        let side = if self.target { Side::Target } else { Side::Source };
        style.print(&Listing::of(table, side, phrase, *top)?)
    }
}

#[derive(clap::Args)]
pub struct CompileOptions {
    /// The text grammar
    grammar: PathBuf,
    /// The decoder whose format it has
    #[arg(long)]
    format: GrammarFormat,
    /// The features of its unnamed scores [default: a table's four]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    scores: Option<Vec<String>>,
    /// The file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    pub resources: Resources,
}

impl CompileOptions {
    pub fn run(self) -> Result<()> {
        let Self { grammar: path, format, scores, output, resources } = self;
        ensure!(
            resources.cluster.is_none(),
            "a grammar is compiled on one machine; drop --cluster"
        );
        ensure!(
            Compression::of(&output) == Compression::None,
            "a compiled grammar is mapped into memory, and cannot be compressed; end its name in .compiled"
        );
        check_spares(&output, [&*path])?;
        let file = GrammarFile { path, format, scores, ..GrammarFile::default() };
        let into = Output::create(Some(&output))?;
        let compilation = decode::compile(
            (&file.path, format),
            &Unnamed::of(&file)?,
            into,
            decode::GlueUse::Warn,
            &resources,
        )?;
        progress::note(format_args!("compiled {} rules", HumanCount(compilation.rules)));
        Ok(())
    }
}
