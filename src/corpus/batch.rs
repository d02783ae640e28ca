//! Decodes the chunks that hold the same sentences of each column, and joins them into pairs.

use std::ops::Range;

use anyhow::Result;

use super::joint::MALFORMED;
use super::layout::{Layout, Role, TreeEnd};
use super::lines::{check_text, trim, without_mark};
use super::trees::{is_plain_sentence, join_line, unescape_tree};
use super::{Chunk, Column, Lengths, Part, Place, Places, Side, numbered, words};
use crate::syntax::{TreeParser, entities, markers, xml};

/// The sentences of a part are numbered from 1, and joined this many at a time.
pub const BATCH_SENTENCES: u64 = 128;

/// The sentences of one pair, by [`Column::index`]. A column that the corpus lacks has none.
#[derive(Clone, Copy)]
pub struct RawPair<'a> {
    pub columns: [Option<&'a str>; 5],
    pub places: &'a Places,
}

impl<'a> RawPair<'a> {
    pub fn get(&self, column: Column) -> Option<&'a str> {
        self.columns[column.index()]
    }

    pub fn is_blank(&self) -> bool {
        self.columns.iter().flatten().all(|sentence| sentence.is_empty())
    }

    /// Whether a side has words, and a marker for a failed parse. This is quicker than parsing.
    pub fn has_failed_parse(&self) -> bool {
        Side::BOTH.into_iter().any(|side| {
            let has_text = self.get(Column::Text(side)).is_some_and(|text| !text.is_empty());
            self.get(Column::Trees(side)).is_some_and(|tree| {
                tree.starts_with(xml::UNPARSED) || (has_text && markers::is_empty_parse(trim(tree)))
            })
        })
    }

    /// Visits the words of one side, from its text or else its tree. A malformed tree is left out,
    /// as it is from a table.
    pub fn with_words(
        &self,
        side: Side,
        parser: &mut TreeParser,
        visit: impl FnOnce(&mut dyn Iterator<Item = &str>),
    ) {
        let text = self.get(Column::Text(side));
        if let Some(text) = text.filter(|text| !text.starts_with(MALFORMED)) {
            visit(&mut words(text));
        } else if parser.parse(text.or(self.get(Column::Trees(side))).unwrap_or_default()).is_ok() {
            visit(&mut parser.words());
        }
    }
}

/// The sentences with one number, so far.
#[derive(Clone, Default)]
struct Row {
    /// Each is a range of the batch's text.
    columns: [Option<Range<usize>>; 5],
    places: Places,
    /// How many of the part's columns have given their sentence.
    filled: usize,
}

/// One batch of a part's pairs.
pub struct Batch {
    /// How many columns of files the part has.
    width: usize,
    unescape: bool,
    /// How many sentences of the part come before it.
    before: u64,
    text: String,
    rows: Vec<Row>,
}

impl Batch {
    /// The part's batch with this index, from 0, and with no sentence yet.
    pub fn new(part: &Part, index: u64) -> Self {
        let rows = vec![Row::default(); BATCH_SENTENCES as usize];
        let (width, unescape) = (part.columns.len(), part.options.unescape);
        Self { width, unescape, before: index * BATCH_SENTENCES, text: String::new(), rows }
    }

    /// Takes in a chunk of the batch's sentences, and notes them in the part's `lengths`.
    pub fn add(&mut self, part: &Part, chunk: &Chunk, lengths: &mut Lengths) -> Result<()> {
        let form = &chunk.form;
        let files = &part.columns[chunk.file.column];
        let (file, first_line) = (part.file(chunk.file), chunk.start.lines + 1);
        let text = check_text(&chunk.lines, first_line, &file.path, part.options)?;
        self.text.reserve(text.len());
        let mut number = chunk.start.sentences;
        for_each_sentence(text, first_line, form.layout, |line, sentence| {
            number += 1;
            let row = self.row(number);
            row.places.set(files.column, Place { file: file.position, line });
            row.filled += 1;
            let mut add = |column: Column, sentence: &str| {
                let length = lengths[column.index()].get_or_insert_default();
                length.note(number, sentence);
                length.is_multiline |= form.layout.is_multiline();
                if form.is_xml && matches!(column, Column::Trees(_)) && is_plain_sentence(sentence)
                {
                    return self.set(number, column, &format!("{}{sentence}", xml::UNPARSED));
                }
                self.set(number, column, sentence);
            };
            match &form.fields {
                None if !form.layout.is_multiline() => add(files.column, trim(sentence)),
                None => add(files.column, sentence),
                // A column's own files outrank its field in a file of both sides.
                Some(fields) => fields.split(sentence, |column, field| {
                    if part.files_of(column).is_none() {
                        add(column, field);
                    }
                }),
            }
        });
        Ok(())
    }

    fn row(&mut self, number: u64) -> &mut Row {
        &mut self.rows[(number - 1 - self.before) as usize]
    }

    fn set(&mut self, number: u64, column: Column, sentence: &str) {
        let start = self.text.len();
        match column {
            _ if !self.unescape => self.text += sentence,
            Column::Trees(_) => self.text += &unescape_tree(sentence),
            _ => self.text += &entities::unescape(sentence),
        }
        self.row(number).columns[column.index()] = Some(start..self.text.len());
    }

    /// The pairs that every column has a sentence for, with their numbers. Whether the columns may
    /// differ in length is settled once all of them have ended.
    pub fn pairs(&self) -> impl Iterator<Item = (u64, RawPair<'_>)> {
        let whole = self.rows.iter().take_while(|row| row.filled == self.width);
        (self.before + 1..).zip(whole.map(|row| RawPair {
            columns: row.columns.clone().map(|range| Some(&self.text[range?])),
            places: &row.places,
        }))
    }
}

/// Visits each sentence of some lines, as one line, with the number of the line that it starts on.
fn for_each_sentence(
    text: &str,
    first_line: u64,
    layout: Layout,
    mut visit: impl FnMut(u64, &str),
) {
    let mut lines = (first_line..).zip(text.split_terminator('\n').map(without_mark)).peekable();
    match layout {
        Layout::Lines => return lines.for_each(|(number, line)| visit(number, line)),
        Layout::OnePerLine => {
            let trees = lines.filter(|(_, line)| !markers::is_note(trim(line)));
            return trees.for_each(|(number, line)| visit(number, line));
        }
        Layout::Numbered => return numbered::for_each_pair(text, first_line, visit),
        _ => {}
    }
    let mut tree = String::new();
    while let Some(&(mut start, _)) = lines.peek() {
        let mut end = TreeEnd::new(layout);
        tree.clear();
        while let Some(&(_, line)) = lines.peek() {
            let role = end.take(line);
            match role {
                Role::Next => break,
                Role::Before => start += 1,
                Role::Text | Role::LastText => join_line(&mut tree, line, layout),
                Role::Within | Role::After => {}
            }
            lines.next();
            if matches!(role, Role::LastText | Role::After) {
                break;
            }
        }
        if end.has_begun {
            visit(start, &tree);
        }
    }
}
