//! The stage that brings the table up to date.
//!
//! It leaves no stamp, since a table records what it has counted, and so can tell what is left to do.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde_json::{Value, json};

use super::Places;
use super::prepare::Preparation;
use super::stage::{Stage, numbered};
use super::stamps::{Inputs, Stamps};
use crate::corpus::Reason;
use crate::jobs::extract::{self, Corpus, Request};
use crate::support::output::Output;
use crate::support::progress;

pub const NAME: &str = "extract";

/// The graph of the last extraction that had anything to do, which the report draws.
pub const PROFILE: &str = "extract.profile.json";

pub struct ExtractStage<'a> {
    pub request: &'a Request,
    pub places: &'a Places,
}

impl ExtractStage<'_> {
    /// Returns the seconds that it took, unless the table was up to date.
    fn extract(&self) -> Result<Option<f64>> {
        let summary = extract::update(self.request)?;
        let prepared = self.places.prepared.as_ref();
        // Tokenising has reported the pairs that it left blank.
        summary.show_except(|reason, first| {
            let is_prepared = |it: &Preparation| first.starts_with(&*it.path("").to_string_lossy());
            reason == Reason::EmptySide && prepared.is_some_and(is_prepared)
        });
        let Some(profile) = summary.profile() else { return Ok(None) };
        Output::save(Some(&self.places.work.join(PROFILE)), profile.to_json()?)?;
        prepared.map_or(Ok(()), Preparation::warn_of_unlike_corpora)?;
        Ok(Some(summary.seconds()))
    }
}

impl Stage for ExtractStage<'_> {
    fn name(&self) -> String {
        NAME.into()
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        numbered("corpus file", &Vec::from_iter(self.request.paths().map(Path::to_owned))).collect()
    }

    fn settings(&self) -> Value {
        let describe = |Corpus { files, domain }: &Corpus| {
            json!([
                domain,
                files.identity(),
                Vec::from_iter(files.paths().map(|(column, _)| column))
            ])
        };
        let Request { corpora, input, .. } = self.request;
        json!({ "table": self.request.settings(), "input": input, "corpora": Vec::from_iter(corpora.iter().map(describe)) })
    }

    fn writes(&self) -> Vec<PathBuf> {
        vec![self.places.table(), self.places.work.join(PROFILE)]
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        self.extract().map(drop)
    }

    /// Forcing this stage has already made its request one for a rebuild.
    fn why_stale(&self, _: &Stamps, _is_forced: bool) -> Result<Option<String>> {
        extract::why_stale(self.request)
    }

    fn update(&self, _: &mut Stamps, _is_forced: bool) -> Result<Option<f64>> {
        progress::note(format_args!("== {NAME}"));
        self.extract()
    }
}
