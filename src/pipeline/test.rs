//! The stage that translates a test set and scores it.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use super::set::{Set, with_set};
use super::stage::{Stage, contents};
use super::stamps::{Inputs, Stamps};
use super::variants::check_file_names;
use super::{Places, tune};
use crate::corpus::Side;
use crate::decode::Config;
use crate::jobs::translate::Decoders;
use crate::learn::{Scores, Tokenise, TreeStyle};
use crate::report::{Sample, TestKey, TestReport, TestScores};
use crate::support::config;
use crate::support::output::Output;
use crate::support::progress;

/// How many translations are shown as well as written.
const SHOWN: usize = 3;

/// How many go into the report, spread over the set.
const SAMPLES: usize = 10;

const NAME: &str = "test";

with_set! {
    pub struct TestSection {
        /// Tells several sets apart. It goes into the names of the set's stage and files.
        #[serde(skip_serializing)]
        name: Option<String>,
    }
}

/// One test set as a table, or several as an array of tables.
#[derive(JsonSchema)]
#[schemars(untagged)]
pub enum TestSections {
    One(Box<TestSection>),
    Several(Vec<TestSection>),
}

/// Serde's `untagged` would lose the line of a bad key.
impl<'de> Deserialize<'de> for TestSections {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Either;

        impl<'de> Visitor<'de> for Either {
            type Value = TestSections;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a table, or an array of tables")
            }

            fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<TestSections, A::Error> {
                Deserialize::deserialize(MapAccessDeserializer::new(table)).map(TestSections::One)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, tables: A) -> Result<TestSections, A::Error> {
                Deserialize::deserialize(SeqAccessDeserializer::new(tables))
                    .map(TestSections::Several)
            }
        }

        from.deserialize_any(Either)
    }
}

impl TestSections {
    pub fn all(&self) -> &[TestSection] {
        match self {
            Self::One(section) => std::slice::from_ref(section),
            Self::Several(sections) => sections,
        }
    }

    pub fn check(&self) -> Result<()> {
        let names = Vec::from_iter(self.all().iter().filter_map(|section| section.name.as_deref()));
        ensure!(
            self.all().len() <= names.len() + 1,
            "several test sets have no `name`; give each one"
        );
        check_file_names("test set", &names)
    }
}

/// The names of a set's translations and of its figures.
pub fn files(set: Option<&str>) -> [String; 2] {
    ["out", "json"]
        .map(|ending| Vec::from_iter([NAME].into_iter().chain(set).chain([ending])).join("."))
}

fn stage_name(set: Option<&str>) -> String {
    set.map_or(NAME.into(), |name| format!("{NAME}:{name}"))
}

/// The files that a work folder translates with, each with what messages call it.
fn system_files(config: &Config, work: &Path) -> Vec<(String, PathBuf)> {
    let tuned = [tune::CONFIG, tune::HISTORY].map(|name| (name.into(), work.join(name)));
    tune::models(config, work).into_iter().chain(tuned).collect()
}

/// Fails if the system in a work folder has changed since it translated a set.
pub fn check_current(work: &Path, set: Option<&str>) -> Result<()> {
    let (stamps, stage) = (Stamps::read(work)?, stage_name(set));
    for (name, path) in system_files(&config::read(&work.join(tune::CONFIG))?, work) {
        ensure!(
            stamps.input_of(&stage, &name) == Some(&contents(&path)?),
            "{} has changed since the {stage} stage ran; run the pipeline to its end",
            path.display()
        );
    }
    Ok(())
}

/// The name, if any, of the set that a stage tests. Another stage has none.
pub fn set_of(stage: &str) -> Option<Option<&str>> {
    let rest = stage.strip_prefix(NAME)?;
    rest.strip_prefix(':').map(Some).or(rest.is_empty().then_some(None))
}

/// The sets that a work folder's pipeline tested when it last ran to its end.
pub fn sets_in(work: &Path) -> Result<Vec<Option<String>>> {
    #[derive(Deserialize)]
    struct Report {
        tests: Option<Vec<Named>>,
    }
    #[derive(Deserialize)]
    struct Named {
        name: Option<String>,
    }
    let bytes = std::fs::read(work.join("report.json")).unwrap_or_default();
    let tests = serde_json::from_slice(&bytes)
        .ok()
        .and_then(|report: Report| report.tests)
        .filter(|tests| !tests.is_empty());
    let tests = tests.with_context(|| {
        format!("{} has no test results of this release; run a pipeline that has [test] there, with --force test", work.display())
    })?;
    Ok(tests.into_iter().map(|test| test.name).collect())
}

pub struct TestStage<'a> {
    system: Vec<(String, PathBuf)>,
    section: &'a TestSection,
    set: Set<'a>,
    /// What the preparing of a raw set depends on.
    preparing: Option<Value>,
    places: &'a Places,
}

impl<'a> TestStage<'a> {
    pub fn new(
        config: &Config,
        section: &'a TestSection,
        style: TreeStyle,
        places: &'a Places,
    ) -> Result<Self> {
        section.limited(config.clone()).check()?;
        let set = Set::read(section.files(&places.folder), NAME, style, places)?;
        let preparing =
            places.prepared.as_ref().map(|it| it.decoder_settings(config)).transpose()?;
        Ok(Self { system: system_files(config, &places.work), section, set, preparing, places })
    }
}

impl Stage for TestStage<'_> {
    fn name(&self) -> String {
        stage_name(self.section.name.as_deref())
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        self.system.iter().cloned().chain(self.set.files()).collect()
    }

    fn settings(&self) -> Value {
        let mut settings = json!(self.section);
        if let Some(preparing) = &self.preparing {
            settings["[prepare]"] = preparing.clone();
        }
        self.set.add_options(settings)
    }

    fn writes(&self) -> Vec<PathBuf> {
        files(self.section.name.as_deref()).map(|name| self.places.work.join(name)).into()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        let (Places { work, resources, .. }, outputs) = (self.places, self.writes());
        let sentences = self.set.given()?;
        let sources = self.set.for_decoder(sentences.clone())?.sources();
        let config = self.section.limited(Config::read(&work.join(tune::CONFIG))?);
        let decoders = Decoders::load(config, resources, work)?;
        let (translations, usage) = decoders.best(sources)?;
        let scoring = self.places.prepared.as_ref().map(|it| it.scoring());
        let key = TestKey {
            tokenise: scoring.unwrap_or(Tokenise::None),
            references: sentences.references(),
        };
        let score = match scoring {
            Some(tokenise) => {
                TestScores::Raw(Scores::of(&translations, &key.references, tokenise).into())
            }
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
        let (name, unknown) = (self.section.name.clone(), usage.percent_unknown());
        let report = TestReport { name, score, unknown, source_usage, target_usage, samples, key };
        Output::save(Some(&outputs[1]), serde_json::to_vec(&report)?)?;
        // Blank lines at the end of the set are not scored, but another scorer will count them.
        Output::save(
            Some(&outputs[0]),
            text + &"\n".repeat(sentences.source_lines().saturating_sub(translations.len())),
        )
    }
}
