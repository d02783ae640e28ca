//! The launcher's side of an update: lock the table, run the workers, publish.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, bail};

use super::job::{Event, Job, Outcome, Request};
use super::plan::{self, Plan};
use super::{Summary, Workers, steps};
use crate::cluster::{self, Cluster};
use crate::support::progress::{self, Display, Meter};
use crate::table::{Table, TableFolder};

/// Brings the table up to date with the corpora.
pub fn update(request: &Request) -> Result<Summary> {
    let started = Instant::now();
    request.check()?;
    let mut request = request.clone();
    let cluster = Cluster::of(&mut request.options.resources)?;
    let folder = TableFolder::lock(&request.table)?;
    let files = plan::fingerprints(&request)?;
    let plan = Plan::new(&request, files.as_deref())?;
    progress::note(plan.reason().as_deref().unwrap_or("the table is up to date"));
    folder.sweep()?;
    if let Plan::Keep(manifest) = plan {
        Table::open_as(&request.table, &manifest)?;
        folder.tidy()?;
        let outcome = Outcome { manifest, loads: Vec::new(), warnings: Vec::new() };
        return Ok(Summary::new(&request, outcome, true, String::new(), started));
    }

    let job = Job { request, base: plan.base(), id: fastrand::u64(..) };
    let meter = Arc::new(Meter::default());
    let _display = Display::start(&meter);
    // The error that stopped the job matters more than one in tidying up.
    let mut outcome =
        run(&job, cluster.as_ref(), &folder, &meter).inspect_err(|_| drop(folder.sweep()))?;
    let corpus = outcome.manifest.corpus.as_mut().context("the workers counted no corpus")?;
    if corpus.skipped.total() == corpus.pairs
        && matches!(TableFolder::published(&folder.path), Ok(Some(_)))
    {
        folder.sweep()?;
        bail!("every pair was skipped ({}), so the table is left as it was", corpus.skipped);
    }
    // A file that changed while it was being read must not be taken for counted.
    if files == plan::fingerprints(&job.request)? {
        corpus.files = files;
    }
    folder.publish(&outcome.manifest)?;
    Ok(Summary::new(&job.request, outcome, job.base.is_some(), meter.times(), started))
}

fn run(
    job: &Job,
    cluster: Option<&Cluster>,
    folder: &TableFolder,
    meter: &Arc<Meter>,
) -> Result<Outcome> {
    let mut outcome = None;
    let mut on_event = |event| {
        match event {
            Event::Checkpoint(manifest) => folder.save_checkpoint(&manifest)?,
            Event::Finished(finished) => outcome = Some(finished),
        }
        Ok(())
    };
    let resources = &job.request.options.resources;
    if let Some(cluster) = cluster {
        cluster::launch(cluster, job, &folder.path, meter, |_, event| on_event(event))?;
    } else {
        let scratch = resources.scratch.as_ref().unwrap_or(&folder.path).clone();
        steps::run(Workers::in_process(resources, scratch)?, job, meter, on_event)?;
    }
    outcome.context("the workers ended without a result")
}
