//! The JSON Schemas of the files that users write and read, generated from their types.

use anyhow::Result;
use schemars::schema_for;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Kind {
    /// A pipeline file
    Pipeline,
    /// A cluster file
    Cluster,
    /// The decoder's configuration
    Decoder,
    /// A table's manifest.json
    Manifest,
    /// One line of a jsonl export
    Rule,
    /// What --profile writes
    Profile,
}

impl Kind {
    pub fn text(self) -> Result<String> {
        let schema = match self {
            Self::Pipeline => schema_for!(crate::pipeline::Pipeline),
            Self::Cluster => schema_for!(crate::engine::Cluster),
            Self::Decoder => schema_for!(crate::decode::Config),
            Self::Manifest => schema_for!(crate::table::Manifest),
            Self::Profile => schema_for!(crate::engine::Profile),
            Self::Rule => crate::export::rule_schema(),
        };
        Ok(serde_json::to_string_pretty(&schema)? + "\n")
    }
}
