//! Remembers what each stage last read and wrote, and so tells which stages are stale.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::support::disk::read_if_present;
use crate::support::fingerprint::Fingerprint;
use crate::support::output::Output;

pub const FILE: &str = "stages.json";
const VERSION: u32 = 1;

/// What a stage's results depend on, each under the name that messages use for it.
pub type Inputs = BTreeMap<String, Value>;

#[derive(Serialize, Deserialize)]
struct Stamp {
    inputs: Inputs,
    outputs: Vec<Option<Fingerprint>>,
}

#[derive(Serialize, Deserialize)]
pub struct Stamps {
    version: u32,
    stages: BTreeMap<String, Stamp>,
    #[serde(skip)]
    path: PathBuf,
}

impl Stamps {
    /// A record that is missing or damaged only means that the stages run again.
    pub fn read(work: &Path) -> Result<Self> {
        let path = work.join(FILE);
        let stored = read_if_present(&path)?.and_then(|bytes| serde_json::from_slice(&bytes).ok());
        let stages =
            stored.filter(|stored: &Self| stored.version == VERSION).map(|stored| stored.stages);
        Ok(Self { version: VERSION, stages: stages.unwrap_or_default(), path })
    }

    pub fn why_stale(
        &self,
        stage: &str,
        inputs: &Inputs,
        outputs: &[PathBuf],
    ) -> Result<Option<String>> {
        let Some(stamp) = self.stages.get(stage) else {
            return Ok(Some("it has not run yet".into()));
        };
        let changed = inputs.iter().filter(|&(name, value)| stamp.inputs.get(name) != Some(value));
        let dropped = stamp.inputs.iter().filter(|(name, _)| !inputs.contains_key(*name));
        let changed: Vec<_> = changed.chain(dropped).map(|(name, _)| name.as_str()).collect();
        if !changed.is_empty() {
            return Ok(Some(format!("{} changed", changed.join(", "))));
        }
        for (index, path) in outputs.iter().enumerate() {
            let now = Fingerprint::of(path, &[])?;
            if now.is_none() || stamp.outputs.get(index) != Some(&now) {
                return Ok(Some(format!("{} is missing or was changed", path.display())));
            }
        }
        Ok(None)
    }

    /// What a stage's input of some name was, when the stage last ran.
    pub fn input_of(&self, stage: &str, name: &str) -> Option<&Value> {
        self.stages.get(stage)?.inputs.get(name)
    }

    pub fn record(&mut self, stage: &str, inputs: Inputs, outputs: &[PathBuf]) -> Result<()> {
        let outputs =
            outputs.iter().map(|path| Fingerprint::of(path, &[])).collect::<Result<_>>()?;
        self.stages.insert(stage.into(), Stamp { inputs, outputs });
        Output::save(Some(&self.path), serde_json::to_string_pretty(self)?)
    }
}

/// The files that a work folder's stages wrote. Unlike [`Stamps::read`], it fails if the record is damaged.
pub fn recorded_outputs(work: &Path) -> Result<Vec<Fingerprint>> {
    let path = work.join(FILE);
    let Some(bytes) = read_if_present(&path)? else { return Ok(Vec::new()) };
    let Stamps { stages, .. } =
        serde_json::from_slice(&bytes).with_context(|| format!("{} is damaged", path.display()))?;
    Ok(stages.into_values().flat_map(|stamp| stamp.outputs).flatten().collect())
}
