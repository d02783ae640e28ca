//! Lets the runs of an experiment share the results of stages that have the same inputs.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde_json::json;

use super::stage::Stage;
use super::stamps::Stamps;
use crate::support::{disk, progress};
use crate::table::TableFolder;

/// The stages that this command has brought up to date, by all that their results depend on.
#[derive(Default)]
pub struct Shared(HashMap<String, Finished>);

struct Finished {
    work: PathBuf,
    results: Vec<PathBuf>,
}

impl Shared {
    /// As [`Stage::update`], unless an earlier run has the results. Then they are linked into `work`.
    pub fn update(
        &mut self,
        stage: &dyn Stage,
        work: &Path,
        stamps: &mut Stamps,
        is_forced: bool,
    ) -> Result<Option<f64>> {
        let (name, inputs, results) = (stage.name(), stage.inputs()?, stage.writes());
        let within =
            results.iter().map(|path| path.strip_prefix(work).unwrap_or(path).to_string_lossy());
        let key = json!([name, inputs, Vec::from_iter(within)]).to_string();
        let Some(earlier) = self.0.get(&key) else {
            let seconds = stage.update(stamps, is_forced)?;
            self.0.insert(key, Finished { work: work.into(), results });
            return Ok(seconds);
        };
        progress::note(format_args!("== {name}: shared with {}", earlier.work.display()));
        for (from, to) in earlier.results.iter().zip(&results).filter(|(from, _)| from.exists()) {
            to.parent().map_or(Ok(()), std::fs::create_dir_all)?;
            if from.is_dir() {
                TableFolder::lock(to)?.mirror(from)?
            } else {
                disk::share(from, to)?
            }
        }
        // A table needs no stamp.
        if !results.iter().any(|path| path.is_dir()) {
            stamps.record(&name, inputs, &results)?;
        }
        Ok(None)
    }
}
