//! Finds the lines that mean something else now than when a table was made.
//!
//! A table knows a pair by the hash of its lines, and never parses a pair that it has counted. So it
//! must record which version of reading it was made with. A change that gives an accepted line another
//! meaning needs a new version, and a test here for the lines that it affects.

use anyhow::Result;

use super::{Column, CorpusFiles, FileId, Form, Side, TextFile, TreeUse, for_each_raw_pair};
use crate::support::fingerprint::is_rereadable;
use crate::syntax::{Category, Shape, Tree, TreeError, TreeParser};

/// Version 1 knew nothing of parsers' dialects but `-LRB-` and `-RRB-` as whole words.
pub const READING_VERSION: u32 = 2;

/// Whether the corpus may have lines that version 1 read otherwise. Only trees can be such.
pub fn may_be_affected(files: &CorpusFiles) -> bool {
    files.paths().any(|(column, _)| matches!(column, Column::Trees(_) | Column::Both))
}

/// Whether a file's target words are the leaves of trees, and so depend on the version of reading. A file
/// of both sides is told by its first lines, unless it is a pipe.
pub fn has_words_in_trees(file: &TextFile) -> bool {
    let fields = || Form::of(&file.part(), FileId { column: 0, file: 0 }).ok()?.fields;
    match file.column {
        Column::Both if is_rereadable(&file.path) => {
            fields().is_some_and(|fields| fields.columns.contains(&Column::Trees(Side::Target)))
        }
        column => matches!(column, Column::Trees(_)),
    }
}

/// The file and line of the first tree that version 1 may have accepted with another meaning.
pub fn first_affected(files: &CorpusFiles, uses: [TreeUse; 2]) -> Result<Option<String>> {
    let (mut parser, mut first) = (TreeParser::default(), None);
    let read = for_each_raw_pair(files, u64::MAX, |_, pair| {
        for side in Side::BOTH {
            let Some(tree) = pair.get(Column::Trees(side)) else { continue };
            let gives_words = pair.get(Column::Text(side)).is_none();
            // In a file of both sides, version 1 took a tree for text unless it started with its root.
            let was_text =
                !files.has(Column::Trees(side)) && tree.starts_with(|it| it != '(' && it != '<');
            if was_text || is_affected(&mut parser, tree, gives_words, uses[side as usize]) {
                let (path, line) = pair.places.find(files, Column::Trees(side));
                first = Some(format!("{}:{line}", path.display()));
                anyhow::bail!("there is no need to read on");
            }
        }
        Ok(())
    });
    if first.is_some() { Ok(first) } else { read.map(|_| None) }
}

fn is_affected(parser: &mut TreeParser, tree: &str, gives_words: bool, usage: TreeUse) -> bool {
    match parser.parse(tree) {
        // Version 1 refused these too.
        Err(TreeError::Unclosed(_) | TreeError::Outside(_) | TreeError::TooDeep) => return false,
        Err(_) => return true,
        Ok(()) => {}
    }
    let is_kept = usage != TreeUse::Dropped;
    if is_kept && parser.has_phrases() {
        parser.build(Shape::Phrases, &mut Tree::default(), |_| Category(0));
    }
    let revised = parser.revised;
    revised.structure || (gives_words && revised.words) || (is_kept && revised.labels)
}
