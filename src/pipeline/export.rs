//! The stage that writes one export.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde_json::Value;

use super::Places;
use super::stage::{Stage, without};
use super::stamps::Inputs;
use crate::export::{self, ExportOptions};

pub struct ExportStage<'a> {
    places: &'a Places,
    /// The output as the pipeline names it.
    file: PathBuf,
    options: ExportOptions,
}

impl<'a> ExportStage<'a> {
    pub fn new(given: &ExportOptions, places: &'a Places) -> Result<Self> {
        let under =
            |folder: &Path, path: &Option<PathBuf>| path.as_ref().map(|path| folder.join(path));
        let file = given.output.clone().unwrap_or_else(|| format!("rules.{}", given.format).into());
        let options = ExportOptions {
            output: Some(places.work.join(&file)),
            filter: under(&places.folder, &given.filter),
            glue: under(&places.work, &given.glue),
            lexical_tables: under(&places.work, &given.lexical_tables),
            ..given.clone()
        };
        options.check()?;
        Ok(Self { places, file, options })
    }
}

impl Stage for ExportStage<'_> {
    fn name(&self) -> String {
        format!("export:{}", self.file.display())
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        let filter = self.options.filter.clone().map(|path| ("the filter".into(), path));
        [("the table".into(), self.places.table())].into_iter().chain(filter).collect()
    }

    fn settings(&self) -> Value {
        without(&self.options, &["output", "filter", "glue", "lexical_tables"])
    }

    fn writes(&self) -> Vec<PathBuf> {
        self.options.outputs()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        export::export(&self.places.table(), &self.options, &self.places.resources)
    }
}
