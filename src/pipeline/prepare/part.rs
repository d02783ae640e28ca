//! Decides what each part of a corpus lacks, and names the files that will supply it.
//!
//! Each part gets files of its own, so that line N of a prepared file is line N of the user's.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::corpus::{Column, CorpusFiles, Part, Side};
use crate::prepare::Case;
use crate::support::output::with_suffix;
use crate::support::progress;

pub struct CorpusPart {
    /// The user's files.
    pub given: CorpusFiles,
    /// Links and trees fix a corpus' tokens, so one that has either is not raw.
    pub is_raw: bool,
    /// Whether the pipeline makes its links, and by side its trees.
    pub is_aligned: bool,
    pub is_parsed: [bool; 2],
    /// The columns that it has, counting the fields of a file of both sides.
    columns: Vec<Column>,
    /// How the names of its prepared files start.
    stem: PathBuf,
    case: Case,
}

impl CorpusPart {
    /// `has_parser` is by side.
    pub fn divide(
        files: &CorpusFiles,
        stem: &Path,
        case: Case,
        has_parser: [bool; 2],
    ) -> Result<Vec<Self>> {
        files.check_text()?;
        let parts = files.text_parts(0);
        let new = |(part, number): (&Part, usize)| {
            let columns = part.all_columns()?;
            let has_trees = |side| columns.contains(&Column::Trees(side));
            let is_aligned = !columns.contains(&Column::Links);
            let part = Self {
                given: files.only(part),
                is_raw: is_aligned && !Side::BOTH.into_iter().any(has_trees),
                is_aligned,
                is_parsed: Side::BOTH.map(|side| has_parser[side as usize] && !has_trees(side)),
                columns,
                stem: match parts.len() {
                    1 => stem.into(),
                    _ => with_suffix(stem, &format!(".file{number}")),
                },
                case,
            };
            part.check().map(|()| part)
        };
        let parts = parts.iter().zip(1..).map(new).collect::<Result<Vec<_>>>()?;
        let needs = |part: &Self| (part.is_raw, part.is_aligned, part.is_parsed);
        ensure!(
            parts.iter().all(|part| needs(part) == needs(&parts[0])),
            "only some files of `pairs` have links or trees; give those a [[corpus]] of their own"
        );
        Ok(parts)
    }

    fn check(&self) -> Result<()> {
        let given = &self.given;
        for (key, is_set) in [
            ("`one_based`", given.one_based),
            ("`target_first`", given.target_first),
            ("`sure_links`", given.sure_links),
        ] {
            if is_set && self.is_aligned {
                progress::warn_ignored(key, "the corpus has no links of its own");
            }
        }
        for side in Side::BOTH.into_iter().filter(|&it| self.is_parsed[it as usize] && !self.is_raw)
        {
            let is_plain = given.encoding.is_none() && !given.unescape;
            ensure!(
                is_plain && given.list(Column::Text(side)).len() == 1,
                "a corpus with its own links or trees is parsed only if `{side}` has unescaped UTF-8 text, in as many files as the other columns; give it so, or give `{side}_trees`"
            );
        }
        Ok(())
    }

    pub fn has_trees(&self, side: Side) -> bool {
        self.is_parsed[side as usize] || self.columns.contains(&Column::Trees(side))
    }

    /// One side's tokens in their own case, of a part that is raw or is to be parsed.
    pub fn tokens(&self, side: Side) -> PathBuf {
        match (self.is_raw, self.case) {
            (false, _) => self.given.list(Column::Text(side))[0].clone(),
            (true, Case::Keep) => self.cased(side),
            (true, _) => with_suffix(&self.cased(side), ".tokens"),
        }
    }

    /// One side of a raw part, as the system learns from it.
    pub fn cased(&self, side: Side) -> PathBuf {
        with_suffix(&self.stem, &format!(".{side}"))
    }

    pub fn trees(&self, side: Side) -> PathBuf {
        with_suffix(&self.cased(side), ".trees")
    }

    pub fn links(&self) -> PathBuf {
        with_suffix(&self.stem, ".align")
    }

    /// Its tokenised text before casing.
    pub fn uncased_text(&self) -> CorpusFiles {
        self.text_in(Self::tokens)
    }

    /// Its text as the system learns from it.
    pub fn text(&self) -> CorpusFiles {
        self.text_in(Self::cased)
    }

    fn text_in(&self, file: fn(&Self, Side) -> PathBuf) -> CorpusFiles {
        if !self.is_raw {
            return self.given.clone();
        }
        let [source, target] = Side::BOTH.map(|side| vec![file(self, side)]);
        let CorpusFiles { name, xpos, drop_function_tags, .. } = self.given.clone();
        CorpusFiles { name, source, target, xpos, drop_function_tags, ..CorpusFiles::default() }
    }

    /// Its text, links and trees.
    fn whole(&self) -> CorpusFiles {
        let mut files = self.text();
        if self.is_aligned {
            files.align = vec![self.links()];
            (files.one_based, files.target_first, files.sure_links) = Default::default();
        }
        let trees = [&mut files.source_trees, &mut files.target_trees];
        for (side, trees) in Side::BOTH.into_iter().zip(trees) {
            trees.extend(self.is_parsed[side as usize].then(|| self.trees(side)));
        }
        files
    }

    /// The parts of one corpus, as extraction reads them.
    pub fn join(parts: &[Self]) -> CorpusFiles {
        let mut files = parts[0].whole();
        parts[1..].iter().for_each(|part| files.append(part.whole()));
        files
    }
}
