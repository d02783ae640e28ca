//! Reads the files of a corpus in batches of sentences, and joins the batches into pairs.

use std::path::Path;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::joint::JointReader;
use super::{Column, CorpusFiles, LineCount, LineReader, Side, TextOptions, TreeReader, words};
use crate::syntax::TreeParser;
use crate::syntax::entities;

pub const BATCH_LINES: usize = 256;

/// Some sentences of one column.
#[derive(Serialize, Deserialize)]
pub struct Batch {
    pub column: Column,
    /// How much of the column had been read by the end of the round.
    pub read: LineCount,
    /// Each ends in `\n`.
    sentences: String,
    /// The line that each starts on, in a file where that is not simply its number.
    lines: Vec<u64>,
}

impl Batch {
    fn new(column: Column) -> Self {
        Self { column, read: LineCount::default(), sentences: String::new(), lines: Vec::new() }
    }

    fn push(&mut self, sentence: &str) {
        self.sentences.push_str(sentence);
        self.sentences.push('\n');
    }
}

/// The sentences of one pair, by [`Column::index`]. A column that the corpus lacks has none.
#[derive(Clone, Copy, Default)]
pub struct RawPair<'a> {
    pub columns: [Option<&'a str>; 5],
    /// The line that each side's tree starts on, or 0 if that is the pair's number.
    pub tree_lines: [u64; 2],
}

impl<'a> RawPair<'a> {
    pub fn get(&self, column: Column) -> Option<&'a str> {
        self.columns[column.index()]
    }

    /// Whether a side has words but only brackets for a tree. This is quicker than parsing.
    pub fn has_failed_parse(&self) -> bool {
        let is_bare = |tree: &str| tree.bytes().all(|byte| b"() \t".contains(&byte));
        Side::BOTH.into_iter().any(|side| {
            self.get(Column::Trees(side)).is_some_and(is_bare)
                && self.get(Column::Text(side)).is_some_and(|text| !text.is_empty())
        })
    }
}

/// The pairs that every one of the batches has a sentence for.
pub fn join(batches: &[Batch]) -> impl Iterator<Item = RawPair<'_>> {
    let mut columns: Vec<_> =
        batches.iter().map(|batch| batch.sentences.split_terminator('\n')).collect();
    (0..).map_while(move |index| {
        let mut pair = RawPair::default();
        for (batch, sentences) in batches.iter().zip(&mut columns) {
            pair.columns[batch.column.index()] = Some(sentences.next()?);
            if let (Column::Trees(side), Some(&line)) = (batch.column, batch.lines.get(index)) {
                pair.tree_lines[side as usize] = line;
            }
        }
        Some(pair)
    })
}

enum Reader {
    Lines(LineReader),
    Trees(TreeReader),
    Joint(JointReader, Vec<LineCount>),
}

/// One file of a corpus.
pub struct FileReader {
    column: Column,
    reader: Reader,
    unescape: bool,
    /// The columns of a file of both sides that another file gives instead.
    overridden: Vec<Column>,
}

impl FileReader {
    pub fn open(column: Column, path: &Path, options: TextOptions) -> Result<Self> {
        let reader = match column {
            Column::Trees(_) => {
                Reader::Trees(TreeReader::new(LineReader::open(path, options)?, options)?)
            }
            Column::Both => Reader::Joint(
                JointReader::new(LineReader::open(path, options)?)?,
                vec![LineCount::default(); 3],
            ),
            _ => Reader::Lines(LineReader::open(path, options)?),
        };
        Ok(Self { column, reader, unescape: options.unescape, overridden: Vec::new() })
    }

    pub fn of_corpus(files: &CorpusFiles, column: Column) -> Result<Self> {
        let reader = Self::open(column, files.path_of(column), files.text_options())?;
        if let Reader::Joint(joint, _) = &reader.reader {
            ensure!(
                files.align.is_some() || joint.columns.contains(&Column::Links),
                "{} has no third field of links; give --align",
                files.path_of(column).display()
            );
        }
        Ok(Self { overridden: files.columns().map(|file| file.0).collect(), ..reader })
    }

    /// How many bytes of the file have been read, or 0 for a pipe.
    pub fn position(&mut self) -> u64 {
        match &mut self.reader {
            Reader::Lines(reader) => reader.position(),
            Reader::Trees(TreeReader { lines, .. })
            | Reader::Joint(JointReader { lines, .. }, _) => lines.reader.position(),
        }
    }

    /// The next [`BATCH_LINES`] sentences of each column that the file holds. Fewer mean that it
    /// has ended.
    pub fn batches(&mut self) -> Result<Vec<Batch>> {
        let mut batch = Batch::new(self.column);
        match &mut self.reader {
            Reader::Lines(reader) => {
                for _ in 0..BATCH_LINES {
                    let Some(line) = reader.next_line()? else { break };
                    batch.push(&line);
                }
                batch.read = reader.count;
            }
            Reader::Trees(reader) => {
                for _ in 0..BATCH_LINES {
                    let Some(tree) = reader.next_tree()? else { break };
                    batch.push(tree);
                    batch.lines.extend(
                        (reader.line != reader.count.all || reader.count.is_multiline)
                            .then_some(reader.line),
                    );
                }
                batch.read = reader.count;
            }
            Reader::Joint(reader, counts) => {
                let mut batches = joint_batches(reader, counts, self.unescape)?;
                batches.retain(|batch| !self.overridden.contains(&batch.column));
                return Ok(batches);
            }
        }
        Ok(vec![batch])
    }

    /// Visits the words of each sentence of one side, with the bytes read since the last call. A
    /// malformed tree is left out, as it is from a table. Returns how many sentences had words.
    pub fn for_each_sentence(
        &mut self,
        side: Side,
        mut visit: impl FnMut(&mut dyn Iterator<Item = &str>, u64) -> Result<()>,
    ) -> Result<u64> {
        let (mut parser, mut position) = (TreeParser::default(), 0);
        loop {
            let is_wanted =
                |batch: &Batch| [Column::Text(side), Column::Trees(side)].contains(&batch.column);
            let batch =
                self.batches()?.into_iter().find(is_wanted).expect("the file has this side");
            let before = std::mem::replace(&mut position, self.position());
            let mut bytes = position - before;
            for sentence in batch.sentences.split_terminator('\n') {
                if batch.column == Column::Text(side)
                    && !sentence.starts_with(super::joint::MALFORMED)
                {
                    visit(&mut words(sentence), std::mem::take(&mut bytes))?;
                } else if parser.parse(sentence).is_ok() {
                    visit(&mut parser.words(), std::mem::take(&mut bytes))?;
                }
            }
            if batch.sentences.is_empty() {
                return Ok(batch.read.filled);
            }
        }
    }
}

fn joint_batches(
    reader: &mut JointReader,
    counts: &mut [LineCount],
    unescape: bool,
) -> Result<Vec<Batch>> {
    let mut batches: Vec<_> = reader.columns.iter().copied().map(Batch::new).collect();
    let mut add = |index: usize, field: &str| {
        let is_xml = matches!(batches[index].column, Column::Trees(_)) && field.starts_with('<');
        batches[index].push(&if unescape && !is_xml {
            entities::unescape(field)
        } else {
            field.into()
        });
        counts[index].add(field);
    };
    for _ in 0..BATCH_LINES {
        if !reader.next_fields(&mut add)? {
            break;
        }
    }
    batches.iter_mut().zip(counts).for_each(|(batch, count)| batch.read = *count);
    Ok(batches)
}

/// Reads up to `limit` pairs of a corpus, giving each with its number. Returns how many there were.
pub fn for_each_raw_pair(
    files: &CorpusFiles,
    limit: u64,
    mut visit: impl FnMut(u64, RawPair) -> Result<()>,
) -> Result<u64> {
    let open = |(column, _)| FileReader::of_corpus(files, column);
    let mut readers = files.columns().map(open).collect::<Result<Vec<_>>>()?;
    let (mut visited, mut before) = (0, 0);
    loop {
        let batches = readers.iter_mut().map(FileReader::batches).collect::<Result<Vec<_>>>()?;
        let batches: Vec<_> = batches.into_iter().flatten().collect();
        let mut blank = RawPair::default();
        batches.iter().for_each(|batch| blank.columns[batch.column.index()] = Some(""));
        for (number, pair) in (before + 1..=limit).zip(join(&batches)) {
            // A blank pair only counts once something follows it.
            if pair.columns != blank.columns {
                (visited + 1..number).try_for_each(|earlier| visit(earlier, blank))?;
                visit(number, pair)?;
                visited = number;
            }
        }
        before += BATCH_LINES as u64;
        let has_ended = batches.iter().all(|batch| batch.read.all < before);
        if has_ended || before >= limit {
            let pairs = if has_ended { files.count_pairs(&batches)?.min(limit) } else { limit };
            return (visited + 1..=pairs)
                .try_for_each(|number| visit(number, blank))
                .map(|()| pairs);
        }
    }
}
