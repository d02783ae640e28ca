//! Gives each line of some texts a tree, and runs the user's parser only on sentences that are new to it.
//!
//! There are two jobs. `fill` parses what the `cache` lacks, and adds it there. `write` then takes every
//! tree from the cache. So a run that resumes is like any other, and the files that come out do not show
//! which trees were new. Both join the texts with the cache by sorting `records`, in any amount of memory.

mod cache;
mod cache_file;
mod fill;
mod queue;
mod records;
mod write;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use indicatif::HumanCount;
use serde::Serialize;

pub use cache::{caches_under, is_cache, verify};
pub(super) use fill::FillJob;
pub(super) use write::WriteJob;

use super::ordered_lines::OrderedLines;
use crate::corpus::{Part, TextFile, TextOptions, check_readable};
use crate::engine::Placement;
use crate::prepare::ParserCommand;
use crate::support::fingerprint::is_rereadable;
use crate::support::output::check_spares;
use crate::support::progress::{self, Display, Meter};
use crate::support::resources::Resources;
use crate::support::temporary::Temporary;
use crate::support::watch::Watch;
use cache::Cache;

pub struct Request {
    pub parser: ParserCommand,
    /// Each file of tokenised lines in UTF-8, and the file to write its trees to.
    ///
    /// Give the tokens in their original case. The trees also fit those tokens in any other, since the
    /// corpus layer takes its words from the text, and ignores case when it checks the leaves.
    pub texts: Vec<(PathBuf, PathBuf)>,
    /// A folder that every host can write in. It is made if need be, and several parsers may share it.
    pub cache: PathBuf,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Summary {
    /// The distinct sentences that the parser was given.
    pub parsed: u64,
    /// The other lines that it has answered, in an earlier run or as a duplicate.
    pub reused: u64,
    /// The lines that have words and no tree.
    pub failed: u64,
}

impl std::fmt::Display for Summary {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let [parsed, reused, failed] = [self.parsed, self.reused, self.failed].map(HumanCount);
        write!(f, "{parsed} parsed, {reused} reused, {failed} failed")
    }
}

/// Writes each text's trees in the parser's notation, with a marker for each blank line and failed parse.
pub fn run(request: &Request, resources: &Resources) -> Result<Summary> {
    let (inputs, outputs): (Vec<_>, Vec<_>) = request.texts.iter().cloned().unzip();
    let input_paths = || inputs.iter().map(PathBuf::as_path);
    request.parser.check()?;
    input_paths().try_for_each(check_readable)?;
    outputs.iter().try_for_each(|output| check_spares(output, input_paths()))?;
    let (cache, placement) =
        (Cache::open(&request.cache, &request.parser)?, Placement::new(resources)?);
    let (lines, files) = OrderedLines::create(&outputs, &placement, &cache.folder)?;
    let copies = input_paths().map(|path| copy_if_piped(path, &cache.folder));
    let copies = copies.collect::<Result<Vec<_>>>()?;
    let part = |(input, copy): (&PathBuf, &Option<Temporary>)| {
        let path = copy.as_ref().map_or(input, |copy| &copy.path);
        TextFile::text(path.clone(), TextOptions::default()).part()
    };
    let parts: Vec<Part> = inputs.iter().zip(&copies).map(part).collect();

    let meter = Arc::new(Meter::default());
    let _display = Display::start(&meter);
    let (filled, job, written) = Watch::start(input_paths()).during(|| {
        let filled = fill::run(request, &parts, &cache, &placement, &meter)?;
        let job = Arc::new(WriteJob { parts, lines, plan: cache.plan(&filled.stock)? });
        meter.start_over();
        let written = placement.run(&job, &cache.folder, &meter, Ok)?.outputs;
        Ok((filled, job, written))
    })?;
    let tally = written[0].0;
    job.lines.finish(files, written.into_iter().flat_map(|it| it.1))?;
    cache.finish(&job.plan);
    let (parsed, failed) = (filled.parsed, tally.failed);
    if failed > tally.one_line + tally.conll {
        progress::warn(format_args!(
            "the parser `{}` gave no tree for most lines; try it on one of them",
            request.parser.command
        ));
    }
    Ok(Summary { parsed, reused: tally.answered.saturating_sub(parsed), failed })
}

/// Each job reads the texts, and a pipe can be read only once.
fn copy_if_piped(path: &Path, folder: &Path) -> Result<Option<Temporary>> {
    if is_rereadable(path) {
        return Ok(None);
    }
    let mut copy = Temporary::create(folder)?;
    let copied = File::open(path).and_then(|mut pipe| std::io::copy(&mut pipe, copy.file()));
    let synced = copied.and_then(|_| crate::support::disk::sync(copy.file()));
    synced.with_context(|| format!("cannot copy {} into {}", path.display(), folder.display()))?;
    Ok(Some(copy))
}
