//! Runs the stages that a pipeline file describes.

mod file;

pub use file::Pipeline;

use std::path::Path;

use anyhow::{Context, Result};

use crate::dataflow::{self, RunOptions};
use crate::{config, export, progress};

pub fn run(path: &Path, work: Option<&Path>, options: &RunOptions) -> Result<()> {
    let pipeline: Pipeline = config::read(path)?;
    let folder = path.parent().unwrap_or(Path::new(""));
    let work = work.map_or_else(|| path.with_extension("work"), Path::to_path_buf);
    let in_file = || format!("in {}", path.display());
    let request = pipeline.request(folder, &work, options).with_context(in_file)?;
    let exports = pipeline.exports(folder, &work).with_context(in_file)?;
    progress::note("== extract");
    dataflow::update(&request)?.show();
    for stage in &exports {
        let output = stage.output.as_ref().expect("a pipeline's export has a file");
        progress::note(format_args!("== export {}", output.display()));
        std::fs::create_dir_all(output.parent().unwrap_or(&work))?;
        export::export(&request.table, stage, &options.resources)?;
    }
    Ok(())
}
