//! Exports a table, on a cluster if there is one.
//!
//! The hosts' workers take turns at the table's slices, and append their text, compressed, to files in
//! the table's folder, which they all share. The launcher copies it out in order. On one machine, threads
//! give theirs straight to the output instead, which spares that copy.

mod sorted;

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::output_parts::{OutputParts, PartFile, Stretch};
use super::{ProfileOption, score};
use crate::decode::CompiledFile;
use crate::engine::{Graph, Job, Placement, Process, Profile, Worker, workers_for};
use crate::export::{
    self, Chunker, ExportOptions, LineSorter, Rendered, Renderer, TargetTotals, WriteChunk,
};
use crate::support::output::Compression;
use crate::support::paths::resolve;
use crate::support::progress::Meter;
use crate::support::resources::Resources;
use crate::support::temporary::TemporaryFolder;
use crate::table::smoothing::Smoothing;
use crate::table::{Manifest, Scoring, Slice, Table};

pub fn run(
    folder: &Path,
    options: &ExportOptions,
    resources: &Resources,
    profile: &ProfileOption,
) -> Result<()> {
    options.check()?;
    if CompiledFile::is_at(folder) {
        ensure!(
            resources.cluster.is_none(),
            "a compiled grammar is exported on one machine; drop --cluster"
        );
        return export::write_compiled(folder, options);
    }
    options.filter.iter().try_for_each(|path| resources.check_reaches(path))?;
    if !options.smoothing.is_none() {
        return run_smoothed(folder, options, resources, profile);
    }
    let (placement, profile_file) = (Placement::new(resources)?, profile.create(options.inputs())?);
    let (table, resources) = (Arc::new(Table::open(folder)?), &placement.resources);
    let (meter, mut profile) = (Arc::new(Meter::default()), Profile::default());
    export::write(&table, options, resources.threads(), &meter, |compression, write| {
        if placement.hosts().is_none() {
            return render_here(&table, options, resources, &meter, compression, write);
        }
        let job = Arc::new(ExportJob {
            table: folder.into(),
            manifest: table.manifest.clone(),
            // The hosts cannot tell what the output's path means here, so the glue's is settled now.
            options: ExportOptions { glue: options.glue_path(), ..options.clone() },
            compression,
            parts: OutputParts::create(&placement, folder)?,
        });
        let finished = placement.run(&job, folder, &meter, Ok)?;
        profile = finished.profile;
        job.copy_out(finished.outputs, write)
    })?;
    profile_file.write(&profile)
}

/// Exports a temporary scored table. On a cluster that goes beside the table, where every host can reach it.
fn run_smoothed(
    folder: &Path,
    options: &ExportOptions,
    resources: &Resources,
    profile: &ProfileOption,
) -> Result<()> {
    let kind = Table::open(folder)?.grammar().kind;
    options.check_inputs(kind)?;
    let place = match resources.cluster {
        Some(_) => resolve(&folder.join("..")),
        None => resources.scratch_or_temporary(),
    };
    let scored = TemporaryFolder::create(&place)?;
    score::run(
        folder,
        &scored.path,
        Scoring { smoothing: options.smoothing, ..Scoring::default() },
        resources,
    )?;
    run(
        &scored.path,
        &ExportOptions { smoothing: Smoothing::None, ..options.clone() },
        resources,
        profile,
    )
}

fn render_here(
    table: &Arc<Table>,
    options: &ExportOptions,
    resources: &Resources,
    meter: &Arc<Meter>,
    compression: Compression,
    write: WriteChunk,
) -> Result<Rendered> {
    // Sorting takes half of the budget.
    let memory = resources.memory() / if options.needs_sorting() { 2 } else { 1 };
    let renderer = Renderer::new(table.clone(), options, resources, memory, meter.clone())?;
    if !options.needs_sorting() {
        return renderer.render(&table.slices()?, compression, write);
    }
    let mut sorter = LineSorter::new(memory, &renderer.scratch, options.sorts_after_root());
    let rendered = renderer.render(&table.slices()?, Compression::None, |text| sorter.add(text))?;
    drop(renderer);
    sorter.write(resources.threads(), compression, write).map(|()| rendered)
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

impl Loaded {
    /// Renders the slice at a position of the table, which must be one of this host's.
    fn render(
        &self,
        position: usize,
        compression: Compression,
        write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Rendered> {
        let own = self.positions.binary_search(&position).expect("it is this host's");
        self.renderer.render_one(&self.totals, own, &self.slices[own], compression, write)
    }

    fn for_each_line(
        &self,
        position: usize,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Rendered> {
        self.render(position, Compression::None, |text| {
            export::lines(text).try_for_each(&mut visit)
        })
    }
}

/// Some of the output, and what was learnt from its rules.
#[derive(Default, Serialize, Deserialize)]
pub struct Text {
    /// Each range of the output, with its number in their order.
    ranges: Vec<(usize, Vec<Piece>)>,
    rendered: Rendered,
}

/// Some whole lines of the output, in a host's file.
#[derive(Serialize, Deserialize)]
struct Piece {
    stretch: Stretch,
    /// Whether it is a chunk as the output has it. Otherwise its lines share one with the next range's
    /// or the last's, and the launcher must join them.
    is_chunk: bool,
    /// Its length, if it was compressed only to spare the shared disk.
    plain_len: Option<usize>,
}

impl Piece {
    /// Appends a chunk to a host's file.
    fn store(part: &PartFile, bytes: &[u8], is_compressed: bool) -> Result<Self> {
        let stretch = match is_compressed {
            true => part.append(bytes)?,
            false => part.append(&zstd::bulk::compress(bytes, 1)?)?,
        };
        Ok(Self { stretch, is_chunk: true, plain_len: (!is_compressed).then_some(bytes.len()) })
    }
}

impl ExportJob {
    /// The launcher's part, which gives the workers' text to `write` in order.
    fn copy_out(&self, texts: Vec<Text>, write: WriteChunk) -> Result<Rendered> {
        let (mut ranges, mut rendered) = (Vec::new(), Rendered::default());
        for text in texts {
            ranges.extend(text.ranges);
            rendered.absorb(text.rendered);
        }
        ranges.sort_unstable_by_key(|range| range.0);
        let (mut reader, mut unzip) = (self.parts.reader()?, zstd::bulk::Decompressor::new()?);
        let (mut plain, mut joined) = (Vec::new(), Chunker::default());
        for piece in ranges.into_iter().flat_map(|range| range.1) {
            let mut bytes = reader.read(piece.stretch)?;
            if let Some(len) = piece.plain_len {
                plain.resize(len, 0);
                unzip.decompress_to_buffer(bytes, &mut plain[..])?;
                bytes = &plain;
            }
            if piece.is_chunk {
                write(bytes)?;
                continue;
            }
            for line in export::lines(bytes) {
                if joined.push(&[line]).is_some() {
                    joined.flush(self.compression, write)?;
                }
            }
        }
        joined.flush(self.compression, write).map(|()| rendered)
    }

    /// The graph of an export in the table's order. Each slice is a range.
    fn render_slices(&self, graph: &Graph, loaded: Arc<Loaded>, text: Rc<RefCell<Text>>) {
        let (compression, slices) = (self.compression, loaded.all_slices);
        let render = move |position| {
            let mut pieces = Vec::new();
            let rendered = loaded.render(position, compression, |chunk| {
                pieces.push(Piece::store(&loaded.part, chunk, compression != Compression::None)?);
                Ok(())
            })?;
            Ok(((position, pieces), rendered))
        };
        graph.map_in_order("render slices", slices, render, move |(range, rendered)| {
            let text = &mut *text.borrow_mut();
            text.ranges.push(range);
            text.rendered.absorb(rendered);
            Ok(())
        });
    }
}

impl Job for ExportJob {
    const NAME: &str = "export";
    type Shared = Loaded;
    type Event = ();
    type Output = Text;

    fn useful_workers(&self) -> usize {
        workers_for(self.manifest.bytes())
    }

    fn prepare(&self, process: &Process) -> Result<Loaded> {
        let table = Arc::new(Table::open_as(&self.table, &self.manifest)?);
        let all = table.slices()?;
        let (all_slices, is_own) =
            (all.len(), |position| process.workers.contains(&(position % process.peers)));
        let (positions, slices): (_, Vec<_>) =
            all.into_iter().enumerate().filter(|it| is_own(it.0)).unzip();
        // The engine's sorter, if it is used, takes all but an eighth of the budget.
        let Process { resources, meter, .. } = process;
        let memory = resources.memory() / if self.options.needs_sorting() { 8 } else { 1 };
        let renderer = Renderer::new(table, &self.options, resources, memory, meter.clone())?;
        let (totals, part) = (renderer.start(&slices)?, self.parts.writer()?);
        Ok(Loaded { renderer, all_slices, positions, slices, totals, part })
    }

    fn run(&self, shared: &Arc<Loaded>, worker: &mut Worker) -> Result<Text> {
        let text = Rc::<RefCell<Text>>::default();
        worker.run(Self::NAME, |graph| match self.options.needs_sorting() {
            true => sorted::build(graph, self, shared, &text),
            false => self.render_slices(graph, shared.clone(), text.clone()),
        })?;
        shared.part.finish().map(|()| text.take())
    }
}
