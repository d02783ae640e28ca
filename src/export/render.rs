//! Turns slices of a table into chunks of text, in parallel and within the memory budget.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::join::{self, TargetTotals, TotalsReader};
use super::options::Labels;
use super::spelling::Spelling;
use super::{ExportOptions, Format, WriteChunk, per_sentence};
use crate::corpus::{Interner, NameKind, Side};
use crate::support::bytes::Strings;
use crate::support::output::{CHUNK, Compression};
use crate::support::parallel::in_order;
use crate::support::progress::{Meter, Stage};
use crate::support::resources::Resources;
use crate::table::lexicon::Lexicon;
use crate::table::{Scanner, ScoredRule, Scorer, Slice, SourceFilter, Table, Vocabulary, Wanted};

/// Enough chunks that a thread seldom waits before it has finished its slice.
const MAX_BACKLOG: usize = 32;

/// What a thread needs besides its backlog.
const THREAD_BYTES: usize = 4 << 20;

/// Everything that the threads of an export share.
pub struct Renderer {
    pub table: Arc<Table>,
    vocabulary: Vocabulary,
    lexicon: Lexicon,
    spelling: Spelling,
    wanted: Wanted,
    pub threads: usize,
    pub scratch: PathBuf,
    pub meter: Arc<Meter>,
    options: ExportOptions,
    backlog: usize,
    memory_for_totals: usize,
}

/// What was learnt from the rules that were written.
#[derive(Default, Serialize, Deserialize)]
pub struct Rendered {
    pub rules: u64,
    /// The labels of their roots, as written, if a glue grammar needs them.
    pub root_labels: BTreeSet<[String; 2]>,
}

impl Rendered {
    pub fn absorb(&mut self, other: Self) {
        self.rules += other.rules;
        self.root_labels.extend(other.root_labels);
    }
}

/// What rendering a slice gives.
enum Product {
    Chunk(Vec<u8>),
    EndOfSlice(Rendered),
}

impl Renderer {
    /// `memory` is its part of the budget.
    pub fn new(
        table: Arc<Table>,
        options: &ExportOptions,
        resources: &Resources,
        memory: usize,
        meter: Arc<Meter>,
    ) -> Result<Self> {
        let vocabulary = table.vocabulary()?;
        let lexicon = Lexicon::load(&table, &vocabulary)?;
        let source_words = &vocabulary[NameKind::Word(Side::Source)];
        let wanted = Wanted {
            filter: options
                .filter
                .as_ref()
                .map(|path| {
                    SourceFilter::read(path, options.text_options(), &Interner::of(source_words))
                })
                .transpose()?,
            fragments: options.spec().holds_fragments,
            ..Wanted::best(options.top, options.min_count)
        };
        // The threads take up to a quarter.
        let threads = resources.threads().min(memory / 8 / THREAD_BYTES).max(1);
        let backlog = (memory / 8 / (threads + 2) / CHUNK).clamp(1, MAX_BACKLOG);
        let for_threads = threads * THREAD_BYTES + (threads + 2) * backlog * CHUNK;
        let memory_for_totals =
            memory.saturating_sub(for_threads + lexicon.heap_bytes()).max(memory / 4);
        let mut spelling =
            Spelling::new(&vocabulary, &options.spec(), options.labels, options.weights.is_some());
        spelling.provenance = table.grammar().provenance_features();
        let scratch = resources.scratch_or_temporary();
        Ok(Self {
            table,
            vocabulary,
            lexicon,
            spelling,
            wanted,
            threads,
            scratch,
            meter,
            options: options.clone(),
            backlog,
            memory_for_totals,
        })
    }

    pub fn scanner(&self) -> Scanner<'_> {
        Scanner::new(&self.table, &self.vocabulary, &self.wanted)
    }

    /// Gets ready to render these slices, and returns the target totals that they need.
    pub fn start(&self, slices: &[Slice]) -> Result<TargetTotals> {
        let totals = join::prepare(self, slices, self.memory_for_totals)?;
        self.meter.begin(Stage::Export);
        self.meter.expect(Stage::Export, slices.len() as u64);
        Ok(totals)
    }

    /// Renders, on this thread, the slice that had this `index` among those given to [`Self::start`].
    pub fn render_one(
        &self,
        totals: &TargetTotals,
        index: usize,
        slice: &Slice,
        compression: Compression,
        mut write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Rendered> {
        let (spare, mut rendered) = (Mutex::new(Vec::new()), Rendered::default());
        let mut take = |product| self.take(product, &mut write, &spare, &mut rendered);
        SliceRenderer::new(self, totals, compression, &spare).render(index, slice, &mut take)?;
        Ok(rendered)
    }

    /// Writes a chunk and keeps its memory for another, or notes the end of a slice.
    fn take(
        &self,
        product: Product,
        write: WriteChunk,
        spare: &Mutex<Vec<Vec<u8>>>,
        rendered: &mut Rendered,
    ) -> Result<()> {
        match product {
            Product::Chunk(mut chunk) => {
                write(&chunk)?;
                chunk.clear();
                spare.lock().expect("not poisoned").push(chunk);
            }
            Product::EndOfSlice(slice) => {
                rendered.absorb(slice);
                self.meter.add(Stage::Export, 1);
            }
        }
        Ok(())
    }

    /// Gives the text of the slices to `write`, in order, as chunks of whole lines.
    pub fn render(
        &self,
        slices: &[Slice],
        compression: Compression,
        mut write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Rendered> {
        let totals = self.start(slices)?;
        let (spare, mut rendered) = (Mutex::new(Vec::new()), Rendered::default());
        let new_worker = || {
            let mut worker = SliceRenderer::new(self, &totals, compression, &spare);
            move |(index, slice), emit: &mut dyn FnMut(Product) -> Result<()>| {
                worker.render(index, slice, emit)
            }
        };
        in_order(slices.iter().enumerate(), self.threads, self.backlog, new_worker, |product| {
            self.take(product, &mut write, &spare, &mut rendered)
        })?;
        Ok(rendered)
    }
}

struct SliceRenderer<'a> {
    renderer: &'a Renderer,
    scanner: Scanner<'a>,
    totals: TotalsReader<'a>,
    /// One loads the next rule while the other's is written, which hides its cache misses.
    scorers: [Scorer<'a>; 2],
    format: Box<dyn Format + 'a>,
    /// The root labels that this thread has already reported, if any are wanted.
    root_labels: Option<Interner>,
    compression: Compression,
    /// Emptied chunks, to be filled again.
    spare: &'a Mutex<Vec<Vec<u8>>>,
}

impl<'a> SliceRenderer<'a> {
    fn new(
        renderer: &'a Renderer,
        totals: &'a TargetTotals,
        compression: Compression,
        spare: &'a Mutex<Vec<Vec<u8>>>,
    ) -> Self {
        let options = &renderer.options;
        let wants_labels = options.glue_path().is_some() && options.labels != Labels::None;
        Self {
            renderer,
            scanner: renderer.scanner(),
            totals: totals.reader(),
            scorers: [(); 2]
                .map(|()| Scorer::new(renderer.table.grammar().kind, &renderer.lexicon)),
            format: (options.spec().writer)(&renderer.spelling),
            root_labels: wants_labels.then(Interner::default),
            compression,
            spare,
        }
    }

    fn render(
        &mut self,
        index: usize,
        slice: &Slice,
        emit: &mut dyn FnMut(Product) -> Result<()>,
    ) -> Result<()> {
        let new_chunk = || {
            self.spare
                .lock()
                .expect("not poisoned")
                .pop()
                .unwrap_or_else(|| Vec::with_capacity(CHUNK + 4096))
        };
        let mut send = |mut chunk: Vec<u8>| {
            self.compression.apply(&mut chunk)?;
            emit(Product::Chunk(chunk))
        };
        let (mut text, mut rendered) = (new_chunk(), Rendered::default());
        let Renderer { spelling, wanted, options, .. } = self.renderer;
        let per_sentence = wanted.filter.as_ref().filter(|_| options.per_sentence.is_some());
        self.totals.start(index);
        self.scanner.scan(slice, |batch| {
            self.totals.start_batch(batch);
            let [scorer, next] = &mut self.scorers;
            let (mut scorer, mut next) = (scorer, next);
            for index in 0..=batch.len() {
                std::mem::swap(&mut scorer, &mut next);
                if index < batch.len() {
                    next.load(batch.get(index));
                }
                let Some(index) = index.checked_sub(1) else { continue };
                let rule = scorer.score(batch.get(index), self.totals.total(index)?)?;
                let start = text.len();
                self.format.write(&rule, &mut text);
                rendered.rules += 1;
                if let Some(filter) = per_sentence {
                    per_sentence::copy_line(&mut text, start, filter.sentences_with(rule.sides[0]));
                }
                if let Some(known) = &mut self.root_labels {
                    rendered.root_labels.extend(new_root(&rule, spelling, known));
                }
                if text.len() >= CHUNK {
                    send(std::mem::replace(&mut text, new_chunk()))?;
                }
            }
            Ok(())
        })?;
        if !text.is_empty() {
            send(text)?;
        }
        emit(Product::EndOfSlice(rendered))
    }
}

/// The labels of a rule's root as they are written, unless this thread has met them.
#[inline]
fn new_root(rule: &ScoredRule, spelling: &Spelling, known: &mut Interner) -> Option<[String; 2]> {
    let root = rule.root_labels()?;
    (known.names.len() == known.intern(root) as usize).then(|| {
        Side::BOTH.map(|side| {
            let mut labels = Strings::default();
            spelling.labels(rule, side, &mut labels);
            String::from_utf8_lossy(labels.get(0)).into()
        })
    })
}
