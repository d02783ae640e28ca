//! Works out the corpus now, minus the corpus that the table has counted.
//!
//! Both are in order of hash, so one pass over each shard compares them. Only pairs that the table
//! has never seen are parsed.

use std::path::Path;

use anyhow::Result;

use super::crew::{Crew, Slot};
use super::ingest::{Origin, unpack_content};
use super::job::Request;
use super::rejects;
use crate::corpus::{Clues, Interner, NameKind, Names, PairParser, Reject, SentencePair, Side};
use crate::counts::{Appender, Count, Merge, Run, RunWriter, Weight, Workspace};
use crate::support::bytes::Unpacker;
use crate::support::progress::{Meter, Stage};
use crate::table::{Collection, Table};

/// One worker's share of the pairs to add or retract.
pub struct Changes {
    /// Each is the pair's hash, a [`Change`], and the signed number of copies.
    pub pairs: Merge,
    pub len: u64,
    /// The names in the pairs that were parsed, numbered by this worker alone.
    pub names: Names<Interner>,
    /// How often each of those names occurs.
    pub frequencies: Names<Vec<Weight>>,
    /// For each corpus, from the same pairs.
    pub clues: Vec<Clues>,
}

/// A pair to add or retract.
pub struct Change<'a> {
    /// Where a newly parsed pair came from. Its names still have the worker's own numbers.
    pub origin: Option<Origin>,
    /// The pair's tiers and then the pair, as the table stores them.
    pub packed: &'a [u8],
}

impl<'a> Change<'a> {
    pub fn unpack(detail: &'a [u8]) -> Self {
        let mut from = Unpacker(detail);
        let origin = (from.byte() == 1).then(|| Origin::unpack(&mut from));
        Self { origin, packed: from.0 }
    }
}

/// Compares the pairs that `ingest` sent here with those in `table`. `lengths` has the number of
/// pairs in each corpus.
pub fn find(
    crew: &mut Crew,
    request: &Request,
    table: &Table,
    lengths: &[u64],
    scratch: &Path,
    meter: &Meter,
) -> Result<Changes> {
    let mut comparer = Comparer {
        request,
        parser: PairParser::new(request.input, request.grammar.tree_uses()),
        clues: vec![Clues::default(); lengths.len()],
        frequencies: Names::default(),
        file: Appender::scratch(scratch)?,
        writer: RunWriter::for_scratch(),
        len: 0,
        current: Current::default(),
    };
    let mut workspace = Workspace::default();
    for shard in crew.own_shards(table.shards(Collection::Pairs)) {
        let mut counted = table.counts(Collection::Pairs, shard)?;
        let mut seen = 0;
        crew.take(Slot::new(Collection::Pairs, shard), &mut workspace)?.for_each(|line| {
            let mut content = Unpacker(line.detail.bytes());
            let origin = Origin::unpack(&mut content);
            // Blank lines after the last pair are not pairs.
            if origin.line > lengths[origin.corpus] {
                return Ok(());
            }
            seen += 1;
            comparer.add_line(crew, line.key.bytes(), origin, content, &mut counted)
        })?;
        comparer.catch_up(&mut counted, None)?;
        meter.add(Stage::Parse, seen);
    }
    comparer.finish()
}

/// The pair whose copies are being counted.
#[derive(Default)]
struct Current {
    hash: Vec<u8>,
    change: Vec<u8>,
    /// The copies in the files, less those in the table.
    copies: Weight,
    reject: Option<Reject>,
}

struct Comparer<'a> {
    request: &'a Request,
    parser: PairParser,
    clues: Vec<Clues>,
    frequencies: Names<Vec<Weight>>,
    file: Appender,
    writer: RunWriter,
    len: u64,
    current: Current,
}

impl Comparer<'_> {
    fn add_line(
        &mut self,
        crew: &mut Crew,
        hash: &[u8],
        origin: Origin,
        content: Unpacker,
        counted: &mut Merge,
    ) -> Result<()> {
        if self.current.hash != hash {
            self.catch_up(counted, Some(hash))?;
            if counted.peek().is_some_and(|pair| pair.key.bytes() == hash) {
                self.start_from_table(counted)?;
            } else {
                self.start_by_parsing(hash, origin, content);
            }
        }
        match &self.current.reject {
            Some(reject) => rejects::send(crew, &self.request.corpora, origin, reject, 1)?,
            None => self.current.copies += 1,
        }
        Ok(())
    }

    /// Ends the current pair, and retracts the counted pairs before `hash`, or all that are left.
    fn catch_up(&mut self, counted: &mut Merge, hash: Option<&[u8]>) -> Result<()> {
        self.end_pair()?;
        while counted.peek().is_some_and(|pair| hash.is_none_or(|hash| pair.key.bytes() < hash)) {
            self.start_from_table(counted)?;
            self.end_pair()?;
        }
        Ok(())
    }

    fn start_from_table(&mut self, counted: &mut Merge) -> Result<()> {
        let pair = counted.peek().expect("the caller checked");
        self.current.hash.extend_from_slice(pair.key.bytes());
        self.current.change.push(0);
        self.current.change.extend_from_slice(pair.detail.bytes());
        self.current.copies = -pair.weight;
        counted.advance()
    }

    fn start_by_parsing(&mut self, hash: &[u8], origin: Origin, content: Unpacker) {
        let (tiers, raw) = unpack_content(content);
        self.current.hash.extend_from_slice(hash);
        let files = &self.request.corpora[origin.corpus].files;
        match self.parser.parse(raw, files, &mut self.clues[origin.corpus]) {
            Ok(pair) => {
                let change = &mut self.current.change;
                change.push(1);
                change.extend_from_slice(&origin.pack());
                change.push(tiers.0);
                pair.pack(change);
                count_names(pair, &mut self.frequencies);
            }
            Err(reject) => self.current.reject = Some(reject),
        }
    }

    fn end_pair(&mut self) -> Result<()> {
        let Current { hash, change, copies, reject } = &mut self.current;
        if *copies != 0 {
            let count = Count::only(hash, change, *copies);
            self.writer.push(&mut self.file, count)?;
            self.len += 1;
        }
        hash.clear();
        change.clear();
        (*copies, *reject) = (0, None);
        Ok(())
    }

    fn finish(mut self) -> Result<Changes> {
        let index = self.writer.finish(&mut self.file)?;
        let store = self.file.flush()?;
        let run = index.map(|index| Run::open(store, index)).transpose()?;
        let pairs = Merge::seek(run.as_slice(), &[])?;
        Ok(Changes {
            pairs,
            len: self.len,
            names: self.parser.names,
            frequencies: self.frequencies,
            clues: self.clues,
        })
    }
}

fn count_names(pair: &SentencePair, frequencies: &mut Names<Vec<Weight>>) {
    let mut count = |kind, id: u32| {
        let counts: &mut Vec<Weight> = &mut frequencies[kind];
        if counts.len() <= id as usize {
            counts.resize(id as usize + 1, 0);
        }
        counts[id as usize] += 1;
    };
    for (side, sentence) in Side::BOTH.into_iter().zip(&pair.sides) {
        sentence.words.iter().for_each(|word| count(NameKind::Word(side), word.0));
        sentence
            .tree
            .nodes
            .iter()
            .for_each(|node| count(NameKind::Category(side), node.category.0));
    }
}
