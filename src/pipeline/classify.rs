//! The stages that train rule selection and reordering.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Places;
use super::stage::{Stage, numbered};
use super::stamps::Inputs;
use crate::classify::ExampleOptions;
use crate::corpus::{Column, Side};
use crate::jobs::classify::{SelectionOptions, train_reordering, train_selection};
use crate::jobs::extract::Request;
use crate::support::output::Output;
use crate::support::paths::check_outside_tables;

/// Each stage's name. Its model and its figures are named after it.
pub const SELECTION: &str = "selection";
pub const REORDERING: &str = "reordering";

pub fn model(stage: &str) -> PathBuf {
    format!("{stage}.model").into()
}

pub fn figures(stage: &str) -> PathBuf {
    format!("{stage}.json").into()
}

/// Rule selection (Braune et al. 2015), for hiero, fuzzy and ghkm. It needs source trees.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SelectionSection {
    /// The most passes over the examples [default: 5]
    epochs: Option<NonZeroUsize>,
    /// Learn from a random sample of this many pairs [default: all]
    max_pairs: Option<NonZeroUsize>,
    /// Take a pair's own counts out of the table while making its examples [default: true]
    leave_one_out: Option<bool>,
    /// Also write the training examples here, in Vowpal Wabbit's csoaa_ldf format.
    examples: Option<PathBuf>,
    /// The same for the held-out examples.
    held_out_examples: Option<PathBuf>,
}

pub struct ClassifierStage<'a> {
    /// Absent for reordering.
    selection: Option<SelectionOptions>,
    request: &'a Request,
    places: &'a Places,
}

impl<'a> ClassifierStage<'a> {
    pub fn reordering(request: &'a Request, places: &'a Places) -> Self {
        Self { selection: None, request, places }
    }

    pub fn selection(
        section: &SelectionSection,
        top: usize,
        request: &'a Request,
        places: &'a Places,
    ) -> Result<Self> {
        for (number, corpus) in (1..).zip(&request.corpora) {
            ensure!(
                [Column::Trees(Side::Source), Column::Both].iter().any(|&it| corpus.files.has(it)),
                "rule selection reads source trees; give corpus {number} a `source_trees`"
            );
        }
        let options = SelectionOptions {
            examples: ExampleOptions { top, leaves_one_out: section.leave_one_out.unwrap_or(true) },
            epochs: section.epochs.map_or(5, usize::from),
            max_pairs: section.max_pairs.map_or(usize::MAX, usize::from),
            example_files: [&section.examples, &section.held_out_examples]
                .map(|it| Some(places.work.join(it.as_ref()?))),
        };
        Ok(Self { selection: Some(options), request, places })
    }
}

impl Stage for ClassifierStage<'_> {
    fn name(&self) -> String {
        if self.selection.is_some() { SELECTION } else { REORDERING }.into()
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        let files = Vec::from_iter(self.request.paths().map(Path::to_owned));
        let table = self.selection.as_ref().map(|_| ("the table".into(), self.places.table()));
        table.into_iter().chain(numbered("corpus file", &files)).collect()
    }

    fn settings(&self) -> Value {
        let options = self
            .selection
            .as_ref()
            .map(|it| (it.examples.top, it.epochs, it.max_pairs, it.examples.leaves_one_out));
        let corpora: Vec<_> =
            self.request.corpora.iter().map(|corpus| corpus.files.identity()).collect();
        json!({ "[selection]": options, "[input]": self.request.input, "the corpora's options": corpora })
    }

    fn writes(&self) -> Vec<PathBuf> {
        let own =
            [model(&self.name()), figures(&self.name())].map(|name| self.places.work.join(name));
        own.into_iter()
            .chain(self.selection.iter().flat_map(|it| it.example_files.clone()).flatten())
            .collect()
    }

    fn check_places(&self) -> Result<()> {
        self.writes().iter().try_for_each(|path| check_outside_tables(path))
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        let outputs = self.writes();
        let figures = match &self.selection {
            Some(options) => json!(train_selection(self.request, options, &outputs[0])?),
            None => json!(train_reordering(self.request, &outputs[0])?),
        };
        Output::save(Some(&outputs[1]), format!("{figures:#}\n"))
    }
}
