//! Cuts a program's output into trees, each as soon as its last line has come.
//!
//! A file's [`Layout`] is told from its first lines. A program may write no more until it is asked
//! again, so here each tree's own first line must tell.

use super::layout::{Layout, Role, TreeEnd, end_a_tree, is_xml_preamble};
use super::lines::{MAX_LINE, trim, without_mark};
use super::trees::join_line;
use crate::syntax::{TreeParser, conll, markers};

/// A tree's text is in the form that [`TreeParser`] takes, and has not been checked.
pub enum Split {
    /// A blank line between trees.
    Blank,
    OneLine(String),
    Multiline(String),
}

#[derive(Default)]
pub struct TreeSplitter {
    /// Present while a tree of several lines is being read.
    open: Option<(Layout, TreeEnd)>,
    tree: String,
    parser: TreeParser,
}

impl TreeSplitter {
    pub fn is_between_trees(&self) -> bool {
        self.open.is_none()
    }

    /// Takes the next line, and returns what it completes.
    pub fn take(&mut self, line: &str) -> Option<Split> {
        let (line, text) = (without_mark(line), trim(without_mark(line)));
        if self.tree.is_empty() && !text.is_empty() && self.parser.parse(text).is_ok() {
            self.open = None;
            return Some(Split::OneLine(text.into()));
        }
        if self.open.is_none() {
            let layout = match text {
                "" => return Some(Split::Blank),
                _ if markers::is_note(text) || is_xml_preamble(text) => return None,
                _ if conll::is_comment(text) || conll::is_row(text) => Layout::Conll,
                _ if leaves_a_node_open(text) => Layout::Wrapped,
                _ => return Some(Split::OneLine(text.into())),
            };
            self.open = Some((layout, TreeEnd::new(layout)));
        } else if self.follows_a_broken_tree(line) {
            return self.finish();
        }
        let (layout, end) = self.open.as_mut().expect("a tree is open");
        let role = end.take(line);
        if matches!(role, Role::Text | Role::LastText) {
            join_line(&mut self.tree, line, *layout);
        }
        let is_whole = matches!(role, Role::LastText | Role::After) || end.bytes > MAX_LINE;
        if is_whole { self.finish() } else { None }
    }

    /// Returns the tree that is being read, as far as it goes.
    pub fn finish(&mut self) -> Option<Split> {
        let (_, end) = self.open.take()?;
        end.has_begun.then(|| Split::Multiline(std::mem::take(&mut self.tree)))
    }

    /// Whether the line is a whole tree with the same root as the open one, which then only lacks a bracket.
    fn follows_a_broken_tree(&mut self, line: &str) -> bool {
        self.tree.ends_with(')')
            && line.starts_with('(')
            && line.split(' ').next() == self.tree.split(' ').next()
            && self.parser.parse(trim(line)).is_ok()
    }
}

fn leaves_a_node_open(text: &str) -> bool {
    markers::without_scores(text).starts_with(['(', '<']) && !end_a_tree(&[text.into()])
}
