//! Tokenises, filters and cases text on every worker, in one pass over it.
//!
//! ```text
//! read ─▶ prepare ─▶ lines, in the order of the input
//!            ╚═▶ skipped pairs
//! ```
//!
//! A skipped pair is written as blank lines, so that each line keeps the number that it has in the user's
//! file. `survey` has the graph that a truecaser is learnt from.

mod survey;

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

pub use survey::{SurveyJob, count_case, sample_pairs};

use super::input;
use super::ordered_lines::{LineWriter, OrderedLines, PlacedLines};
use super::skipped::{self, Origin, SkippedList};
use crate::corpus::{Batch, Column, CorpusFiles, Part, RawPair, Side, Tally, check_fields};
use crate::engine::{Job, Outbox, Placement, Process, Worker, workers_for};
use crate::prepare::{Case, Caser, Language, PairFilter, Tokeniser, tokeniser_for};
use crate::support::output::Output;
use crate::support::progress::{Display, Meter};
use crate::support::resources::Resources;

/// What is done to one side of every text.
#[derive(Clone, Serialize, Deserialize)]
pub struct Steps {
    pub side: Side,
    /// Absent if the text is tokenised already.
    pub language: Option<Language>,
    pub case: Case,
    pub truecaser: Option<PathBuf>,
}

pub struct Request {
    /// Each is one part of a corpus, with a file to write for each of `sides`.
    pub texts: Vec<(CorpusFiles, Vec<PathBuf>)>,
    pub sides: Vec<Steps>,
    /// For texts of both sides, with the file that lists the pairs that it skips.
    pub filter: Option<(PairFilter, PathBuf)>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Figures {
    pub pairs: u64,
    /// By side, in the pairs that were kept.
    pub words: [u64; 2],
    pub skipped: Tally,
}

/// `shared` is a folder that every host can write in.
pub fn run(request: Request, resources: &Resources, shared: &Path) -> Result<Figures> {
    let Request { texts, sides, filter } = request;
    let (texts, outputs): (Vec<_>, Vec<_>) = texts.into_iter().unzip();
    texts.iter().flat_map(CorpusFiles::paths).try_for_each(|it| resources.check_reaches(it.1))?;
    let (placement, meter) = (Placement::new(resources)?, Arc::new(Meter::default()));
    let (lines, files) = OrderedLines::create(&outputs.concat(), &placement, shared)?;
    let job = Arc::new(PrepareJob { parts: parts_of(&texts), texts, sides, filter, lines });
    let next_job = || job.empty_skipped_list().map(|()| job.clone());
    let _display = Display::start(&meter);
    let (mut figures, mut placed) = (Figures::default(), Vec::new());
    let mut has_words = vec![false; job.texts.len()];
    for share in placement.run_resuming(next_job, shared, &meter, Ok)?.outputs {
        figures.pairs = share.figures.pairs;
        figures.skipped.0.extend(share.figures.skipped.0);
        figures.words.iter_mut().zip(share.figures.words).for_each(|(sum, words)| *sum += words);
        has_words.iter_mut().zip(share.has_words).for_each(|(any, has)| *any |= has);
        placed.extend(share.placed);
    }
    for (text, has_words) in job.texts.iter().zip(has_words) {
        let name = text.name_of(Column::Text(job.sides[0].side));
        ensure!(has_words, "no line of {name} can be used; mend the file, or leave it out");
    }
    job.lines.finish(files, placed).map(|()| figures)
}

fn parts_of(texts: &[CorpusFiles]) -> Vec<Part> {
    texts.iter().enumerate().flat_map(|(index, text)| text.text_parts(index)).collect()
}

#[derive(Serialize, Deserialize)]
pub struct PrepareJob {
    texts: Vec<CorpusFiles>,
    /// One for each text.
    parts: Vec<Part>,
    sides: Vec<Steps>,
    filter: Option<(PairFilter, PathBuf)>,
    lines: OrderedLines,
}

/// What each process loads.
pub struct Tools {
    texts: Vec<CorpusFiles>,
    sides: Vec<(Side, Option<Tokeniser>, Caser)>,
    filter: Option<PairFilter>,
    writer: LineWriter,
}

/// What one worker did.
#[derive(Default, Serialize, Deserialize)]
pub struct Share {
    figures: Figures,
    /// By text.
    has_words: Vec<bool>,
    placed: Vec<PlacedLines>,
}

impl PrepareJob {
    /// The first worker writes the list only if it has something to say. A lost host may have left a draft.
    fn empty_skipped_list(&self) -> Result<()> {
        let Some((_, list)) = &self.filter else { return Ok(()) };
        let _ = std::fs::remove_file(Output::draft_of(list));
        Output::save(Some(list), "")
    }
}

impl Job for PrepareJob {
    const NAME: &str = "prepare";
    type Shared = Tools;
    type Event = ();
    type Output = Share;

    fn useful_workers(&self) -> usize {
        workers_for(Part::text_bytes(&self.parts))
    }

    fn prepare(&self, _: &Process) -> Result<Tools> {
        let open = |Steps { side, language, case, truecaser }: &Steps| {
            let tokeniser = language.as_ref().map(|language| tokeniser_for(*side, language));
            Ok((*side, tokeniser, Caser::open(*case, truecaser.as_deref())?))
        };
        Ok(Tools {
            texts: self.texts.clone(),
            sides: self.sides.iter().map(open).collect::<Result<_>>()?,
            filter: self.filter.as_ref().map(|(filter, _)| *filter),
            writer: self.lines.writer()?,
        })
    }

    fn run(&self, tools: &Arc<Tools>, worker: &mut Worker) -> Result<Share> {
        let list = self.filter.as_ref().map(|(_, path)| SkippedList::in_file(path.clone()));
        let list = Rc::new(RefCell::new(list.unwrap_or_default()));
        let share = Share { has_words: vec![false; self.texts.len()], ..Share::default() };
        let share = Rc::new(RefCell::new(share));
        let sizes = worker.run(Self::NAME, |graph| {
            let text = input::read(graph, &self.parts, Part::count_pairs);
            let mut prepare = text.batches.unary("prepare");
            let (skip, skipped) = prepare.outbox();
            let (tokens, lines) = Default::default();
            let mut writer =
                BatchWriter { tools: tools.clone(), share: share.clone(), skip, tokens, lines };
            prepare.for_each(move |batches: Vec<(usize, Batch)>| {
                batches.iter().try_for_each(|(part, batch)| writer.write(*part, batch))
            });
            skipped::list(skipped, "list skipped pairs", &text.sizes, &list);
            text.sizes.value
        })?;
        let (mut share, mut list) = (share.take(), list.take());
        share.figures.pairs = sizes.iter().sum();
        tools.filter.iter().try_for_each(|it| list.check(share.figures.pairs, it.limits))?;
        list.save()?;
        share.figures.skipped = list.tally;
        tools.writer.finish().map(|()| share)
    }
}

struct BatchWriter {
    tools: Arc<Tools>,
    share: Rc<RefCell<Share>>,
    skip: Outbox,
    /// By side: the tokens of the current pair, and the lines of the current batch.
    tokens: [String; 2],
    lines: [String; 2],
}

impl BatchWriter {
    fn write(&mut self, part: usize, batch: &Batch) -> Result<()> {
        let Some((first, _)) = batch.pairs().next() else { return Ok(()) };
        for (number, raw) in batch.pairs() {
            self.add(Origin { part, number, places: *raw.places }, raw)?;
            self.lines.iter_mut().for_each(|lines| lines.push('\n'));
        }
        let Tools { sides, writer, .. } = &*self.tools;
        for (position, (side, ..)) in sides.iter().enumerate() {
            let mut bytes = std::mem::take(&mut self.lines[*side as usize]).into_bytes();
            let placed = writer.write(part * sides.len() + position, (part, first), &mut bytes)?;
            self.share.borrow_mut().placed.push(placed);
            self.lines[*side as usize] = String::from_utf8(bytes).expect("the writer emptied it");
        }
        self.lines.iter_mut().for_each(String::clear);
        Ok(())
    }

    /// Appends the pair's prepared text to the lines, unless it is skipped.
    fn add(&mut self, origin: Origin, raw: RawPair) -> Result<()> {
        let Tools { texts, sides, filter, .. } = &*self.tools;
        let (files, mut tokens) = (&texts[origin.part], [""; 2]);
        for ((side, tokeniser, _), buffer) in sides.iter().zip(&mut self.tokens) {
            let text = raw_text(raw, *side, files)?;
            buffer.clear();
            tokeniser.iter().for_each(|tokeniser| tokeniser.tokenise(text, buffer));
            tokens[*side as usize] = if tokeniser.is_some() { buffer } else { text };
        }
        let share = &mut *self.share.borrow_mut();
        if let Some(filter) = filter {
            let lengths = tokens.map(count_tokens);
            if let Err(reject) = check_fields(raw).and_then(|()| filter.check(lengths)) {
                return skipped::send(&self.skip, files, &origin, &reject, 1);
            }
            share.figures.words.iter_mut().zip(lengths).for_each(|(sum, it)| *sum += it as u64);
        }
        share.has_words[origin.part] |= tokens.iter().any(|it| !it.is_empty());
        for (side, _, caser) in sides {
            caser.apply(tokens[*side as usize], &mut self.lines[*side as usize]);
        }
        Ok(())
    }
}

/// Only a pipe can turn out to have links or trees, since the fields of a file are known beforehand.
fn raw_text<'a>(raw: RawPair<'a>, side: Side, files: &CorpusFiles) -> Result<&'a str> {
    raw.get(Column::Text(side)).filter(|_| raw.get(Column::Links).is_none()).with_context(|| {
        format!(
            "{} has links or trees, but a pipe is taken for raw text; save it to a file",
            files.name_of(Column::Both)
        )
    })
}

/// The tokeniser puts exactly one space between tokens.
fn count_tokens(line: &str) -> usize {
    memchr::memchr_iter(b' ', line.as_bytes()).count() + usize::from(!line.is_empty())
}
