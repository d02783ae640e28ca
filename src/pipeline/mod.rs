//! Runs the stages that a pipeline file describes, skipping those whose results are current.
//!
//! The table knows for itself whether it is current. Every later stage leaves a stamp.

mod file;
mod stamps;

pub use file::Pipeline;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use crate::dataflow::{self, Request, RunOptions};
use crate::export::{self, ExportOptions};
use crate::fingerprint::Fingerprint;
use crate::output::Output;
use crate::table::Manifest;
use crate::{config, progress};
use stamps::{Inputs, Stamps};

#[derive(clap::Args)]
pub struct PipelineOptions {
    /// The pipeline's TOML file
    pipeline: PathBuf,
    /// The folder for the results [default: the pipeline's path, ending in .work]
    #[arg(long, value_name = "DIR")]
    work: Option<PathBuf>,
    /// Say which stages would run, and why, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Run a stage even if it is current: extract, export, export:FILE or all. Can be repeated
    #[arg(long, value_name = "STAGE")]
    force: Vec<String>,
    #[command(flatten)]
    run: RunOptions,
}

const EXTRACT: &str = "extract";

/// Whether `--force pattern` covers a stage.
fn covers(pattern: &str, stage: &str) -> bool {
    pattern == "all" || pattern == stage || stage.split(':').next() == Some(pattern)
}

/// A pipeline with its paths resolved.
struct Stages<'a> {
    options: &'a PipelineOptions,
    request: Request,
    exports: Vec<(String, ExportOptions)>,
    stamps: Stamps,
}

pub fn run(options: &PipelineOptions) -> Result<()> {
    let mut stages = Stages::read(options)?;
    if options.dry_run { Output::save(None, stages.forecast()?) } else { stages.run() }
}

impl<'a> Stages<'a> {
    fn read(options: &'a PipelineOptions) -> Result<Self> {
        let path = &options.pipeline;
        let pipeline: Pipeline = config::read(path)?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let work = options.work.clone().unwrap_or_else(|| path.with_extension("work"));
        let in_file = || format!("in {}", path.display());
        let mut request = pipeline.request(folder, &work, &options.run).with_context(in_file)?;
        request.options.rebuild |= options.force.iter().any(|pattern| covers(pattern, EXTRACT));
        let exports = pipeline.exports(folder, &work).with_context(in_file)?;
        let names: Vec<_> =
            [EXTRACT].into_iter().chain(exports.iter().map(|export| export.0.as_str())).collect();
        for pattern in &options.force {
            let is_known = names.iter().any(|name| covers(pattern, name));
            ensure!(
                is_known,
                "--force {pattern} names no stage; the stages are {}",
                names.join(", ")
            );
        }
        Ok(Self { options, request, exports, stamps: Stamps::read(&work) })
    }

    fn forecast(&self) -> Result<String> {
        let line = |stage: &str, why: Option<String>| match why {
            Some(why) => format!("{stage}: would run: {why}\n"),
            None => format!("{stage}: up to date\n"),
        };
        let extract = dataflow::why_stale(&self.request)?;
        let mut text = line(EXTRACT, extract.clone());
        for (name, export) in &self.exports {
            let why = match extract {
                Some(_) => Some("the table will be brought up to date first".into()),
                None => self.why_stale(name, export, &self.inputs(export)?)?,
            };
            text += &line(name, why);
        }
        Ok(text)
    }

    fn run(&mut self) -> Result<()> {
        progress::note(format_args!("== {EXTRACT}"));
        dataflow::update(&self.request)?.show();
        for (name, export) in &self.exports {
            let inputs = self.inputs(export)?;
            let Some(why) = self.why_stale(name, export, &inputs)? else {
                progress::note(format_args!("== {name}: up to date"));
                continue;
            };
            progress::note(format_args!("== {name}: {why}"));
            let outputs = export.outputs();
            outputs
                .iter()
                .filter_map(|path| path.parent())
                .try_for_each(std::fs::create_dir_all)?;
            export::export(&self.request.table, export, &self.options.run.resources)?;
            self.stamps.record(name, inputs, &outputs)?;
        }
        Ok(())
    }

    fn why_stale(
        &self,
        name: &str,
        export: &ExportOptions,
        inputs: &Inputs,
    ) -> Result<Option<String>> {
        if self.options.force.iter().any(|pattern| covers(pattern, name)) {
            return Ok(Some("that was asked for".into()));
        }
        self.stamps.why_stale(name, inputs, &export.outputs())
    }

    /// Paths are left out, so that the pipeline's folder can be moved or entered by another name.
    fn inputs(&self, export: &ExportOptions) -> Result<Inputs> {
        let table = Manifest::read_published(&self.request.table)?;
        let filter = export.filter.as_ref().map(|path| Fingerprint::of(path, &[])).transpose()?;
        // A filter that is a pipe is new each time.
        let filter =
            filter.map(|file| file.map_or_else(|| fastrand::u64(..).to_string(), |file| file.hash));
        let ExportOptions { format, top, min_count, sorted, labels, .. } = export;
        let inputs = [
            (
                "the table",
                json!(table.segments().map(|segment| &segment.checksum).collect::<Vec<_>>()),
            ),
            ("the filter", json!(filter)),
            ("format", json!(format)),
            ("top", json!(top)),
            ("min_count", json!(min_count)),
            ("sorted", json!(sorted)),
            ("labels", json!(labels)),
        ];
        Ok(inputs.into_iter().map(|(name, value)| (name.into(), value)).collect())
    }
}
