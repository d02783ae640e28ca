//! The files of one corpus, and the conventions that they follow.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::encoding::Encoding;
use super::{Batch, Side, TextOptions, check_readable, count_parallel_lines};

/// What a file of a corpus holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Column {
    Text(Side),
    Trees(Side),
    Links,
    /// Both sides and perhaps the links, which are split into other columns as they are read.
    Both,
}

impl Column {
    const ALL: [Self; 6] = [
        Self::Text(Side::Source),
        Self::Text(Side::Target),
        Self::Trees(Side::Source),
        Self::Trees(Side::Target),
        Self::Links,
        Self::Both,
    ];

    /// The position in [`Self::ALL`]. Stored hashes depend on it.
    pub fn index(self) -> usize {
        match self {
            Self::Text(side) => side as usize,
            Self::Trees(side) => 2 + side as usize,
            Self::Links => 4,
            Self::Both => 5,
        }
    }
}

/// Parallel files. Each side needs text, trees or both.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize, JsonSchema)]
#[command(next_help_heading = "Corpus")]
#[serde(default, deny_unknown_fields)]
pub struct CorpusFiles {
    /// The name that tiers know the corpus by
    #[arg(skip)]
    pub name: Option<String>,
    /// Source sentences, one a line, words separated by spaces
    #[arg(long, value_name = "FILE")]
    pub source: Option<PathBuf>,
    /// Source trees: Penn Treebank brackets, Moses' XML, CoNLL-U or CoNLL-X
    #[arg(long, value_name = "FILE")]
    pub source_trees: Option<PathBuf>,
    /// Target sentences
    #[arg(long, value_name = "FILE")]
    pub target: Option<PathBuf>,
    /// Target trees
    #[arg(long, value_name = "FILE")]
    pub target_trees: Option<PathBuf>,
    /// Word links as `i-j`, source first, counted from 0
    #[arg(long, value_name = "FILE")]
    pub align: Option<PathBuf>,
    /// One file of `source ||| target` or `source ||| target ||| links`, or the same with tabs. A side
    /// may be a tree
    #[arg(long, value_name = "FILE", conflicts_with_all = ["source", "target"])]
    pub pairs: Option<PathBuf>,
    /// The encoding of files that are not UTF-8 and have no byte-order mark, such as gb18030
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<Encoding>,
    /// The text is escaped as Moses escapes it: read &apos; as ', &#124; as |, and so on
    #[arg(long)]
    pub unescape: bool,
    /// The links count from 1
    #[arg(long)]
    pub one_based: bool,
    /// The links give the target position first
    #[arg(long)]
    pub target_first: bool,
    /// Drop the possible links, `i?j` and `ipj`
    #[arg(long)]
    pub sure_links: bool,
    /// Take CoNLL's tags from its fifth column, XPOS, and not from UPOS
    #[arg(long)]
    pub xpos: bool,
}

impl CorpusFiles {
    /// The file that was given for exactly this column.
    pub fn path(&self, column: Column) -> Option<&Path> {
        match column {
            Column::Text(Side::Source) => self.source.as_deref(),
            Column::Text(Side::Target) => self.target.as_deref(),
            Column::Trees(Side::Source) => self.source_trees.as_deref(),
            Column::Trees(Side::Target) => self.target_trees.as_deref(),
            Column::Links => self.align.as_deref(),
            Column::Both => self.pairs.as_deref(),
        }
    }

    /// The file that a column comes from, or should have.
    pub fn path_of(&self, column: Column) -> &Path {
        let choices = [column, Column::Both, Column::Links];
        choices.into_iter().find_map(|column| self.path(column)).expect("the files were checked")
    }

    pub fn columns(&self) -> impl Iterator<Item = (Column, &Path)> {
        Column::ALL.into_iter().filter_map(|column| Some((column, self.path(column)?)))
    }

    /// The column that gives one side's words.
    pub fn words_of(&self, side: Side) -> Option<Column> {
        let choices = [Column::Text(side), Column::Both, Column::Trees(side)];
        choices.into_iter().find(|&column| self.path(column).is_some())
    }

    pub fn text_options(&self) -> TextOptions {
        TextOptions { encoding: self.encoding, unescape: self.unescape }
    }

    /// A number for the options that make the same lines another pair. It is 0 without any.
    pub fn conventions(&self) -> u64 {
        let options = [self.one_based, self.target_first, self.sure_links, self.xpos];
        options.into_iter().fold(0, |bits, is_set| bits << 1 | u64::from(is_set))
    }

    /// Bytes for the options that make the same files another corpus. There are none without any.
    pub fn identity(&self) -> Vec<u8> {
        let options = (self.conventions(), self.unescape, self.encoding.map(String::from));
        if options == (0, false, None) {
            Vec::new()
        } else {
            serde_json::json!(options).to_string().into()
        }
    }

    /// The same corpus with its relative paths taken from `folder`.
    pub fn relative_to(&self, folder: &Path) -> Self {
        let join = |path: &Option<PathBuf>| path.as_ref().map(|path| folder.join(path));
        Self {
            source: join(&self.source),
            source_trees: join(&self.source_trees),
            target: join(&self.target),
            target_trees: join(&self.target_trees),
            align: join(&self.align),
            pairs: join(&self.pairs),
            ..self.clone()
        }
    }

    /// Checks what can be checked without reading.
    pub fn check(&self) -> Result<()> {
        for side in Side::BOTH {
            ensure!(
                self.words_of(side).is_some(),
                "the corpus has no {side} side; give --{side}, --{side}-trees or both, or else --pairs"
            );
            ensure!(
                self.pairs.is_none() || self.path(Column::Text(side)).is_none(),
                "`pairs` has both sides; drop `{side}`"
            );
        }
        ensure!(
            self.align.is_some() || self.pairs.is_some(),
            "the corpus has no links; give --align"
        );
        self.columns().try_for_each(|(_, path)| check_readable(path))
    }

    /// The number of pairs, given the last batch of each column.
    pub fn count_pairs(&self, last: &[Batch]) -> Result<u64> {
        let mut last: Vec<_> = last.iter().collect();
        last.sort_by_key(|batch| batch.column.index());
        for batch in &last {
            let is_blank = matches!(batch.column, Column::Text(_)) && batch.read.filled == 0;
            ensure!(!is_blank, "{} is empty; check the path", self.path_of(batch.column).display());
        }
        count_parallel_lines(last.iter().map(|batch| (self.path_of(batch.column), batch.read)))
    }
}
