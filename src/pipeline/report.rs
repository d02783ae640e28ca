//! The last stage, which gathers the others' figures into the report.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde_json::{Value, json};

use super::classify::{REORDERING, SELECTION, figures};
use super::stage::Stage;
use super::stamps::Inputs;
use super::{Places, extract, prepare, test, tune};
use crate::decode::Config;
use crate::jobs::extract::Request;
use crate::jobs::{census, shapes};
use crate::report::{GraphPicture, Report, Setup, Statistics, Training};
use crate::support::fingerprint::is_rereadable;
use crate::support::output::Output;
use crate::support::progress;
use crate::table::Table;

pub const NAME: &str = "report";
pub const TIMES: &str = "times.json";

fn read_times(work: &Path) -> serde_json::Map<String, Value> {
    std::fs::read(work.join(TIMES))
        .ok()
        .and_then(|bytes| serde_json::from_slice(&bytes).ok())
        .unwrap_or_default()
}

/// Notes how long a stage took.
pub fn record_time(work: &Path, stage: &str, seconds: f64) -> Result<()> {
    let mut times = read_times(work);
    times.insert(stage.into(), json!(seconds));
    Output::save(Some(&work.join(TIMES)), json!(times).to_string())
}

pub struct ReportStage<'a> {
    /// Absent if the pipeline builds no table.
    pub request: Option<&'a Request>,
    pub places: &'a Places,
    /// The names of the stages before it.
    pub stages: Vec<String>,
    /// The tuner's settings, or null.
    pub tuning: Value,
}

impl ReportStage<'_> {
    /// The figures of tokenising, tuning, selection and reordering, where the pipeline has those.
    fn parts(&self) -> [Option<PathBuf>; 4] {
        let files = [
            (prepare::TOKENISE, prepare::FIGURES.into()),
            ("tune", tune::HISTORY.into()),
            (SELECTION, figures(SELECTION)),
            (REORDERING, figures(REORDERING)),
        ];
        files.map(|(stage, file): (_, PathBuf)| {
            self.stages.iter().any(|it| it == stage).then(|| self.places.work.join(file))
        })
    }

    /// The figures of each test set.
    fn tests(&self) -> impl Iterator<Item = PathBuf> {
        let sets = self.stages.iter().filter_map(|stage| test::set_of(stage));
        sets.map(|set| self.places.work.join(&test::files(set)[1]))
    }

    fn setup(&self) -> Result<Setup> {
        let path =
            self.stages.contains(&"tune".into()).then(|| self.places.work.join(tune::CONFIG));
        let config = path.map(|path| Config::read(&path)).transpose()?;
        let (decoder, weights) = config.map(|config| (config.decoder, config.weights)).unzip();
        Ok(Setup {
            version: env!("CARGO_PKG_VERSION"),
            limits: self.request.map(|it| it.grammar.limits_in_force()).unwrap_or_default(),
            tuning: self.tuning.clone(),
            decoder,
            weights: Setup::shown_weights(weights.unwrap_or_default()),
        })
    }

    fn training(&self, request: &Request) -> Result<Training> {
        let (places @ Places { resources, work, .. }, files) =
            (self.places, &request.corpora[0].files);
        let scored = places.is_scored.then(|| Table::open(&places.rules())).transpose()?;
        let table = Table::open(&places.table())?;
        let (vocabulary, is_rereadable) =
            (table.vocabulary()?, files.paths().all(|file| is_rereadable(file.1)));
        let census =
            is_rereadable.then(|| census::take_unjudged(files, request.input, resources, work));
        Ok(Training {
            table: Statistics::of(&table, &vocabulary),
            scored: scored.map(|scored| Statistics::of(&scored, &vocabulary)),
            rules: shapes::count(&places.table(), &table, resources)?,
            census: census.transpose()?,
            graph: self.graph(),
        })
    }

    fn times(&self) -> Vec<(String, f64)> {
        let times = read_times(&self.places.work);
        self.stages
            .iter()
            .filter_map(|stage| Some((stage.clone(), times.get(stage)?.as_f64()?)))
            .collect()
    }

    /// A work folder may have no profile, if its table was made elsewhere or by an earlier release.
    fn graph(&self) -> Option<GraphPicture> {
        let json = std::fs::read(self.places.work.join(extract::PROFILE)).ok()?;
        Some(GraphPicture::of(&serde_json::from_slice(&json).ok()?))
    }
}

impl Stage for ReportStage<'_> {
    fn name(&self) -> String {
        NAME.into()
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        let named =
            |path: PathBuf| (path.file_name().unwrap_or_default().display().to_string(), path);
        self.parts()
            .into_iter()
            .flatten()
            .chain(self.tests())
            .map(named)
            .chain(self.request.map(|_| ("the table".into(), self.places.rules())))
            .collect()
    }

    fn settings(&self) -> Value {
        json!({ "the stages' times": format!("{:?}", self.times()) })
    }

    fn writes(&self) -> Vec<PathBuf> {
        ["report.json", "report.html"].map(|name| self.places.work.join(name)).into()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        let read = |path: Option<PathBuf>| {
            path.map_or(anyhow::Ok(Value::Null), |path| {
                Ok(serde_json::from_slice(&std::fs::read(path)?)?)
            })
        };
        let [prepare, tune, selection, reordering] = self.parts().map(read);
        let mut tests = self.tests().map(|path| read(Some(path))).collect::<Result<Vec<_>>>()?;
        tests
            .iter_mut()
            .filter_map(Value::as_object_mut)
            .for_each(|test| _ = test.remove("references"));
        let outputs = self.writes();
        let report = Report {
            setup: self.setup()?,
            prepare: prepare?,
            tune: tune?,
            test: tests.first().cloned().unwrap_or_default(),
            tests,
            selection: selection?,
            reordering: reordering?,
            training: self.request.map(|request| self.training(request)).transpose()?,
            times: self.times(),
        };
        report.save(&outputs[0], &outputs[1])?;
        progress::note(format_args!("see {}", outputs[1].display()));
        Ok(())
    }
}
