//! What every stage after the table has in common.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;
use serde_json::{Value, json};

use super::stamps::Inputs;
use crate::support::fingerprint::Fingerprint;
use crate::table::Manifest;

pub const EXTRACT: &str = "extract";

pub trait Stage {
    fn name(&self) -> String;

    /// Files that it reads, each with what messages call it. A folder is a table.
    fn reads(&self) -> Vec<(String, PathBuf)>;

    /// An object whose keys are the settings that its results depend on. Paths are left out unless
    /// the results hold them, so that the pipeline's folder can be moved or entered by another name.
    fn settings(&self) -> Value;

    fn writes(&self) -> Vec<PathBuf>;

    fn run(&self, inputs: &Inputs) -> Result<()>;

    fn inputs(&self) -> Result<Inputs> {
        let mut inputs: Inputs = serde_json::from_value(self.settings())?;
        for (name, path) in self.reads() {
            inputs.insert(name, contents(&path)?);
        }
        Ok(inputs)
    }
}

fn contents(path: &Path) -> Result<Value> {
    if path.is_dir() {
        return Ok(json!(
            Manifest::read_published(path)?.segments().map(|s| &s.checksum).collect::<Vec<_>>()
        ));
    }
    // A pipe is new each time.
    Ok(Fingerprint::of(path, &[])?
        .map_or_else(|| json!(fastrand::u64(..)), |file| json!(file.hash)))
}

/// A struct's keys as settings, less those that hold paths.
pub fn without(settings: &impl Serialize, paths: &[&str]) -> Value {
    let mut all = json!(settings);
    all.as_object_mut()
        .expect("settings are a struct")
        .retain(|key, _| !paths.contains(&key.as_str()));
    all
}

/// Names each of several files, as `reference 1`, `reference 2`, ….
pub fn numbered<'a>(
    what: &'a str,
    paths: impl IntoIterator<Item = &'a PathBuf> + 'a,
) -> impl Iterator<Item = (String, PathBuf)> {
    (1..).zip(paths).map(move |(number, path)| (format!("{what} {number}"), path.clone()))
}
