//! The launcher's side of an update: lock the table, run the workers, publish.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};

use super::job::{Event, Job, Request};
use super::{Summary, workers};
use crate::progress::{self, Display, Meter};
use crate::table::{Manifest, TableFolder};

/// Brings the table up to date with the corpora.
pub fn update(request: &Request) -> Result<Summary> {
    let started = Instant::now();
    request.corpora.iter().try_for_each(|corpus| corpus.files.check())?;
    let folder = TableFolder::lock(&request.table)?;
    let base = starting_point(&folder, request)?;
    folder.sweep()?;
    let id = format!("{:012x}", RandomState::new().hash_one(started) >> 16);
    let job = Job { request: request.clone(), base, id };

    let meter = Arc::new(Meter::default());
    let display = Display::start(&meter);
    let mut outcome = None;
    let report = |event| match event {
        Event::Checkpoint(manifest) => folder.save_checkpoint(&manifest),
        Event::Finished(finished) => {
            outcome = Some(finished);
            Ok(())
        }
    };
    let scratch = request.options.resources.scratch.as_ref().unwrap_or(&request.table);
    let channels = workers::in_process(request.options.resources.threads())?;
    if let Err(error) = workers::run(channels, &job, scratch.clone(), &meter, report) {
        // The error that stopped the job matters more than one in tidying up.
        let _ = folder.sweep();
        return Err(error);
    }
    let outcome = outcome.context("the workers ended without a result")?;
    folder.publish(&outcome.manifest)?;
    drop(display);
    Ok(Summary::new(&job, outcome, meter.times(), started.elapsed()))
}

/// The counts that the update can build on: those of an interrupted run, or else the table's.
fn starting_point(folder: &TableFolder, request: &Request) -> Result<Option<Manifest>> {
    let settings = request.settings();
    if !request.options.rebuild
        && let Some(checkpoint) = folder.checkpoint()?
        && checkpoint.settings == settings
    {
        progress::note("resuming from the checkpoint of an interrupted run");
        return Ok(Some(checkpoint));
    }
    folder.discard_checkpoint()?;
    if request.options.rebuild {
        return Ok(None);
    }
    let Some(published) = folder.published()? else { return Ok(None) };
    if let Some(changes) = settings.changes_since(&published.settings) {
        progress::note(format_args!("rebuilding the table, since {changes}"));
        return Ok(None);
    }
    Ok(Some(published))
}
