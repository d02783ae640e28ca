//! The stage that translates the test set and reports on it.

use std::path::PathBuf;

use anyhow::Result;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::stage::Stage;
use super::stamps::Inputs;
use super::{Places, tune};
use crate::corpus::Side;
use crate::decode::{Config, Decoder, Usage};
use crate::learn::TuningSet;
use crate::output::Output;
use crate::progress;
use crate::report::{Report, TestReport};

/// How many translations are shown as well as written.
const SHOWN: usize = 3;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TestSection {
    source: PathBuf,
    /// Hiero and fuzzy grammars do not read these.
    source_trees: Option<PathBuf>,
    references: Vec<PathBuf>,
}

pub struct TestStage<'a> {
    models: Vec<(String, PathBuf)>,
    section: &'a TestSection,
    set: TuningSet,
    places: &'a Places,
}

impl<'a> TestStage<'a> {
    pub fn new(config: &Config, section: &'a TestSection, places: &'a Places) -> Result<Self> {
        section
            .source_trees
            .iter()
            .try_for_each(|path| crate::corpus::check_readable(&places.folder.join(path)))?;
        let set = places.read_set(&section.source, &section.references)?;
        Ok(Self { models: tune::models(config, places), section, set, places })
    }
}

impl Stage for TestStage<'_> {
    fn name(&self) -> String {
        "test".into()
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        let tuned =
            [tune::CONFIG, tune::HISTORY].map(|name| (name.into(), self.places.work.join(name)));
        let set = self.places.set_files(&self.section.source, &self.section.references);
        self.models.iter().cloned().chain(tuned).chain(set).collect()
    }

    fn settings(&self) -> Value {
        json!({})
    }

    fn writes(&self) -> Vec<PathBuf> {
        ["test.out", "report.json", "report.html"].map(|name| self.places.work.join(name)).into()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        let (Places { work, resources, .. }, outputs) = (self.places, self.writes());
        let decoder = Decoder::load(&Config::read(&work.join(tune::CONFIG))?, resources.memory())?;
        let (translations, score) = self.set.translate(&decoder, resources.threads())?;
        let (mut text, mut usage) = (String::new(), Usage::default());
        for translation in translations {
            text += &(translation.words.join(" ") + "\n");
            usage.absorb(translation.usage);
        }
        for (source, translation) in self.set.sources().zip(text.lines()).take(SHOWN) {
            progress::note(format_args!("{source}\n  -> {translation}"));
        }
        progress::note(format_args!("{score}; see {}", outputs[2].display()));
        Output::save(Some(&outputs[0]), text)?;
        let [source_usage, target_usage] = Side::BOTH.map(|side| usage.summary(side));
        let tune = serde_json::from_slice(&std::fs::read(work.join(tune::HISTORY))?)?;
        Report { tune, test: TestReport { score, source_usage, target_usage } }
            .save(&outputs[1], &outputs[2])
    }
}
