//! The `--profile` flag of the commands that run a graph.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::engine::Profile;
use crate::support::output::{Output, check_spares};

#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
pub struct ProfileOption {
    /// Write the dataflow graph that ran, with each operator's time on each worker, as JSON
    #[arg(long, value_name = "FILE")]
    pub profile: Option<PathBuf>,
}

/// Where a profile is to go, if anywhere.
pub struct ProfileFile(Option<Output>);

impl ProfileOption {
    /// Opens the file before the job runs, so that a bad path costs no time.
    pub fn create<'a>(&self, inputs: impl IntoIterator<Item = &'a Path>) -> Result<ProfileFile> {
        let Some(path) = &self.profile else { return Ok(ProfileFile(None)) };
        check_spares(path, inputs)?;
        Ok(ProfileFile(Some(Output::create(Some(path))?)))
    }
}

impl ProfileFile {
    pub fn write(self, profile: &Profile) -> Result<()> {
        let Some(mut output) = self.0 else { return Ok(()) };
        output.write(&mut profile.to_json()?.into())?;
        output.finish()
    }
}
