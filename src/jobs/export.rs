//! Exports a table, on a cluster if there is one.
//!
//! The hosts' workers take turns at the table's slices, and append their text to files in the table's
//! folder, which they all share. On one machine, threads give theirs straight to the output instead,
//! which spares that copy.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::ProfileOption;
use super::output_parts::{OutputParts, PartFile, Stretch};
use crate::engine::{Job, Placement, Process, Profile, Worker};
use crate::export::{self, ExportOptions, Rendered, Renderer, TargetTotals};
use crate::support::output::Compression;
use crate::support::progress::Meter;
use crate::support::resources::Resources;
use crate::table::{Manifest, Slice, Table};

pub fn run(
    folder: &Path,
    options: &ExportOptions,
    resources: &Resources,
    profile: &ProfileOption,
) -> Result<()> {
    options.check()?;
    options.filter.iter().try_for_each(|path| resources.check_reaches(path))?;
    let (placement, profile_file) = (Placement::new(resources)?, profile.create(options.inputs())?);
    let (table, resources) = (Arc::new(Table::open(folder)?), &placement.resources);
    let (meter, mut profile) = (Arc::new(Meter::default()), Profile::default());
    export::write(&table, options, resources, &meter, |compression, write| {
        if placement.hosts().is_none() {
            let renderer = Renderer::new(table.clone(), options, resources, meter.clone())?;
            return renderer.render(&table.slices()?, compression, write);
        }
        let job = Arc::new(ExportJob {
            table: folder.into(),
            manifest: table.manifest.clone(),
            // The hosts cannot tell what the output's path means here, so the glue's is settled now.
            options: ExportOptions { glue: options.glue_path(), ..options.clone() },
            compression,
            parts: OutputParts::create(&placement, folder)?,
        });
        let mut finished = placement.run(&job, folder, &meter, Ok)?;
        let (stretches, rendered) = finished.outputs.swap_remove(0);
        profile = finished.profile;
        job.parts.copy(stretches, write).map(|()| rendered)
    })?;
    profile_file.write(&profile)
}

#[derive(Serialize, Deserialize)]
pub struct ExportJob {
    table: PathBuf,
    manifest: Manifest,
    options: ExportOptions,
    compression: Compression,
    parts: OutputParts,
}

/// What a host loads once.
pub struct Loaded {
    renderer: Renderer,
    /// How many slices the table has. Those of this host's workers follow, with their positions.
    all_slices: usize,
    positions: Vec<usize>,
    slices: Vec<Slice>,
    totals: TargetTotals,
    part: PartFile,
}

/// Where some rules' text is, in order, and what was learnt from them.
type Text = (Vec<Stretch>, Rendered);

impl Job for ExportJob {
    const NAME: &str = "export";
    type Shared = Loaded;
    type Event = ();
    /// The first worker's is of the whole table.
    type Output = Text;

    fn prepare(&self, process: &Process) -> Result<Loaded> {
        let table = Arc::new(Table::open_as(&self.table, &self.manifest)?);
        let all = table.slices()?;
        let (all_slices, is_own) =
            (all.len(), |position| process.workers.contains(&(position % process.peers)));
        let (positions, slices): (_, Vec<_>) =
            all.into_iter().enumerate().filter(|it| is_own(it.0)).unzip();
        let renderer =
            Renderer::new(table, &self.options, &process.resources, process.meter.clone())?;
        let (totals, part) = (renderer.start(&slices)?, self.parts.writer(process)?);
        Ok(Loaded { renderer, all_slices, positions, slices, totals, part })
    }

    fn run(&self, shared: &Arc<Loaded>, worker: &mut Worker) -> Result<Text> {
        let (loaded, compression, whole) =
            (shared.clone(), self.compression, Rc::<RefCell<Text>>::default());
        let render = move |position| {
            let Loaded { renderer, positions, slices, totals, part, .. } = &*loaded;
            let (own, mut stretches) =
                (positions.binary_search(&position).expect("it is this host's"), Vec::new());
            let write = |chunk: &[u8]| part.append(chunk).map(|stretch| stretches.push(stretch));
            let rendered = renderer.render_one(totals, own, &slices[own], compression, write)?;
            Ok((stretches, rendered))
        };
        let so_far = whole.clone();
        let add = move |(stretches, rendered): Text| {
            let whole = &mut *so_far.borrow_mut();
            whole.0.extend(stretches);
            whole.1.absorb(rendered);
            Ok(())
        };
        worker.run(Self::NAME, |graph| {
            graph.map_in_order("render slices", shared.all_slices, render, add)
        })?;
        shared.part.finish().map(|()| whole.take())
    }
}
