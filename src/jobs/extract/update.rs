//! The launcher's side of an update: lock the table, run the workers, publish.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, bail};

use super::plan::{self, Plan};
use super::summary::{Outcome, Summary};
use super::{ExtractJob, Request};
use crate::corpus::revision::READING_VERSION;
use crate::engine::{Placement, Profile};
use crate::support::progress::{self, Display, Meter};
use crate::support::watch::Watch;
use crate::table::{Manifest, Table, TableFolder};

/// Brings the table up to date with the corpora.
pub fn update(request: &Request) -> Result<Summary> {
    let started = Instant::now();
    request.check()?;
    let mut placement = Placement::new(&request.options.resources)?;
    let folder = TableFolder::lock(&request.table)?;
    if placement.hosts().is_none() {
        placement.resources.scratch.get_or_insert_with(|| folder.path.clone());
    }
    let profile_file = request.options.profile.create(request.paths())?;
    let watch = Watch::start(request.paths());
    let files = plan::fingerprints(request)?;
    let plan = Plan::new(request, files.as_deref())?;
    progress::note(plan.reason().as_deref().unwrap_or("the table is up to date"));
    folder.sweep()?;
    if let Plan::Keep(manifest) = plan {
        Table::open_as(&request.table, &manifest)?;
        folder.tidy()?;
        let outcome = Outcome {
            manifest,
            loads: Vec::new(),
            warnings: Vec::new(),
            profile: Profile::default(),
        };
        profile_file.write(&outcome.profile)?;
        return Ok(Summary::new(request, outcome, true, String::new(), started));
    }

    let base = plan.base();
    let is_update = base.is_some();
    let meter = Arc::new(Meter::default());
    let _display = Display::start(&meter);
    // The error that stopped the job matters more than one in tidying up.
    let mut outcome = watch
        .during(|| run(request, base, &placement, &folder, &meter, &watch))
        .and_then(|outcome| plan::check_unchanged(request, files.as_deref()).map(|()| outcome))
        .and_then(|outcome| check_skipped(&outcome.manifest, request).map(|()| outcome))
        .inspect_err(|_| drop(folder.sweep()))?;
    outcome.manifest.corpus.as_mut().expect("it was just checked").files = files;
    // The plan found no line of the corpus that an earlier release read differently.
    outcome.manifest.reading = READING_VERSION;
    folder.publish(&outcome.manifest)?;
    profile_file.write(&outcome.profile)?;
    Ok(Summary::new(request, outcome, is_update, meter.times(), started))
}

/// Only once the job has run is it known which pairs have too many rules.
fn check_skipped(manifest: &Manifest, request: &Request) -> Result<()> {
    let corpus = manifest.corpus.as_ref().context("the workers counted no corpus")?;
    if corpus.skipped.total() == corpus.pairs
        && matches!(TableFolder::published(&request.table), Ok(Some(_)))
    {
        bail!("every pair was skipped ({}), so the table is left as it was", corpus.skipped);
    }
    corpus.skipped.check(corpus.pairs, request.input.max_bad)
}

fn run(
    request: &Request,
    base: Option<Manifest>,
    placement: &Placement,
    folder: &TableFolder,
    meter: &Arc<Meter>,
    watch: &Watch,
) -> Result<Outcome> {
    let corpora = request.corpora.iter().enumerate();
    let parts: Vec<_> = corpora.flat_map(|(index, corpus)| corpus.files.parts(index)).collect();
    let base = RefCell::new(base);
    // After the loss of a host, the job goes on from the last checkpoint. It takes a new id, so that a
    // host which is only cut off cannot write over its segments.
    let next_job = || {
        let (request, parts, base) = (request.clone(), parts.clone(), base.borrow().clone());
        folder
            .sweep()
            .map(|()| Arc::new(ExtractJob { request, parts, base, id: fastrand::u64(..) }))
    };
    let save = |manifest| {
        // Counts from files that have changed may mix two corpora, and must not be resumed from.
        watch.check()?;
        folder.save_checkpoint(&manifest).map(|()| _ = base.replace(Some(manifest)))
    };
    let finished = placement.run_resuming(next_job, &folder.path, meter, save)?;
    let loads = finished.outputs.iter().map(|result| result.load).collect();
    let table = finished.outputs.into_iter().find_map(|result| result.table);
    let (manifest, warnings) = table.context("the workers ended without a result")?;
    Ok(Outcome { manifest, loads, warnings, profile: finished.profile })
}
