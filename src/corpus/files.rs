//! The files of one corpus, and the lines that they have for one pair.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ColumnReader, LineCount, Side, check_readable, count_parallel_lines};

/// One of the files of a corpus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Column {
    Text(Side),
    Trees(Side),
    Links,
}

impl Column {
    pub const ALL: [Self; 5] = [
        Self::Text(Side::Source),
        Self::Text(Side::Target),
        Self::Trees(Side::Source),
        Self::Trees(Side::Target),
        Self::Links,
    ];

    /// The position in [`Self::ALL`].
    pub fn index(self) -> usize {
        match self {
            Self::Text(side) => side as usize,
            Self::Trees(side) => 2 + side as usize,
            Self::Links => 4,
        }
    }
}

/// The lines of one pair, by [`Column::index`]. A column that the corpus lacks has none.
#[derive(Clone, Copy, Default)]
pub struct RawPair<'a>(pub [Option<&'a str>; 5]);

impl<'a> RawPair<'a> {
    pub fn get(&self, column: Column) -> Option<&'a str> {
        self.0[column.index()]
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

/// Line-parallel files. Each side needs text, trees or both.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize, JsonSchema)]
#[command(next_help_heading = "Corpus")]
#[serde(deny_unknown_fields)]
pub struct CorpusFiles {
    /// The name that tiers know the corpus by
    #[arg(skip)]
    pub name: Option<String>,
    /// Source sentences, one a line, words separated by spaces
    #[arg(long, value_name = "FILE")]
    pub source: Option<PathBuf>,
    /// Source trees in Penn Treebank brackets, one a line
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
    pub align: PathBuf,
}

impl CorpusFiles {
    pub fn path(&self, column: Column) -> Option<&Path> {
        match column {
            Column::Text(Side::Source) => self.source.as_deref(),
            Column::Text(Side::Target) => self.target.as_deref(),
            Column::Trees(Side::Source) => self.source_trees.as_deref(),
            Column::Trees(Side::Target) => self.target_trees.as_deref(),
            Column::Links => Some(&self.align),
        }
    }

    pub fn columns(&self) -> impl Iterator<Item = (Column, &Path)> {
        Column::ALL.into_iter().filter_map(|column| Some((column, self.path(column)?)))
    }

    /// The same corpus with its relative paths taken from `folder`.
    pub fn relative_to(&self, folder: &Path) -> Self {
        let join = |path: &Option<PathBuf>| path.as_ref().map(|path| folder.join(path));
        Self {
            name: self.name.clone(),
            source: join(&self.source),
            source_trees: join(&self.source_trees),
            target: join(&self.target),
            target_trees: join(&self.target_trees),
            align: folder.join(&self.align),
        }
    }

    /// Checks what can be checked without reading.
    pub fn check(&self) -> Result<()> {
        for side in Side::BOTH {
            ensure!(
                self.path(Column::Text(side)).or(self.path(Column::Trees(side))).is_some(),
                "the corpus has no {side} side; give --{side}, --{side}-trees or both"
            );
        }
        self.columns().try_for_each(|(_, path)| check_readable(path))
    }

    /// The number of pairs, given the length of each of [`Self::columns`].
    pub fn count_pairs(&self, lengths: &[LineCount]) -> Result<u64> {
        for ((column, path), length) in self.columns().zip(lengths) {
            let is_blank = matches!(column, Column::Text(_)) && length.filled == 0;
            ensure!(!is_blank, "{} is empty; check the path", path.display());
        }
        count_parallel_lines(self.columns().map(|(_, path)| path).zip(lengths.iter().copied()))
    }
}

/// Reads a corpus from start to end, giving each pair with its line number. Returns how many
/// there were.
pub fn for_each_raw_pair(files: &CorpusFiles, mut visit: impl FnMut(u64, RawPair)) -> Result<u64> {
    let open = |(column, path)| Ok((column, ColumnReader::open(path)?));
    let mut readers = files.columns().map(open).collect::<Result<Vec<_>>>()?;
    let mut blank = RawPair::default();
    readers.iter().for_each(|(column, _)| blank.0[column.index()] = Some(""));
    let mut visited = 0;
    for number in 1.. {
        let mut pair = RawPair::default();
        for (column, reader) in &mut readers {
            pair.0[column.index()] = reader.next_line()?;
        }
        let lines = pair.0.iter().flatten().count();
        if lines == 0 {
            break;
        }
        // A blank pair only counts once something follows it.
        if lines == files.columns().count() && pair.0 != blank.0 {
            (visited + 1..number).for_each(|earlier| visit(earlier, blank));
            visit(number, pair);
            visited = number;
        }
    }
    files.count_pairs(&readers.iter().map(|(_, reader)| reader.count).collect::<Vec<_>>())
}
