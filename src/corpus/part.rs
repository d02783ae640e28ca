//! Divides a corpus of many files into parts, which can be read apart from each other.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::open::plain_size;
use super::{Column, CorpusFiles, LineCount, Side, TextOptions, count_parallel_lines, file_list};

/// Columns that list the same sentences in the same order.
#[derive(Clone, Serialize, Deserialize)]
pub struct Part {
    /// Which of a job's corpora it belongs to.
    pub corpus: usize,
    pub columns: Vec<ColumnFiles>,
    pub options: TextOptions,
    /// Whether a file of both sides must have the links too.
    pub(super) needs_links: bool,
}

/// The files of one column of a part, which are read as if they were joined end to end.
#[derive(Clone, Serialize, Deserialize)]
pub struct ColumnFiles {
    pub column: Column,
    pub files: Vec<InputFile>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct InputFile {
    pub path: PathBuf,
    /// Its position among all the files that the corpus has for its column.
    pub position: u32,
    /// Its size, if it can be read from any byte on.
    pub plain_size: Option<u64>,
}

/// A file of a part, by the positions of its column in the part and of itself in the column.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FileId {
    pub column: usize,
    pub file: usize,
}

/// A file that is read alone for its target sentences. It may hold them as text, as trees, or beside
/// their sources.
pub struct TextFile {
    pub path: PathBuf,
    pub column: Column,
    pub options: TextOptions,
}

impl TextFile {
    pub fn text(path: PathBuf, options: TextOptions) -> Self {
        Self { path, column: Column::Text(Side::Target), options }
    }

    pub fn part(&self) -> Part {
        let columns =
            vec![ColumnFiles::new(self.column, std::slice::from_ref(&self.path), self.options)];
        Part { corpus: 0, columns, options: self.options, needs_links: false }
    }
}

/// How many sentences each column of a part has, by [`Column::index`].
pub type Lengths = [Option<LineCount>; 5];

impl CorpusFiles {
    /// If every column has as many files, the first of each make one part, the second another, and so
    /// on. A file that has lost a line is then caught, and shifts no other. Otherwise there is one part.
    pub fn parts(&self, corpus: usize) -> Vec<Part> {
        let options = self.text_options();
        let given = Column::ALL.into_iter().filter(|&column| self.has(column));
        let columns: Vec<_> =
            given.map(|it| ColumnFiles::new(it, self.list(it), options)).collect();
        let part =
            |columns| Part { corpus, columns, options, needs_links: !self.has(Column::Links) };
        let count = columns.first().map_or(0, |first| first.files.len());
        if !self.files_pair_up() {
            return vec![part(columns)];
        }
        (0..count).map(|index| part(columns.iter().map(|it| it.only(index)).collect())).collect()
    }

    /// The same for a reader that can do without links.
    pub fn text_parts(&self, corpus: usize) -> Vec<Part> {
        self.parts(corpus).into_iter().map(|part| Part { needs_links: false, ..part }).collect()
    }
}

impl ColumnFiles {
    fn new(column: Column, paths: &[PathBuf], options: TextOptions) -> Self {
        let file = |(path, position): (&PathBuf, u32)| InputFile {
            path: path.clone(),
            position,
            plain_size: plain_size(path, options.encoding),
        };
        Self { column, files: paths.iter().zip(0..).map(file).collect() }
    }

    fn only(&self, index: usize) -> Self {
        Self { column: self.column, files: vec![self.files[index].clone()] }
    }

    pub fn name(&self) -> String {
        file_list::name(&self.files.iter().map(|file| file.path.clone()).collect::<Vec<_>>())
    }
}

impl Part {
    /// Roughly how much text some parts hold. A pipe may hold any amount.
    pub fn text_bytes(parts: &[Self]) -> u64 {
        const USUAL_COMPRESSION: u64 = 4;
        let guess = |path: &PathBuf| match path.metadata() {
            Ok(file) if file.is_file() => USUAL_COMPRESSION * file.len(),
            _ => u64::MAX,
        };
        let files = parts.iter().flat_map(|part| &part.columns).flat_map(|column| &column.files);
        files
            .map(|file| file.plain_size.unwrap_or_else(|| guess(&file.path)))
            .fold(0, u64::saturating_add)
    }

    pub fn file(&self, id: FileId) -> &InputFile {
        &self.columns[id.column].files[id.file]
    }

    /// The column's own files, if it has any.
    pub(super) fn files_of(&self, column: Column) -> Option<&ColumnFiles> {
        self.columns.iter().find(|files| files.column == column)
    }

    /// The lengths before anything is read. A file of both sides adds its columns once it is.
    pub fn no_lengths(&self) -> Lengths {
        std::array::from_fn(|index| self.files_of(Column::ALL[index]).map(|_| LineCount::default()))
    }

    /// The number of pairs, unless a column is empty or the columns differ in length.
    pub fn count_pairs(&self, lengths: &Lengths) -> Result<u64> {
        let name =
            |column| self.files_of(column).or(self.files_of(Column::Both)).map(ColumnFiles::name);
        let mut columns = Vec::new();
        for (column, length) in Column::ALL.into_iter().zip(lengths) {
            let Some((name, length)) = name(column).zip(*length) else { continue };
            let is_blank = matches!(column, Column::Text(_)) && length.filled == 0;
            ensure!(!is_blank, "{name} is empty; check the path");
            if column == Column::Links && length.is_multiline {
                check_link_count(&name, length.all, &columns)?;
            }
            columns.push((name, length));
        }
        count_parallel_lines(columns.into_iter())
    }
}

/// Links that take several lines for each pair must be of as many pairs as the `others` have.
fn check_link_count(name: &str, pairs: u64, others: &[(String, LineCount)]) -> Result<()> {
    let Some((longest, length)) = others.iter().max_by_key(|other| other.1.filled) else {
        return Ok(());
    };
    ensure!(
        (length.filled..=length.all).contains(&pairs),
        "{name} has the links of {pairs} pairs but {longest} has {0} sentences; give links for the same \
         pairs. With one link a line, a last pair that has none needs the line \"{0} 0 0\"",
        length.filled
    );
    Ok(())
}
