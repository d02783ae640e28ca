//! Exports a compiled grammar: the lines of its text as they were, less any that a filter leaves out.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use indicatif::HumanCount;

use super::ExportOptions;
use super::options::Labels;
use crate::decode::CompiledFile;
use crate::support::output::{CHUNK, Output, check_spares};
use crate::support::progress;
use crate::table::SourceFilter;

pub fn write_compiled(path: &Path, options: &ExportOptions) -> Result<()> {
    let file = CompiledFile::open(path)?;
    check_flags(&file, options)?;
    options
        .output
        .iter()
        .try_for_each(|output| check_spares(output, options.inputs().chain([path])))?;
    let read = |text: &Path| SourceFilter::read(text, options.text_options(), &file.source_words);
    let filter = options.filter.as_deref().map(read).transpose()?;
    let (mut output, mut text) = (Output::create(options.output.as_deref())?, Vec::new());
    let rules = file.for_each_line(filter.as_ref(), |line| {
        text.extend(line);
        if text.len() >= CHUNK { output.write(&mut text) } else { Ok(()) }
    })?;
    output.write(&mut text).and_then(|()| output.finish())?;
    progress::note(format_args!("exported {} rules", HumanCount(rules)));
    Ok(())
}

fn check_flags(file: &CompiledFile, options: &ExportOptions) -> Result<()> {
    let (path, format) = (file.path.display(), file.header.format.name());
    ensure!(
        options.format.to_string() == format,
        "{path} is a compiled grammar, which is exported only as it was written; give --format {format}"
    );
    let flags = [
        ("--top", options.top.is_some()),
        ("--min-count", options.min_count.is_some()),
        ("--smoothing", !options.smoothing.is_none()),
        ("--sorted", options.sorted),
        ("--labels", options.labels != Labels::Both),
        ("--glue", options.glue.is_some()),
        ("--lexical-tables", options.lexical_tables.is_some()),
        ("--config", options.config.is_some()),
        ("--per-sentence", options.per_sentence.is_some()),
    ];
    match flags.into_iter().find(|&(_, is_given)| is_given) {
        Some((flag, _)) => {
            bail!("{path} is a compiled grammar, which can only be filtered; drop {flag}")
        }
        None => Ok(()),
    }
}
