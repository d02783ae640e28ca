//! Sentences to translate, with their parses.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};

use super::leaves::find_mismatch;
use super::{LineCount, LineReader, Steering, TextOptions, TreeReader, words};
use crate::support::progress;
use crate::syntax::{Category, LabelStyle, Shape, Tree, TreeParser};

/// A longer line is translated in pieces, with no tree, which keeps time linear and memory bounded.
pub const MAX_PIECE: usize = 200;

const NO_HEADS: &str = "has no heads, and the grammar needs dependencies; give CoNLL-U or CoNLL-X";

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Source {
    /// Its tokens, or those of a lattice's arcs.
    pub line: String,
    /// Missing if there is no parse.
    pub tree: Tree,
    /// The text of each of the tree's categories.
    pub categories: Vec<String>,
    pub steering: Steering,
}

impl Source {
    pub fn plain(line: String) -> Self {
        Self { line, ..Self::default() }
    }

    pub fn words(&self) -> Vec<&str> {
        words(&self.line).collect()
    }

    /// The position after its last word.
    pub fn length(&self) -> usize {
        let ends = self.steering.arcs.iter().map(|arc| arc.span.end);
        ends.max().unwrap_or_else(|| words(&self.line).count())
    }

    /// Whether one search translates it: it has a word, and is not cut into pieces.
    pub fn is_one_piece(&self) -> bool {
        !self.steering.arcs.is_empty() || (1..=MAX_PIECE).contains(&self.length())
    }

    pub fn category(&self, category: Category) -> &str {
        &self.categories[category.0 as usize]
    }

    /// Says so if the tree last parsed has another sentence's words.
    pub fn mismatch(&self, parser: &TreeParser) -> Option<String> {
        find_mismatch(parser, &self.line)
    }

    /// Gives the sentence a tree, or says what is wrong with it.
    pub fn set_tree(
        &mut self,
        parser: &mut TreeParser,
        tree: &str,
        shape: Shape,
    ) -> Result<(), String> {
        parser.parse(tree).map_err(|error| error.to_string())?;
        if shape == Shape::Dependencies && parser.has_phrases() {
            return Err(NO_HEADS.into());
        }
        let (leaves, words) = (parser.words().len(), words(&self.line).count());
        if leaves != 0 && leaves != words {
            return Err(format!("has {leaves} leaves but the sentence has {words} words"));
        }
        if words > MAX_PIECE {
            progress::warn(format_args!(
                "a sentence of {words} words is translated in pieces, without its tree; split those of over {MAX_PIECE}"
            ));
            return Ok(());
        }
        parser.build(shape, &mut self.tree, |label| {
            self.categories.push(label.into());
            Category(self.categories.len() as u32 - 1)
        });
        Ok(())
    }
}

/// Reads the parses of sentences that come from elsewhere.
pub struct SourceTrees {
    reader: TreeReader,
    parser: TreeParser,
    shape: Shape,
    /// The blank sentences since the last tree, each of which may have an empty one.
    blanks: usize,
    bad: u64,
}

impl SourceTrees {
    pub fn open(
        path: &Path,
        options: TextOptions,
        shape: Shape,
        style: LabelStyle,
    ) -> Result<Self> {
        let parser = TreeParser::new(style);
        let reader = TreeReader::new(LineReader::open_live(path, options)?, options)?;
        Ok(Self { reader, parser, shape, blanks: 0, bad: 0 })
    }

    /// The line with its tree. A bad tree gets a warning, since every line must be answered.
    pub fn parse(&mut self, line: String) -> Result<Source> {
        let (mut source, path) = (Source::plain(line), self.reader.lines.reader.path.clone());
        if source.line.is_empty() {
            match self.reader.count.is_multiline {
                true => self.blanks += 1,
                false => _ = self.reader.next_tree()?,
            }
            return Ok(source);
        }
        let tree = loop {
            let count = self.reader.count.all;
            let tree = self.reader.next_tree()?.with_context(|| {
                format!("{} ends after {count} trees; give one for each sentence", path.display())
            })?;
            if self.blanks == 0 || self.parser.parse(tree).is_err() || self.parser.words().len() > 0
            {
                break tree;
            }
            self.blanks -= 1;
        };
        self.blanks = 0;
        if let Err(problem) = source.set_tree(&mut self.parser, tree, self.shape) {
            let place = format!("{}:{}: the tree", path.display(), self.reader.line);
            ensure!(problem != NO_HEADS, "{place} {problem}");
            self.bad += 1;
            progress::warn(format_args!(
                "{place} {problem}. The sentence is translated without it"
            ));
        } else if let Some(problem) = source.mismatch(&self.parser) {
            progress::warn(format_args!("{}:{}: {problem}", path.display(), self.reader.line));
        }
        Ok(source)
    }

    /// The same for a sentence that has been read, which keeps what steers it.
    pub fn give_tree(&mut self, source: &mut Source) -> Result<()> {
        let parsed = self.parse(std::mem::take(&mut source.line))?;
        *source = Source { steering: std::mem::take(&mut source.steering), ..parsed };
        Ok(())
    }

    /// The sentences of a file of trees that has no text beside it. Their words are the leaves, so a bad
    /// tree is a lost sentence, and an error.
    pub fn into_sentences(mut self, keeps_trees: bool) -> Result<(Vec<Source>, LineCount)> {
        let (path, mut sources) = (self.reader.lines.reader.path.clone(), Vec::new());
        while let Some(tree) = self.reader.next_tree()?.map(String::from) {
            let place = format!("{}:{}: the tree", path.display(), self.reader.line);
            self.parser.parse(&tree).map_err(|problem| anyhow!("{place} {problem}"))?;
            let mut source = Source::plain(self.parser.words().collect::<Vec<_>>().join(" "));
            if source.line.is_empty() && !tree.is_empty() {
                progress::warn(format_args!(
                    "{place} is a failed parse, so its sentence has no words; give the text too"
                ));
            } else if keeps_trees {
                let set = source.set_tree(&mut self.parser, &tree, self.shape);
                set.map_err(|problem| anyhow!("{place} {problem}"))?;
            }
            sources.push(source);
        }
        Ok((sources, self.reader.count))
    }

    /// Fails if so many trees were bad that the file must belong to other sentences.
    pub fn check_fit(&self) -> Result<()> {
        let (bad, all) = (self.bad, self.reader.count.all);
        ensure!(
            bad <= 1 || bad * 4 <= all,
            "{bad} of the first {all} trees in {} are bad; give the parses of these sentences, in their order",
            self.reader.lines.reader.path.display()
        );
        Ok(())
    }

    /// Fails if trees are left over.
    pub fn finish(mut self) -> Result<()> {
        let used = self.reader.count.all;
        while self.reader.next_tree()?.is_some() {}
        ensure!(
            self.reader.count.filled <= used,
            "{} has {} trees for {used} sentences; give one for each",
            self.reader.lines.reader.path.display(),
            self.reader.count.filled
        );
        Ok(())
    }
}
