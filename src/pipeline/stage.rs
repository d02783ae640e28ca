//! What every stage has in common.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use serde::Serialize;
use serde_json::{Value, json};

use super::stamps::{Inputs, Stamps};
use crate::support::fingerprint::{Fingerprint, is_rereadable};
use crate::support::progress;
use crate::support::watch::{Watch, changed_while_read};
use crate::table::Manifest;

pub trait Stage {
    fn name(&self) -> String;

    /// Files that it reads, each with what messages call it. A folder is a table.
    fn reads(&self) -> Vec<(String, PathBuf)>;

    /// An object whose keys are the settings that its results depend on. Paths are left out unless
    /// the results hold them, so that the pipeline's folder can be moved or entered by another name.
    fn settings(&self) -> Value {
        json!({})
    }

    fn writes(&self) -> Vec<PathBuf>;

    /// Fails if it would write where it must not.
    fn check_places(&self) -> Result<()> {
        Ok(())
    }

    /// It must read its files now, and use nothing that was read earlier, since `inputs` has the hashes
    /// of the files as they are now.
    fn run(&self, inputs: &Inputs) -> Result<()>;

    fn inputs(&self) -> Result<Inputs> {
        let mut inputs: Inputs = serde_json::from_value(self.settings())?;
        for (name, path) in self.reads() {
            inputs.insert(name, contents(&path)?);
        }
        Ok(inputs)
    }

    /// Why [`Self::update`] would do any work, if it would.
    fn why_stale(&self, stamps: &Stamps, is_forced: bool) -> Result<Option<String>> {
        compare(self, &self.inputs()?, stamps, is_forced)
    }

    /// Runs the stage if it is stale, and stamps it. Returns the seconds that it took, if it ran.
    fn update(&self, stamps: &mut Stamps, is_forced: bool) -> Result<Option<f64>> {
        let reads = self.reads();
        let watch = Watch::start(reads.iter().map(|(_, path)| path.as_path()));
        let (name, inputs, outputs) = (self.name(), self.inputs()?, self.writes());
        let why = compare(self, &inputs, stamps, is_forced)?;
        progress::note(format_args!("== {name}: {}", why.as_deref().unwrap_or("up to date")));
        if why.is_none() {
            return Ok(None);
        }
        outputs.iter().filter_map(|path| path.parent()).try_for_each(std::fs::create_dir_all)?;
        let started = Instant::now();
        watch.during(|| self.run(&inputs))?;
        let seconds = started.elapsed().as_secs_f64();
        check_unchanged(&reads, &inputs)?;
        stamps.record(&name, inputs, &outputs).map(|()| Some(seconds))
    }
}

fn compare(
    stage: &(impl Stage + ?Sized),
    inputs: &Inputs,
    stamps: &Stamps,
    is_forced: bool,
) -> Result<Option<String>> {
    if is_forced {
        return Ok(Some("that was asked for".into()));
    }
    stamps.why_stale(&stage.name(), inputs, &stage.writes())
}

/// Fails if a file or table no longer has the contents that the stage is to be stamped with.
fn check_unchanged(reads: &[(String, PathBuf)], inputs: &Inputs) -> Result<()> {
    for (name, path) in reads.iter().filter(|(_, path)| path.is_dir() || is_rereadable(path)) {
        if inputs.get(name) != Some(&contents(path)?) {
            return Err(changed_while_read(path.display()));
        }
    }
    Ok(())
}

pub fn contents(path: &Path) -> Result<Value> {
    if path.is_dir() {
        return Ok(json!(Manifest::read_published(path)?.contents()));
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
