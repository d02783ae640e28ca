//! Writes a table's rules as text, in the formats of decoders and of data tools.
//!
//! Threads take slices of the table in turn, and their text is written in the table's order. So the
//! bytes depend on the table alone, not on the threads or the memory.

mod csv;
mod hosts;
mod join;
mod jsonl;
mod moses;
mod options;
mod render;
mod sort;
mod spelling;

pub use hosts::ExportJob;
pub use jsonl::schema as rule_schema;
pub use moses::unescape as unescape_moses;
pub use options::ExportOptions;

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use indicatif::{HumanBytes, HumanCount};

use crate::cluster::Cluster;
use crate::output::{Compression, Output};
use crate::progress::{self, Display, Meter};
use crate::resources::Resources;
use crate::table::{ScoredRule, Table};
use options::FormatName;
use render::Renderer;
use spelling::Spelling;

/// One thread's writer of a format.
trait Format {
    /// Appends the rule's line.
    fn write(&mut self, rule: &ScoredRule, out: &mut Vec<u8>);
}

/// What sets a format apart.
struct FormatSpec {
    /// The first line, if it is not a rule.
    header: &'static str,
    spelling: fn(&crate::table::Vocabulary, options::Labels) -> Spelling,
    writer: fn(&Spelling) -> Box<dyn Format + '_>,
}

impl FormatName {
    fn spec(self) -> FormatSpec {
        match self {
            Self::Moses => moses::SPEC,
            Self::Jsonl => jsonl::SPEC,
            Self::Csv => csv::SPEC,
        }
    }
}

pub fn export(folder: &Path, options: &ExportOptions, resources: &Resources) -> Result<()> {
    let started = Instant::now();
    options.check()?;
    options.filter.iter().try_for_each(|path| resources.check_reaches(path))?;
    let mut resources = resources.clone();
    let cluster = Cluster::of(&mut resources)?;
    let table = Table::open(folder)?;
    let mut output = Output::create(options.output.as_deref())?;
    let companions = moses::Companions::create(options)?;
    let meter = Arc::new(Meter::default());
    let display = Display::start(&meter);
    let render = |compression, write: &mut dyn FnMut(&[u8]) -> Result<()>| match &cluster {
        Some(cluster) => ExportJob::new(folder, &table, options, &resources, compression)
            .launch(cluster, &meter, write),
        None => Renderer::new(&table, options, &resources, &meter)?.render(
            &table.slices()?,
            compression,
            write,
        ),
    };
    let header = options.format.spec().header;
    if !header.is_empty() {
        output.write(&mut header.into())?;
    }
    let rendered = if options.sorted {
        let mut lines = sort::LineSorter::new(&resources);
        let rendered = render(Compression::None, &mut |text| lines.add(text))?;
        lines.write(&mut output)?;
        rendered
    } else {
        render(output.compression, &mut |bytes| output.write_packed(bytes))?
    };
    companions.write(&table, &rendered.root_labels)?;
    let bytes = output.bytes;
    output.finish()?;
    drop(display);
    progress::note(format_args!(
        "exported {} rules, {}, in {:.2} s",
        HumanCount(rendered.rules),
        HumanBytes(bytes),
        started.elapsed().as_secs_f64()
    ));
    Ok(())
}
