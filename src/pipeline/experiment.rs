//! Runs every variant and seed of an experiment, each in a work folder of its own, and compares them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::compare::{self, Listing, System};
use super::run::Run;
use super::sharing::Shared;
use super::variants::Variant;
use super::{LOCK, PipelineOptions, Planned, TABLE, checked, report};
use crate::support::lock::Locked;
use crate::support::output::Output;
use crate::support::paths::resolve;
use crate::support::progress;

/// A run's work folder, within the experiment's.
fn folder_of(variant: &Variant, seed: u64) -> PathBuf {
    Path::new(&variant.name).join(format!("seed{seed}"))
}

/// The work folders of all the runs that an experiment's folder has, whether or not its file still lists them.
pub fn runs_in(work: &Path) -> Vec<PathBuf> {
    let within =
        |folder: &Path| folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let runs = within(work)
        .flat_map(|variant| within(&variant))
        .filter(|run| run.join(LOCK).exists() || run.join(TABLE).is_dir());
    let mut runs = Vec::from_iter(runs);
    runs.sort();
    runs
}

/// Fails if a stage would write outside its run's folder, where the next run would replace the file.
fn check_apart(run: &Run) -> Result<()> {
    let work = resolve(&run.places.work);
    let outside = run
        .stages
        .iter()
        .flat_map(|stage| stage.writes())
        .find(|path| !resolve(path).starts_with(&work));
    let Some(path) = outside else { return Ok(()) };
    bail!(
        "each run of the experiment would write {}; give a path within the work folder",
        path.display()
    )
}

pub fn run(variants: &[Variant], work: &Path, options: &PipelineOptions) -> Result<()> {
    let mut plans = Vec::new();
    for variant in variants {
        for (seed, pipeline) in &variant.pipelines {
            let work = work.join(folder_of(variant, *seed));
            plans.push(Planned::new(pipeline, Some(&variant.name), work, options)?);
        }
    }
    let runs = checked(&plans, options)?;
    runs.iter().try_for_each(check_apart)?;
    if options.dry_run {
        let forecasts = runs
            .iter()
            .map(|run| Ok(format!("# {}\n{}", run.places.work.display(), run.forecast()?)));
        return Output::save(None, forecasts.collect::<Result<String>>()?);
    }
    std::fs::create_dir_all(work).with_context(|| format!("cannot make {}", work.display()))?;
    let (_lock, mut shared) = (Locked::folder(work, LOCK)?, Shared::default());
    // Until every run has ended there is nothing to compare.
    Listing::of(Vec::new()).save(work)?;
    for (number, run) in (1..).zip(&runs) {
        progress::note(format_args!(
            "# {}, run {number} of {}",
            run.places.work.display(),
            runs.len()
        ));
        run.run(Some(&mut shared))?;
    }
    let is_whole =
        runs.iter().all(|run| run.stages.last().is_some_and(|last| last.name() == report::NAME));
    if is_whole { compare_tested(variants, work) } else { Ok(()) }
}

fn compare_tested(variants: &[Variant], work: &Path) -> Result<()> {
    let tested = variants.iter().filter(|variant| variant.pipelines[0].1.has_test());
    let system = |variant: &Variant| System {
        name: variant.name.clone(),
        baseline: variant.baseline.clone(),
        runs: variant.pipelines.iter().map(|(seed, _)| folder_of(variant, *seed)).collect(),
    };
    let listing = Listing::of(tested.map(system).collect());
    for System { name, baseline, .. } in &listing.systems {
        if let Some(baseline) =
            baseline.as_ref().filter(|&it| listing.systems.iter().all(|other| other.name != *it))
        {
            progress::warn(format_args!(
                "{name} is compared with nothing, since {baseline} was not tested"
            ));
        }
    }
    listing.save(work)?;
    if listing.systems.is_empty() {
        return Ok(());
    }
    let comparison = compare::systems(&listing.systems, work)?;
    comparison.save(work)?;
    progress::note(format_args!("{comparison}see {}", work.join("report.html").display()));
    Ok(())
}
