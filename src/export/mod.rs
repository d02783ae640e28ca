//! Writes a table's rules as text, in the formats of decoders and of data tools.
//!
//! Threads take slices of the table in turn, and their text is written in the table's order. So the
//! bytes depend on the table alone, not on the threads or the memory.

mod cdec;
mod companions;
mod compiled;
mod csv;
mod join;
mod joshua;
mod jsonl;
mod lexicon;
mod moses;
mod options;
mod parquet;
mod peer;
mod per_sentence;
mod render;
mod sort;
mod spelling;
mod travatar;

pub use compiled::write_compiled;
pub use join::TargetTotals;
pub use jsonl::schema as rule_schema;
pub use lexicon::LexiconOptions;
pub use options::{ExportOptions, FormatName};
pub use render::{Rendered, Renderer};
pub use sort::{Chunker, Cut, LineSorter, lines, sort_key};

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};
use indicatif::{HumanBytes, HumanCount};

use self::parquet::ParquetWriter;
use crate::corpus::words;
use crate::extract::Grammar;
use crate::support::output::{Compression, Output};
use crate::support::progress::{self, Display, Meter};
use crate::table::{ScoredRule, Table};
use companions::Companions;
use spelling::{Escape, Spelling};

/// One thread's writer of a format.
trait Format {
    /// Appends the rule's line.
    fn write(&mut self, rule: &ScoredRule, out: &mut Vec<u8>);
}

/// What sets a format apart.
struct FormatSpec {
    /// The first line, if it is not a rule.
    header: fn(&Grammar) -> String,
    /// Whether it can hold a dependency rule's head and conditions.
    holds_dependencies: bool,
    /// Whether it keeps apart `exact` rules that differ only in their fragments.
    holds_fragments: bool,
    word: Escape,
    /// How a gap without labels is written, if all are alike.
    gap: &'static str,
    category: Escape,
    writer: fn(&Spelling) -> Box<dyn Format + '_>,
    /// Present if the format is a decoder's.
    peer: Option<peer::Peer>,
}

impl FormatSpec {
    /// A writer with the usual values, for a format to start from.
    const fn plain(writer: fn(&Spelling) -> Box<dyn Format + '_>) -> Self {
        Self {
            header: |_| String::new(),
            holds_dependencies: false,
            holds_fragments: false,
            word: |word, out| out.extend(word),
            gap: "",
            category: |name, out| out.extend(name),
            writer,
            peer: None,
        }
    }
}

impl FormatName {
    fn spec(self) -> FormatSpec {
        match self {
            Self::Moses => moses::SPEC,
            Self::Cdec => cdec::SPEC,
            Self::Joshua => joshua::SPEC,
            Self::Travatar => travatar::SPEC,
            Self::Jsonl => jsonl::SPEC,
            Self::Csv => csv::SPEC,
            Self::Parquet => FormatSpec { header: |_| String::new(), ..csv::VERBATIM },
        }
    }
}

impl ExportOptions {
    fn spec(&self) -> FormatSpec {
        if self.verbatim { csv::VERBATIM } else { self.format.spec() }
    }
}

/// A sentence with its words as a decoder's rules spell them, or with `undo` as they were before.
pub fn escape_line(format: FormatName, line: &str, undo: bool) -> Result<String> {
    let peer = format.spec().peer.with_context(|| {
        format!("{format} is no decoder's format; choose moses, cdec, joshua or travatar")
    })?;
    let mut out = Vec::new();
    spelling::put_joined(&mut out, words(line), b' ', |word, out| match undo {
        true => out.extend((peer.unescape)(word).bytes()),
        false => (peer.escape)(word.as_bytes(), out),
    });
    Ok(String::from_utf8(out)?)
}

/// Takes chunks of whole lines, each compressed by itself.
pub type WriteChunk<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// Writes an export and the files that go with it. `render` must give the text of all the table's rules,
/// sorted if the options need that, in the compression that it is told.
pub fn write(
    table: &Table,
    options: &ExportOptions,
    threads: usize,
    meter: &Arc<Meter>,
    render: impl FnOnce(Compression, WriteChunk) -> Result<Rendered>,
) -> Result<()> {
    let started = Instant::now();
    options.check_inputs(table.grammar().kind)?;
    options.check_holds(table.grammar().kind)?;
    let mut output = Output::create(options.output.as_deref())?;
    let companions = Companions::create(options)?;
    let display = Display::start(meter);
    let header = (options.spec().header)(table.grammar());
    if !header.is_empty() {
        output.write(&mut header.into())?;
    }
    let Rendered { rules, root_labels } = match &options.per_sentence {
        Some(folder) => {
            let render = |write: WriteChunk| render(Compression::None, write);
            per_sentence::write(render, folder, options, threads, &mut output)?
        }
        None if options.format == FormatName::Parquet => {
            let mut writer = ParquetWriter::new(table.grammar(), &mut output)?;
            let rendered = render(Compression::None, &mut |rows| writer.add(rows))?;
            writer.finish().map(|()| rendered)?
        }
        None => render(output.compression, &mut |bytes| output.write_packed(bytes))?,
    };
    // The companions replace their old files first, so the rules must be known to be whole by then.
    output.sync()?;
    companions.write(table, root_labels)?;
    let bytes = output.bytes;
    output.finish()?;
    drop(display);
    let (rules, bytes, seconds) =
        (HumanCount(rules), HumanBytes(bytes), started.elapsed().as_secs_f64());
    progress::note(format_args!("exported {rules} rules, {bytes}, in {seconds:.2} s"));
    Ok(())
}
