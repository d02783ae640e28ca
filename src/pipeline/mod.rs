//! Runs the stages that a pipeline file describes, skipping those whose results are current.
//!
//! `Pipeline::stages` lists the stages in order. Each leaves a stamp of what it read and wrote, except
//! that the table knows for itself whether it is current.

mod classify;
mod export;
mod extract;
mod file;
mod lm;
mod prepare;
mod report;
mod set;
mod stage;
mod stamps;
mod test;
mod tune;

pub use file::Pipeline;
pub use prepare::warn_of_raw_filter;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::engine::Placement;
use crate::jobs::extract::RunOptions;
use crate::support::config;
use crate::support::lock::Locked;
use crate::support::output::{Output, check_spares};
use crate::support::paths::{check_outside_tables, resolve};
use crate::support::progress;
use crate::support::resources::Resources;
use prepare::Preparation;
use stage::Stage;
use stamps::Stamps;

/// The table's folder in the work folder.
const TABLE: &str = "table";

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
    /// export[:FILE], lm[:N], selection, reordering, tune, test, report or all. Can be repeated
    #[arg(long, value_name = "STAGE")]
    force: Vec<String>,
    #[command(flatten)]
    pub run: RunOptions,
}

impl PipelineOptions {
    pub fn of(pipeline: PathBuf, run: RunOptions) -> Self {
        Self { pipeline, work: None, dry_run: false, force: Vec::new(), run }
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
}

impl Places {
    fn table(&self) -> PathBuf {
        self.work.join(TABLE)
    }
}

struct Run<'a> {
    options: &'a PipelineOptions,
    stages: Vec<Box<dyn Stage + 'a>>,
    places: &'a Places,
}

pub fn run(options: &PipelineOptions) -> Result<()> {
    let path = &options.pipeline;
    let pipeline: Pipeline = config::read(path)?;
    let mut places = Places {
        folder: path.parent().unwrap_or(Path::new("")).into(),
        work: options.work.clone().unwrap_or_else(|| path.with_extension("work")),
        resources: options.run.resources.clone(),
        prepared: None,
    };
    if options.dry_run && options.run.profile.profile.is_some() {
        progress::warn_ignored("--profile", "--dry-run runs nothing");
    }
    let in_file = || format!("in {}", path.display());
    places.prepared = pipeline.preparation(&places).with_context(in_file)?;
    let mut request = pipeline.request(&places, &options.run).with_context(in_file)?;
    request.options.rebuild |= options.forces(extract::NAME);
    let stages = pipeline.stages(&request, options, &places).with_context(in_file)?;
    let run = Run { options, stages, places: &places };
    run.check()?;
    if options.dry_run { Output::save(None, run.forecast()?) } else { run.run() }
}

impl Run<'_> {
    /// Finds what would otherwise go wrong hours in.
    fn check(&self) -> Result<()> {
        Placement::new(&self.places.resources)?.check_launchers()?;
        check_outside_tables(&self.places.work)?;
        self.check_files()?;
        self.check_forced()
    }

    /// Fails on a missing input, or a stage that would overwrite an input or another stage's result.
    fn check_files(&self) -> Result<()> {
        let own = [stamps::FILE, report::TIMES, LOCK];
        let mut written = HashSet::from(own.map(|name| self.places.work.join(name)));
        // A corpus of a thousand files has several times as many prepared ones, so each is resolved once.
        let mut resolved: HashSet<_> = written.iter().map(|path| resolve(path)).collect();
        let mut given = vec![self.options.pipeline.clone()];
        for stage in &self.stages {
            let reads = stage.reads().into_iter().map(|read| read.1);
            given.extend(reads.filter(|path| !written.contains(path) && !path.is_dir()));
            for path in stage.writes() {
                let real = resolve(&path);
                ensure!(
                    !real.ancestors().any(|above| resolved.contains(above)),
                    "two stages would both write {}; give an export another `output` or `glue`",
                    path.display()
                );
                resolved.insert(real);
                written.insert(path);
            }
            stage.check_places()?;
        }
        given.iter().try_for_each(|path| crate::corpus::check_readable(path))?;
        let given: HashSet<_> = given.iter().map(|path| resolve(path)).collect();
        let mut written = Vec::from_iter(written);
        written.sort();
        written
            .iter()
            .try_for_each(|path| check_spares(path, given.get(&resolve(path)).map(|it| &**it)))
    }

    fn check_forced(&self) -> Result<()> {
        let names: Vec<_> = self.stages.iter().map(|stage| stage.name()).collect();
        for pattern in &self.options.force {
            let is_known = names.iter().any(|name| covers(pattern, name));
            ensure!(
                is_known,
                "--force {pattern} names no stage; the stages are {}",
                names.join(", ")
            );
        }
        Ok(())
    }

    fn forecast(&self) -> Result<String> {
        let line = |stage: &str, why: &Option<String>| match why {
            Some(why) => format!("{stage}: would run: {why}\n"),
            None => format!("{stage}: up to date\n"),
        };
        let stamps = Stamps::read(&self.places.work)?;
        // The files that will be written, each with its stage.
        let (mut text, mut pending) = (String::new(), Vec::<(PathBuf, String)>::new());
        for stage in &self.stages {
            let reads: HashSet<_> = stage.reads().into_iter().map(|read| read.1).collect();
            let why = match pending.iter().find(|(path, _)| reads.contains(path)) {
                Some((_, earlier)) => Some(format!("it depends on {earlier}")),
                None if stage.name() == report::NAME && !pending.is_empty() => {
                    Some("it depends on the stages before it".into())
                }
                None => stage.why_stale(&stamps, self.options.forces(&stage.name()))?,
            };
            text += &line(&stage.name(), &why);
            pending
                .extend(why.iter().flat_map(|_| stage.writes()).map(|path| (path, stage.name())));
        }
        Ok(text)
    }

    fn run(&self) -> Result<()> {
        let work = &self.places.work;
        std::fs::create_dir_all(work).with_context(|| format!("cannot make {}", work.display()))?;
        // The stamps are read under the lock, since another run may be changing them until then.
        let _lock = Locked::folder(work, LOCK)?;
        let mut stamps = Stamps::read(work)?;
        for stage in &self.stages {
            let name = stage.name();
            if let Some(seconds) = stage.update(&mut stamps, self.options.forces(&name))? {
                report::record_time(work, &name, seconds)?;
            }
        }
        Ok(())
    }
}
