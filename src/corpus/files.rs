//! The files of one corpus, and the conventions that they follow.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::encoding::Encoding;
use super::{Part, Side, TextOptions, check_readable, file_list};
use crate::support::fingerprint::is_rereadable;
use crate::syntax::LabelStyle;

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
    pub const ALL: [Self; 6] = [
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

/// Parallel files. Each side needs text, trees or both. A column may be a list of files, or a
/// pattern such as "train.*.fr".
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize, JsonSchema)]
#[command(next_help_heading = "Corpus")]
#[serde(default, deny_unknown_fields)]
pub struct CorpusFiles {
    /// The name that tiers and provenance features know the corpus by
    #[arg(skip)]
    pub name: Option<String>,
    /// How many times each of its pairs counts towards the rules and their scores [default: 1]
    #[arg(skip)]
    pub weight: Option<f64>,
    /// Source sentences, one a line, words separated by spaces
    #[arg(long, value_name = "FILE")]
    #[serde(with = "file_list", skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "file_list::OneOrMore")]
    pub source: Vec<PathBuf>,
    /// Source trees: Penn Treebank brackets, Moses' XML, CoNLL-U or CoNLL-X
    #[arg(long, value_name = "FILE")]
    #[serde(with = "file_list", skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "file_list::OneOrMore")]
    pub source_trees: Vec<PathBuf>,
    /// Target sentences
    #[arg(long, value_name = "FILE")]
    #[serde(with = "file_list", skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "file_list::OneOrMore")]
    pub target: Vec<PathBuf>,
    /// Target trees
    #[arg(long, value_name = "FILE")]
    #[serde(with = "file_list", skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "file_list::OneOrMore")]
    pub target_trees: Vec<PathBuf>,
    /// Word links as `i-j`, source first, counted from 0; or GIZA++'s A3 file, or one link a line
    #[arg(long, value_name = "FILE")]
    #[serde(with = "file_list", skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "file_list::OneOrMore")]
    pub align: Vec<PathBuf>,
    /// One file of `source ||| target` or `source ||| target ||| links`, or the same with tabs. A side
    /// may be a tree
    #[arg(long, value_name = "FILE", conflicts_with_all = ["source", "target"])]
    #[serde(with = "file_list", skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "file_list::OneOrMore")]
    pub pairs: Vec<PathBuf>,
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
    /// Drop function tags from the labels of bracketed and XML trees: read NP-SBJ as NP
    #[arg(long)]
    pub drop_function_tags: bool,
}

impl CorpusFiles {
    /// The files that were given for exactly this column.
    pub fn list(&self, column: Column) -> &[PathBuf] {
        match column {
            Column::Text(Side::Source) => &self.source,
            Column::Text(Side::Target) => &self.target,
            Column::Trees(Side::Source) => &self.source_trees,
            Column::Trees(Side::Target) => &self.target_trees,
            Column::Links => &self.align,
            Column::Both => &self.pairs,
        }
    }

    pub fn has(&self, column: Column) -> bool {
        !self.list(column).is_empty()
    }

    /// The column whose files give this one's sentences, or should have.
    pub fn provider(&self, column: Column) -> Column {
        let choices = [column, Column::Both, Column::Links];
        choices.into_iter().find(|&column| self.has(column)).expect("the files were checked")
    }

    /// What messages call the files that a column comes from.
    pub fn name_of(&self, column: Column) -> String {
        file_list::name(self.list(self.provider(column)))
    }

    /// Every file, with its column.
    pub fn paths(&self) -> impl Iterator<Item = (Column, &Path)> {
        let of_column = move |column| self.list(column).iter().map(move |path| (column, &**path));
        Column::ALL.into_iter().flat_map(of_column)
    }

    /// The column that gives one side's words.
    pub fn words_of(&self, side: Side) -> Option<Column> {
        let choices = [Column::Text(side), Column::Both, Column::Trees(side)];
        choices.into_iter().find(|&column| self.has(column))
    }

    pub fn text_options(&self) -> TextOptions {
        TextOptions { encoding: self.encoding, unescape: self.unescape }
    }

    pub fn label_style(&self) -> LabelStyle {
        LabelStyle { xpos: self.xpos, drop_function_tags: self.drop_function_tags }
    }

    /// A number for the options that make the same lines another pair. It is 0 without any.
    pub fn conventions(&self) -> u64 {
        // Tables depend on these bits, so a new option goes first.
        let options = [
            self.drop_function_tags,
            self.one_based,
            self.target_first,
            self.sure_links,
            self.xpos,
        ];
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
        let mut files = self.clone();
        files.lists().into_iter().flatten().for_each(|path| *path = folder.join(&path));
        files
    }

    /// As [`Self::relative_to`], with each pattern replaced by the files that match it.
    pub fn expand_in(&self, folder: &Path) -> Result<Self> {
        let mut files = self.clone();
        for list in files.lists() {
            *list = file_list::expand(list, folder)?;
        }
        Ok(files)
    }

    /// The same for files that were named on the command line.
    pub fn expand(&self) -> Result<Self> {
        self.expand_in(Path::new(""))
    }

    /// The same corpus with only the files of one of its parts.
    pub fn only(&self, part: &Part) -> Self {
        let mut files = self.clone();
        for (column, list) in Column::ALL.into_iter().zip(files.lists()) {
            let own = part.files_of(column).into_iter().flat_map(|it| &it.files);
            *list = own.map(|file| file.path.clone()).collect();
        }
        files
    }

    /// Adds another corpus' files to the end of each column.
    pub fn append(&mut self, mut other: Self) {
        self.lists().into_iter().zip(other.lists()).for_each(|(list, more)| list.append(more));
    }

    /// In the order of [`Column::ALL`].
    fn lists(&mut self) -> [&mut Vec<PathBuf>; 6] {
        let Self { source, source_trees, target, target_trees, align, pairs, .. } = self;
        [source, target, source_trees, target_trees, align, pairs]
    }

    /// Checks what can be checked without reading.
    pub fn check(&self) -> Result<()> {
        self.check_sides()?;
        ensure!(
            self.has(Column::Links) || self.has(Column::Both),
            "the corpus has no links; give --align"
        );
        let has_trees = Side::BOTH.into_iter().any(|side| self.has(Column::Trees(side)));
        for (flag, is_unused) in [
            ("--xpos", self.xpos),
            ("--drop-function-tags", self.drop_function_tags && !self.has(Column::Both)),
        ] {
            if is_unused && !has_trees {
                crate::support::progress::warn_ignored(flag, "the corpus has no file of trees");
            }
        }
        self.check_text()
    }

    /// The same for a corpus whose links and trees may be yet to come.
    pub fn check_text(&self) -> Result<()> {
        self.check_sides()?;
        self.paths().try_for_each(|(_, path)| check_readable(path))?;
        self.check_pipes()
    }

    fn check_sides(&self) -> Result<()> {
        for side in Side::BOTH {
            ensure!(
                self.words_of(side).is_some(),
                "the corpus has no {side} side; give --{side}, --{side}-trees or both, or else --pairs"
            );
            ensure!(
                !(self.has(Column::Both) && self.has(Column::Text(side))),
                "`pairs` has both sides; drop `{side}`"
            );
        }
        Ok(())
    }

    /// Whether every column that has files has as many as the others.
    pub(super) fn files_pair_up(&self) -> bool {
        let mut counts =
            Column::ALL.into_iter().map(|it| self.list(it).len()).filter(|&count| count > 0);
        counts.next().is_none_or(|first| counts.all(|count| count == first))
    }

    /// A file that another follows in its column is read twice: once only to count its sentences.
    fn check_pipes(&self) -> Result<()> {
        let followed = Column::ALL.into_iter().flat_map(|it| self.list(it).iter().rev().skip(1));
        for path in followed.filter(|_| !self.files_pair_up()) {
            ensure!(
                is_rereadable(path),
                "{} is a pipe, and other files follow it in its column; give the column as one pipe",
                path.display()
            );
        }
        Ok(())
    }
}
