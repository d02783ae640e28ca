//! Reads a file that holds both sides, as `source ||| target` or `source ||| target ||| links`.

use anyhow::{Result, ensure};

use super::lines::{LineReader, Lookahead, trim};
use super::reject::excerpt;
use super::{Column, Side, words};

/// Starts a field that stands for a line with the wrong number of them. The line follows.
pub const MALFORMED: &str = "\r\r";

pub struct JointReader {
    pub lines: Lookahead,
    has_tabs: bool,
    /// What each field holds.
    pub columns: Vec<Column>,
}

/// `|||` separates only as a word of its own.
fn split(line: &str, has_tabs: bool) -> Vec<&str> {
    if has_tabs {
        return line.split('\t').map(trim).collect();
    }
    let (mut fields, mut start) = (Vec::new(), 0);
    for separator in words(trim(line)).filter(|&word| word == "|||") {
        let at = separator.as_ptr().addr() - line.as_ptr().addr();
        fields.push(trim(&line[start..at]));
        start = at + separator.len();
    }
    fields.push(trim(&line[start..]));
    fields
}

/// In tokenised text, a bracket is a word of its own.
fn looks_like_tree(field: &str) -> bool {
    let has_leaf = |word: &str| word.ends_with(')') && !word.starts_with([')', '(']);
    (field.starts_with('(') && field.ends_with(')') && words(field).any(has_leaf))
        || (field.starts_with('<') && field.contains(" label="))
}

impl JointReader {
    pub fn new(reader: LineReader) -> Result<Self> {
        let lines = Lookahead::new(reader)?;
        let head: Vec<_> = lines.lines.iter().filter(|line| !trim(line).is_empty()).collect();
        let is_usual = |count: usize| 2 * count > head.len();
        let has_tabs = !is_usual(head.iter().filter(|line| split(line, false).len() > 1).count());
        let rows: Vec<_> = head.iter().map(|line| split(line, has_tabs)).collect();
        let path = lines.reader.path.display();
        ensure!(!rows.is_empty(), "{path} is empty; check the path");
        ensure!(
            is_usual(rows.iter().filter(|row| row.len() > 1).count()),
            "{path}: \"{}\" does not hold both sides; separate them with ||| or a tab",
            excerpt(head[0])
        );
        let usually = |field: usize, test: fn(&str) -> bool| {
            is_usual(rows.iter().filter(|row| row.get(field).is_some_and(|it| test(it))).count())
        };
        let column = |side: Side| match usually(side as usize, looks_like_tree) {
            true => Column::Trees(side),
            false => Column::Text(side),
        };
        let mut columns = Vec::from(Side::BOTH.map(column));
        columns.extend(usually(2, |links| !links.is_empty()).then_some(Column::Links));
        Ok(Self { lines, has_tabs, columns })
    }

    /// Visits the fields of the next line with their positions. Returns whether there was one.
    pub fn next_fields(&mut self, mut visit: impl FnMut(usize, &str)) -> Result<bool> {
        let Some(line) = self.lines.next()? else { return Ok(false) };
        let mut fields = split(&line, self.has_tabs);
        while fields.len() > 2 && fields.pop_if(|last| last.is_empty()).is_some() {}
        let malformed;
        if !trim(&line).is_empty() && !(2..=self.columns.len()).contains(&fields.len()) {
            malformed = format!("{MALFORMED}{}", trim(&line));
            fields = vec![&malformed; 2];
        }
        fields.resize(self.columns.len(), "");
        fields.into_iter().enumerate().for_each(|(index, field)| visit(index, field));
        Ok(true)
    }
}
