//! Reads the results of finished runs from their work folders, to compare them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{test, tune};
use crate::decode::{CompiledFile, Config, GrammarFile, GrammarFormat};
use crate::report::{Comparison, TableFormat, TestKey, TestedSystem, TuneReport};
use crate::support::disk::read_if_present;
use crate::support::output::Output;
use crate::support::resources::Resources;
use crate::table::Table;

/// The file that lists an experiment's systems.
pub const EXPERIMENT: &str = "experiment.json";
const VERSION: u32 = 1;

#[derive(clap::Args)]
pub struct CompareOptions {
    /// The work folders of experiments, or of single pipelines
    #[arg(required = true, value_name = "WORK")]
    folders: Vec<PathBuf>,
    /// The system that all the others are tested against [default: as each experiment says, or else the first]
    #[arg(long, value_name = "NAME")]
    baseline: Option<String>,
    /// How the table is written
    #[arg(long, default_value = "markdown")]
    format: TableFormat,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Listing {
    version: u32,
    pub systems: Vec<System>,
}

#[derive(Serialize, Deserialize)]
pub struct System {
    pub name: String,
    pub baseline: Option<String>,
    /// The work folder of each seed.
    pub runs: Vec<PathBuf>,
}

impl Listing {
    pub fn of(systems: Vec<System>) -> Self {
        Self { version: VERSION, systems }
    }

    /// Makes a work folder that of a single pipeline again.
    pub fn remove(work: &Path) -> Result<()> {
        let path = work.join(EXPERIMENT);
        if path.exists() { std::fs::remove_file(&path) } else { Ok(()) }
            .with_context(|| format!("cannot delete {}", path.display()))
    }

    pub fn save(&self, work: &Path) -> Result<()> {
        Output::save(Some(&work.join(EXPERIMENT)), serde_json::to_string_pretty(self)? + "\n")
    }
}

fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let parse = |bytes: Vec<u8>| serde_json::from_slice(&bytes);
    let again = || {
        format!(
            "{} is damaged, or an earlier release wrote it; delete it, and run the pipeline again",
            path.display()
        )
    };
    read_if_present(path)?.map(parse).transpose().with_context(again)
}

impl CompareOptions {
    pub fn run(&self) -> Result<()> {
        let mut all = Vec::new();
        for folder in &self.folders {
            all.extend(systems_in(folder, self.folders.len() > 1)?);
        }
        ensure!(
            !all.is_empty(),
            "no system was tested; add [test] to the pipeline, and run it to its end"
        );
        let names = Vec::from_iter(all.iter().map(|system| system.name.clone()));
        let baseline = self.baseline.as_ref().unwrap_or(&names[0]);
        ensure!(
            names.contains(baseline),
            "there is no system \"{baseline}\"; the systems are {}",
            names.join(", ")
        );
        for system in all.iter_mut().filter(|it| {
            self.baseline.is_some() || (it.baseline.is_none() && self.folders.len() > 1)
        }) {
            system.baseline = Some(baseline.clone()).filter(|other| *other != system.name);
        }
        let format = if self.json { TableFormat::Json } else { self.format };
        Output::save(None, systems(&all, Path::new(""))?.write(format)?)
    }
}

/// The systems of a work folder, with whole paths. `is_one_of_many` adds the folder to an experiment's names.
fn systems_in(folder: &Path, is_one_of_many: bool) -> Result<Vec<System>> {
    let own_name =
        folder.display().to_string().trim_end_matches('/').trim_end_matches(".work").to_owned();
    let Some(Listing { version, systems }) = read_json(&folder.join(EXPERIMENT))? else {
        return Ok(vec![System { name: own_name, baseline: None, runs: vec![folder.into()] }]);
    };
    ensure!(
        version <= VERSION,
        "{} has format version {version}; upgrade treegraft",
        folder.join(EXPERIMENT).display()
    );
    let named = |name: String| if is_one_of_many { format!("{own_name}/{name}") } else { name };
    let placed = |System { name, baseline, runs }| System {
        name: named(name),
        baseline: baseline.map(named),
        runs: runs.iter().map(|run| folder.join(run)).collect(),
    };
    Ok(systems.into_iter().map(placed).collect())
}

/// The systems' runs are relative to `folder`.
pub fn systems(systems: &[System], folder: &Path) -> Result<Comparison> {
    let mut tested = Vec::new();
    for system in systems {
        let runs = Vec::from_iter(system.runs.iter().map(|run| folder.join(run)));
        let first =
            runs.first().with_context(|| format!("{} has no runs; run it again", system.name))?;
        for set in test::sets_in(first)? {
            tested.push(read_system(system, &runs, set)?);
        }
    }
    Comparison::of(&tested)
}

fn count_rules(file: &GrammarFile) -> Result<u64> {
    match file.format {
        GrammarFormat::Table => {
            Table::open(&file.path)?.count_rules(Resources::default().threads())
        }
        _ => Ok(CompiledFile::of(file, false)?.header.rules),
    }
}

fn read_system(system: &System, runs: &[PathBuf], set: Option<String>) -> Result<TestedSystem> {
    let config = Config::read(&runs[0].join(tune::CONFIG))?;
    let (mut translations, mut tuning_scores, mut key) = (Vec::new(), Vec::new(), None::<TestKey>);
    for run in runs {
        test::check_current(run, set.as_deref())?;
        let [text, figures] = test::files(set.as_deref()).map(|name| run.join(name));
        let own = read_json(&figures)?
            .with_context(|| format!("{} is missing; run the pipeline again", figures.display()))?;
        let key = key.get_or_insert_with(|| Clone::clone(&own));
        let lines = std::fs::read_to_string(&text)
            .with_context(|| format!("cannot read {}", text.display()))?;
        let mut lines = Vec::from_iter(lines.split_terminator('\n').map(String::from));
        // Blank lines at the end of a set are not scored.
        while !key.fits(&lines) && lines.pop_if(|line| line.is_empty()).is_some() {}
        ensure!(
            own == *key && key.fits(&lines),
            "{} is not of the same sentences as its system's other results; run the pipeline again",
            text.display()
        );
        translations.push(lines);
        let history: Option<TuneReport> = read_json(&run.join(tune::HISTORY))?.flatten();
        tuning_scores.extend(history.and_then(|it| Some(it.iterations.get(it.best)?.bleu)));
    }
    let (name, baseline) = (system.name.clone(), system.baseline.clone());
    let (rules, key) =
        (config.grammar.first().map_or(Ok(0), count_rules)?, key.expect("it has a run"));
    Ok(TestedSystem { name, baseline, set, rules, tuning_scores, key, translations })
}
