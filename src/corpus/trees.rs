//! Reads trees as one line for each, however many lines they take.

use std::path::Path;

use anyhow::{Result, ensure};

use super::joint::looks_like_tree;
use super::layout::{Layout, Role, TreeEnd, end_a_tree, is_xml_file, is_xml_preamble};
use super::lines::{LineCount, LineReader, Lookahead, MAX_LINE, trim};
use super::{TextOptions, giza};
use crate::syntax::{conll, entities, markers, xml};

/// One tree that may take several lines, in the form that [`crate::syntax::TreeParser`] takes.
pub fn one_line(tree: &str) -> String {
    let lines: Vec<_> =
        tree.split(['\n', '\r']).map(trim).filter(|line| !line.is_empty()).collect();
    match Layout::of(&lines) {
        Layout::Conll => lines
            .iter()
            .filter(|line| !conll::is_comment(line))
            .map(|row| format!("{}{row}", conll::ROW))
            .collect(),
        _ => lines.into_iter().filter(|it| !markers::is_note(it)).collect::<Vec<_>>().join(" "),
    }
}

/// Appends a line of text to a tree, in the form that [`crate::syntax::TreeParser`] takes.
pub fn join_line(tree: &mut String, line: &str, layout: Layout) {
    if layout == Layout::Giza {
        return giza::join_line(tree, trim(line));
    }
    if layout == Layout::Conll {
        tree.push(conll::ROW);
    } else if !tree.is_empty() {
        tree.push(' ');
    }
    *tree += trim(line);
}

/// Fails if the tree that starts on `line` has grown too long to hold.
pub fn check_size(tree: &TreeEnd, path: &Path, line: u64) -> Result<()> {
    ensure!(
        tree.bytes <= MAX_LINE,
        "{}:{line}: the tree is longer than 1 MiB; put a blank line after each sentence",
        path.display()
    );
    Ok(())
}

/// XML has entities of its own, which its parser decodes.
pub fn unescape_tree(tree: &str) -> std::borrow::Cow<'_, str> {
    if xml::is_xml(tree) { tree.into() } else { entities::unescape(tree) }
}

/// Whether a line among XML trees is a plain sentence, which Moses' wrappers print for a failed parse.
pub fn is_plain_sentence(line: &str) -> bool {
    !line.starts_with(['<', '\r'])
        && !line.contains("<tree")
        && !markers::is_empty_parse(line)
        && !looks_like_tree(line)
}

/// Reads one tree at a time, from a file or from a pipe whose writer waits for answers.
pub struct TreeReader {
    pub lines: Lookahead,
    layout: Layout,
    is_xml: bool,
    unescape: bool,
    tree: String,
    /// The line that the last tree started on.
    pub line: u64,
    pub count: LineCount,
}

impl TreeReader {
    pub fn new(reader: LineReader, options: TextOptions) -> Result<Self> {
        let mut lines = Lookahead::new(reader, end_a_tree)?;
        while lines.lines.pop_front_if(|line| is_xml_preamble(line)).is_some() {}
        let head: Vec<_> = lines.lines.iter().map(String::as_str).collect();
        let layout = Layout::of(&head);
        let is_xml = layout == Layout::OnePerLine && is_xml_file(&head);
        let count = LineCount { is_multiline: layout.is_multiline(), ..Default::default() };
        Ok(Self {
            lines,
            layout,
            is_xml,
            unescape: options.unescape,
            tree: String::new(),
            line: 0,
            count,
        })
    }

    /// The next tree, in the form that [`crate::syntax::TreeParser`] takes.
    pub fn next_tree(&mut self) -> Result<Option<&str>> {
        if !self.join_lines()? {
            return Ok(None);
        }
        if self.is_xml && is_plain_sentence(&self.tree) {
            self.tree.insert_str(0, xml::UNPARSED);
        }
        if self.unescape {
            self.tree = unescape_tree(&self.tree).into();
        }
        self.count.add(&self.tree);
        Ok(Some(&self.tree))
    }

    /// Returns whether there was another tree.
    fn join_lines(&mut self) -> Result<bool> {
        self.tree.clear();
        self.line = self.lines.next_number();
        let mut end = TreeEnd::new(self.layout);
        while let Some(line) = self.lines.next()? {
            let role = end.take(&line);
            match role {
                Role::Before => self.line += 1,
                Role::Text | Role::LastText => join_line(&mut self.tree, &line, self.layout),
                Role::Within | Role::After => {}
                Role::Next => {
                    let line = line.into_owned();
                    self.lines.lines.push_front(line);
                }
            }
            check_size(&end, &self.lines.reader.path, self.line)?;
            if matches!(role, Role::LastText | Role::After | Role::Next) {
                break;
            }
        }
        Ok(end.has_begun)
    }
}
