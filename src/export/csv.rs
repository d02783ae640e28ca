//! Comma-separated values: safe to open in a spreadsheet, or verbatim for programs.

use std::cell::RefCell;
use std::io::Write;

use super::peer::put_links;
use super::spelling::{Spelling, put_joined};
use super::{Format, FormatSpec};
use crate::corpus::Side;
use crate::extract::Grammar;
use crate::extract::rule::Symbol;
use crate::support::bytes::Strings;
use crate::support::number::{Number, put_index};
use crate::table::{ScoredRule, Scores};

pub const SPEC: FormatSpec = FormatSpec {
    header: |grammar| header(grammar, false),
    holds_dependencies: true,
    word: escape_word,
    ..FormatSpec::plain(|spelling| Box::new(Csv::new(spelling, false)))
};

/// Its cells are exactly the rule's text. A word may then look like a gap, so more columns say where those are.
pub const VERBATIM: FormatSpec = FormatSpec {
    header: |grammar| header(grammar, true),
    holds_dependencies: true,
    ..FormatSpec::plain(|spelling| Box::new(Csv::new(spelling, true)))
};

#[derive(Clone, Copy)]
pub enum CellType {
    Text,
    Real,
    /// A cell of this type may be empty.
    Whole,
}

/// The name and the type of each column.
pub fn columns(grammar: &Grammar, is_verbatim: bool) -> Vec<(String, CellType)> {
    use CellType::*;
    let mut columns = Vec::from(
        ["source", "target", "source_labels", "target_labels", "alignment"].map(|it| (it, Text)),
    );
    columns.extend(["count"].into_iter().chain(Scores::NAMES).map(|it| (it, Real)));
    columns.extend(grammar.kind.is_dependency().then_some(("head", Whole)));
    let corpora = grammar.provenance_features();
    columns.extend(corpora.iter().map(|it| (it.as_str(), Whole)));
    if is_verbatim {
        columns.extend([("gaps", Whole), ("source_gaps", Text), ("target_gaps", Text)]);
    }
    columns.into_iter().map(|(name, kind)| (name.into(), kind)).collect()
}

fn header(grammar: &Grammar, is_verbatim: bool) -> String {
    Vec::from_iter(columns(grammar, is_verbatim).into_iter().map(|column| column.0)).join(",")
        + "\n"
}

/// A word in square brackets would be read as a gap, so it gets a backslash before it. So does one
/// that already has backslashes there, so that this can be undone.
fn escape_word(word: &[u8], out: &mut Vec<u8>) {
    if word.iter().find(|&&byte| byte != b'\\') == Some(&b'[') && word.ends_with(b"]") {
        out.push(b'\\');
    }
    out.extend_from_slice(word);
}

/// Where the CSV writer puts a row. The writer gives only a shared reference to its destination, so
/// taking the row out needs a `RefCell`.
#[derive(Default)]
struct Row(RefCell<Vec<u8>>);

impl Write for Row {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.get_mut().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

pub struct Csv<'a> {
    spelling: &'a Spelling,
    writer: csv::Writer<Row>,
    cell: Vec<u8>,
    labels: Strings,
    is_verbatim: bool,
}

impl Format for Csv<'_> {
    fn write(&mut self, rule: &ScoredRule, out: &mut Vec<u8>) {
        for side in Side::BOTH {
            put_joined(
                &mut self.cell,
                rule.sides[side as usize],
                b' ',
                |symbol, out| match *symbol {
                    Symbol::Word(word) => self.spelling.put_word(side, word, out),
                    Symbol::Gap(gap) => {
                        out.extend_from_slice(b"[X,");
                        put_index(out, gap as usize);
                        out.push(b']');
                    }
                },
            );
            self.end_cell();
        }
        for side in Side::BOTH {
            self.spelling.labels(rule, side, &mut self.labels);
            put_joined(&mut self.cell, self.labels.iter(), b' ', |label, out| out.extend(label));
            self.end_cell();
        }
        put_links(rule, &mut self.cell);
        self.end_cell();
        for value in [rule.count].into_iter().chain(rule.scores.values()) {
            Number(value).put(&mut self.cell);
            self.end_cell();
        }
        if !rule.nodes.is_empty() {
            rule.head().into_iter().for_each(|head| put_index(&mut self.cell, head));
            self.end_cell();
        }
        for corpus in 0..self.spelling.provenance.len() {
            put_index(&mut self.cell, rule.notes.corpora().any(|it| it == corpus).into());
            self.end_cell();
        }
        if self.is_verbatim {
            self.put_gaps(rule);
        }
        self.writer.write_record(None::<&[u8]>).expect("rows have equal lengths");
        self.writer.flush().expect("a Vec takes any write");
        out.append(&mut self.writer.get_ref().0.borrow_mut());
    }
}

impl<'a> Csv<'a> {
    fn new(spelling: &'a Spelling, is_verbatim: bool) -> Self {
        let writer = csv::Writer::from_writer(Row::default());
        Self { spelling, writer, cell: Vec::new(), labels: Strings::default(), is_verbatim }
    }

    /// The number of gaps, and then on each side the position of each, in order of number.
    fn put_gaps(&mut self, rule: &ScoredRule) {
        put_index(&mut self.cell, rule.gaps);
        self.end_cell();
        for side in Side::BOTH {
            let place =
                |gap| rule.sides[side as usize].iter().position(|&it| it == Symbol::Gap(gap));
            put_joined(
                &mut self.cell,
                (1..=rule.gaps as u32).filter_map(place),
                b' ',
                |at, out| put_index(out, at),
            );
            self.end_cell();
        }
    }

    /// A cell that a spreadsheet would run as a formula gets an apostrophe before it. So does one
    /// that looks as if it had got one, which makes the change reversible.
    fn end_cell(&mut self) {
        let first = self.cell.iter().find(|&&byte| byte != b'\'');
        if !self.is_verbatim && first.is_some_and(|byte| b"=+-@".contains(byte)) {
            self.cell.insert(0, b'\'');
        }
        self.writer.write_field(&self.cell).expect("a Vec takes any write");
        self.cell.clear();
    }
}
