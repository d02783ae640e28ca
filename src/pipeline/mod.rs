//! Runs the stages that a pipeline file describes, skipping those whose results are current.
//!
//! `Pipeline::stages` lists the stages in order. Each leaves a stamp of what it read and wrote, except
//! that a table knows for itself whether it is current. An `experiment` is a pipeline for each of its
//! `variants` and seeds, with `sharing` between them.

mod classify;
mod compare;
mod experiment;
mod export;
mod extract;
mod file;
mod lm;
mod plan;
mod prepare;
mod report;
mod run;
mod score;
mod set;
mod sharing;
mod stage;
mod stamps;
mod system;
mod test;
mod tune;
mod variants;

pub use compare::{CompareOptions, EXPERIMENT};
pub use experiment::runs_in;
pub use file::Pipeline;
pub use prepare::warn_of_raw_filter;
pub use stamps::{FILE as STAMPS, recorded_outputs};

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

use crate::jobs::extract::{Request, RunOptions};
use crate::support::output::Output;
use crate::support::progress;
use crate::support::resources::Resources;
use prepare::Preparation;
use run::Run;
use system::GivenSystem;
use variants::{Contents, VariantOptions};

/// The table's folder in the work folder, and that of the scored table.
const TABLE: &str = "table";
const SCORED: &str = "scored";

/// The file in the work folder that a run locks.
const LOCK: &str = "run.lock";

#[derive(clap::Args)]
pub struct PipelineOptions {
    /// The pipeline's TOML file
    pipeline: PathBuf,
    /// The folder for the results [default: the pipeline's path, ending in .work]
    #[arg(long, value_name = "DIR")]
    work: Option<PathBuf>,
    /// Say which stages would run, and why, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Run a stage even if it is current: tokenise, truecase, lowercase, parse[:SIDE], align, extract,
    /// score, export[:FILE], lm[:N], selection, reordering, tune, test[:NAME], report or all. Can be repeated
    #[arg(long, value_name = "STAGE")]
    force: Vec<String>,
    /// Stop after this stage
    #[arg(long, value_name = "STAGE")]
    until: Option<String>,
    #[command(flatten)]
    variants: VariantOptions,
    #[command(flatten)]
    pub run: RunOptions,
}

impl PipelineOptions {
    pub fn of(pipeline: PathBuf, run: RunOptions) -> Self {
        let (work, dry_run, force, until, variants) = Default::default();
        Self { pipeline, work, dry_run, force, until, variants, run }
    }

    fn forces(&self, stage: &str) -> bool {
        self.force.iter().any(|pattern| covers(pattern, stage))
    }
}

fn covers(pattern: &str, stage: &str) -> bool {
    pattern == "all" || pattern == stage || stage.split(':').next() == Some(pattern)
}

/// Where a pipeline's inputs and results are, and what it may use.
struct Places {
    folder: PathBuf,
    work: PathBuf,
    resources: Resources,
    /// Present if it starts from raw text.
    prepared: Option<Preparation>,
    /// Present if it builds none.
    system: Option<GivenSystem>,
    is_scored: bool,
}

impl Places {
    fn table(&self) -> PathBuf {
        self.work.join(TABLE)
    }

    /// The table that is exported and translated with.
    fn rules(&self) -> PathBuf {
        self.work.join(self.rules_name())
    }

    fn rules_name(&self) -> &'static str {
        if self.is_scored { SCORED } else { TABLE }
    }
}

/// A pipeline, with where it runs and any table that it asks for.
struct Planned<'a> {
    pipeline: &'a Pipeline,
    places: Places,
    request: Option<Request>,
    /// What errors say that they are in.
    name: String,
}

impl<'a> Planned<'a> {
    fn new(
        pipeline: &'a Pipeline,
        variant: Option<&str>,
        work: PathBuf,
        options: &PipelineOptions,
    ) -> Result<Self> {
        let path = &options.pipeline;
        let name = format!(
            "in {}{}",
            path.display(),
            variant.map_or(String::new(), |it| format!(", variant {it}"))
        );
        let mut places = Places {
            folder: path.parent().unwrap_or(Path::new("")).into(),
            work,
            resources: options.run.resources.clone(),
            prepared: None,
            system: None,
            is_scored: pipeline.is_scored(),
        };
        places.system = pipeline.given_system(&places).context(name.clone())?;
        if places.system.is_some() {
            return Ok(Self { pipeline, places, request: None, name });
        }
        places.prepared = pipeline.preparation(&places).context(name.clone())?;
        let mut request = pipeline.request(&places, &options.run).context(name.clone())?;
        request.options.rebuild |= options.forces(extract::NAME);
        Ok(Self { pipeline, places, request: Some(request), name })
    }
}

/// Each pipeline's stages, as far as `--until`, once all are known to be sound.
fn checked<'a>(plans: &'a [Planned], options: &'a PipelineOptions) -> Result<Vec<Run<'a>>> {
    let (mut runs, mut names) = (Vec::new(), Vec::new());
    for Planned { pipeline, places, request, name } in plans {
        let mut stages =
            pipeline.stages(request.as_ref(), options, places).context(name.clone())?;
        let new: Vec<_> =
            stages.iter().map(|stage| stage.name()).filter(|it| !names.contains(it)).collect();
        names.extend(new);
        if let Some(until) = &options.until {
            stages.truncate(
                stages
                    .iter()
                    .rposition(|stage| covers(until, &stage.name()))
                    .map_or(0, |last| last + 1),
            );
        }
        runs.push(Run { options, stages, places });
    }
    runs.iter().try_for_each(Run::check)?;
    let forced = options.force.iter().map(|pattern| ("--force", pattern));
    for (flag, pattern) in forced.chain(options.until.iter().map(|pattern| ("--until", pattern))) {
        let is_known = names.iter().any(|name| covers(pattern, name));
        ensure!(is_known, "{flag} {pattern} names no stage; the stages are {}", names.join(", "));
    }
    Ok(runs)
}

pub fn run(options: &PipelineOptions) -> Result<()> {
    run_file(options).map_err(name_keys)
}

/// The errors of reading a corpus advise flags of `extract`, which in a pipeline are keys.
fn name_keys(error: anyhow::Error) -> anyhow::Error {
    let (text, places) = (
        format!("{error:#}"),
        [("max-length", "[input]"), ("max-bad", "[input]"), ("encoding", "the file's table")],
    );
    let named = places.iter().filter(|(flag, _)| text.contains(&format!("--{flag}")));
    let keys =
        Vec::from_iter(named.map(|(flag, table)| {
            format!("--{flag} is the key {} of {table}", flag.replace('-', "_"))
        }));
    if keys.is_empty() { error } else { anyhow!("{text}\nIn a pipeline, {}.", keys.join(", and ")) }
}

fn run_file(options: &PipelineOptions) -> Result<()> {
    let contents = variants::read(&options.pipeline, &options.variants)?;
    let work = options.work.clone().unwrap_or_else(|| options.pipeline.with_extension("work"));
    if options.dry_run && options.run.profile.profile.is_some() {
        progress::warn_ignored("--profile", "--dry-run runs nothing");
    }
    match contents {
        Contents::Experiment(variants) => experiment::run(&variants, &work, options),
        Contents::Single(pipeline) => {
            let plans = [Planned::new(&pipeline, None, work, options)?];
            let run = checked(&plans, options)?.remove(0);
            if options.dry_run {
                return Output::save(None, run.forecast()?);
            }
            compare::Listing::remove(&run.places.work)?;
            run.run(None)
        }
    }
}
