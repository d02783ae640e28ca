//! Reads a file that holds both sides, as `source ||| target` or `source ||| target ||| links`.

use std::path::Path;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::lines::trim;
use super::reject::excerpt;
use super::{Column, Side, words};
use crate::syntax::{markers, xml};

/// Starts a field that stands for a line with the wrong number of them. The line follows.
pub const MALFORMED: &str = "\r\r";

/// How the lines of such a file are divided.
#[derive(Clone, Serialize, Deserialize)]
pub struct Fields {
    has_tabs: bool,
    /// The positions of the fields that are always empty, as doubled tabs make them.
    spare: Vec<usize>,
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
pub fn looks_like_tree(field: &str) -> bool {
    let is_part = |word: &str| {
        word.starts_with('(') != word.ends_with(')') && !word.trim_matches(['(', ')']).is_empty()
    };
    (field.ends_with(')')
        && markers::without_scores(field).starts_with('(')
        && words(field).any(is_part))
        || (xml::is_xml(field) && field.contains(" label="))
}

fn drop_spare(fields: &mut Vec<&str>, spare: &[usize]) {
    let mut positions = 0..;
    fields.retain(|field| {
        !(positions.next().is_some_and(|at| spare.contains(&at)) && field.is_empty())
    });
}

impl Fields {
    /// Tells the fields from a file's first lines.
    pub fn of(head: &[&str], path: &Path) -> Result<Self> {
        let head: Vec<_> = head.iter().filter(|line| !trim(line).is_empty()).collect();
        let is_usual = |count: usize| 2 * count > head.len();
        let has_tabs = !is_usual(head.iter().filter(|line| split(line, false).len() > 1).count());
        let mut rows: Vec<_> = head.iter().map(|line| split(line, has_tabs)).collect();
        let is_spare =
            |&at: &usize| rows.iter().all(|row| row.get(at).is_none_or(|it| it.is_empty()));
        let spare: Vec<_> = (0..if has_tabs { 16 } else { 0 }).filter(is_spare).collect();
        rows.iter_mut().for_each(|row| drop_spare(row, &spare));
        let path = path.display();
        ensure!(!rows.is_empty(), "{path} is empty; check the path");
        ensure!(
            is_usual(rows.iter().filter(|row| row.len() > 1).count()),
            "{path}: \"{}\" does not hold both sides; {}",
            excerpt(head[0]),
            if head[0].contains("|||") {
                "||| needs a space on each side"
            } else {
                "separate them with ||| or a tab"
            }
        );
        let usually = |field: usize, test: fn(&str) -> bool| {
            is_usual(rows.iter().filter(|row| row.get(field).is_some_and(|it| test(it))).count())
        };
        let column = |side: Side| match usually(side as usize, looks_like_tree) {
            true => Column::Trees(side),
            false => Column::Text(side),
        };
        let mut columns = Vec::from(Side::BOTH.map(column));
        let has_links = rows.iter().any(|row| row.get(2).is_some_and(|it| !it.is_empty()));
        columns.extend((has_links && usually(2, |_| true)).then_some(Column::Links));
        Ok(Self { has_tabs, spare, columns })
    }

    /// Visits each field of a line, with what it holds.
    pub fn split(&self, line: &str, mut visit: impl FnMut(Column, &str)) {
        let mut fields = split(line, self.has_tabs);
        drop_spare(&mut fields, &self.spare);
        let most = self.columns.len();
        while fields.len() > most && fields.pop_if(|last| last.is_empty()).is_some() {}
        // An editor may have stripped a last tab.
        let fewest = if self.has_tabs { 2 } else { most };
        let malformed;
        if !trim(line).is_empty() && !(fewest..=most).contains(&fields.len()) {
            malformed = format!("{MALFORMED}{}", trim(line));
            fields = vec![&malformed; 2];
        }
        fields.resize(self.columns.len(), "");
        self.columns.iter().zip(fields).for_each(|(&column, field)| visit(column, field));
    }
}
