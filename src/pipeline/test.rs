//! The stage that translates the test set and scores it.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use super::set::{Set, with_set};
use super::stage::Stage;
use super::stamps::Inputs;
use super::{Places, tune};
use crate::corpus::Side;
use crate::decode::Config;
use crate::jobs::translate::Decoders;
use crate::learn::{Scores, TreeStyle};
use crate::report::{Sample, TestReport, TestScores};
use crate::support::output::Output;
use crate::support::progress;

/// How many translations are shown as well as written.
const SHOWN: usize = 3;

/// How many go into the report, spread over the set.
const SAMPLES: usize = 10;

pub const FIGURES: &str = "test.json";

with_set! {
    pub struct TestSection {}
}

pub struct TestStage<'a> {
    models: Vec<(String, PathBuf)>,
    set: Set<'a>,
    /// What the preparing of a raw set depends on.
    preparing: Option<Value>,
    places: &'a Places,
}

impl<'a> TestStage<'a> {
    pub fn new(
        config: &Config,
        section: &TestSection,
        style: TreeStyle,
        places: &'a Places,
    ) -> Result<Self> {
        let set = Set::read(section.files(&places.folder), "test", style, places)?;
        let preparing =
            places.prepared.as_ref().map(|it| it.decoder_settings(config)).transpose()?;
        Ok(Self { models: tune::models(config, places), set, preparing, places })
    }
}

impl Stage for TestStage<'_> {
    fn name(&self) -> String {
        "test".into()
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        let tuned =
            [tune::CONFIG, tune::HISTORY].map(|name| (name.into(), self.places.work.join(name)));
        self.models.iter().cloned().chain(tuned).chain(self.set.files()).collect()
    }

    fn settings(&self) -> Value {
        self.set
            .add_options(self.preparing.as_ref().map_or(json!({}), |it| json!({ "[prepare]": it })))
    }

    fn writes(&self) -> Vec<PathBuf> {
        ["test.out", FIGURES].map(|name| self.places.work.join(name)).into()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        let (Places { work, resources, .. }, outputs) = (self.places, self.writes());
        let sentences = self.set.given()?;
        let sources = self.set.for_decoder(sentences.clone())?.sources();
        let decoders = Decoders::load(Config::read(&work.join(tune::CONFIG))?, resources, work)?;
        let (translations, usage) = decoders.best(sources)?;
        let score = match &self.places.prepared {
            Some(it) => TestScores::Raw(
                Scores::of(&translations, &sentences.references(), it.scoring()).into(),
            ),
            None => TestScores::Tokenised(sentences.score(&translations)),
        };
        let text = String::from_iter(translations.iter().map(|it| it.clone() + "\n"));
        let lines: Vec<_> = sentences.lines().zip(text.lines()).collect();
        for ((source, _), translation) in lines.iter().take(SHOWN) {
            progress::note(format_args!("{source}\n  -> {translation}"));
        }
        progress::note(&score);
        let sample =
            |(line, &((source, reference), translation)): (usize, &((&str, &str), &str))| Sample {
                line,
                source: source.into(),
                translation: translation.into(),
                reference: reference.into(),
            };
        let samples =
            (1..).zip(&lines).step_by(lines.len().div_ceil(SAMPLES).max(1)).map(sample).collect();
        let [source_usage, target_usage] = Side::BOTH.map(|side| usage.summary(side));
        Output::save(
            Some(&outputs[1]),
            serde_json::to_vec(&TestReport { score, source_usage, target_usage, samples })?,
        )?;
        Output::save(Some(&outputs[0]), text)
    }
}
