//! The layout of a compiled grammar, and how a source side is found in it.
//!
//! Its body has, in order:
//!
//! 1. the magic, and the version as 4 bytes;
//! 2. in a file, the grammar's text, compressed by zstd, so that an export can give its lines as they were;
//! 3. each source side, in the order of their keys: the lengths of its key and of its rules as 4 bytes each,
//!    the key, and the `packed` rules;
//! 4. the [`Header`] in postcard, and its length as 8 bytes.
//!
//! Numbers are little-endian. `counts::image` adds the checksums.

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::packed::{CompiledRule, Meanings, put_symbol, symbols_of};
use crate::corpus::{Interner, check_readable};
use crate::counts::image::{Image, Sealing};
use crate::counts::{Mapped, Store};
use crate::decode::config::GrammarFormat;
use crate::decode::feature::Feature;
use crate::decode::name::Name;
use crate::support::bytes::Unpacker;
use crate::support::file_kind::{self, FileKind};

pub const MAGIC: &[u8; 8] = b"TREEGRGR";
pub const VERSION: u32 = 1;

/// A file up to this size is checked whole on opening, and a larger one as it is read.
const MAX_CHECKED: usize = 1 << 20;

#[derive(Default, Serialize, Deserialize)]
pub struct Header {
    /// The name and the format of the text's file.
    pub name: String,
    pub format: GrammarFormat,
    pub rules: u64,
    pub sides: u64,
    pub source_words: Vec<String>,
    pub target_words: Vec<String>,
    pub labels: Vec<String>,
    pub features: Vec<String>,
    /// Whether matching labels would restrict its rules, on the source side and on the target side.
    pub labelled_sides: [bool; 2],
    /// The unary rules, packed. They have no source side in the body.
    pub unary: Vec<u8>,
    /// The key and the position of every so many source sides.
    pub index: Vec<(Vec<u8>, usize)>,
    pub text: Range<usize>,
    pub sides_end: usize,
}

pub struct CompiledFile {
    pub path: PathBuf,
    image: Image,
    pub header: Header,
    pub source_words: Interner,
    labels: Vec<Name>,
    pub features: Vec<Feature>,
}

impl CompiledFile {
    pub fn is_at(path: &Path) -> bool {
        FileKind::at(path) == Some(FileKind::CompiledGrammar)
    }

    pub fn open(path: &Path) -> Result<Self> {
        check_readable(path)?;
        if !Self::is_at(path) {
            let error = anyhow::anyhow!(
                "{} is not a compiled grammar; give its own format",
                path.display()
            );
            return Err(file_kind::explain(path, "a compiled grammar", error));
        }
        let file =
            std::fs::File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        let mapped = Mapped::new(Store { file, path: path.into() }.into())?;
        let image = Image::of_file(mapped, Sealing::ByBlock, MAX_CHECKED);
        Self::new(path, image.ok().with_context(|| damaged(path))?)
    }

    pub(super) fn new(path: &Path, image: Image) -> Result<Self> {
        let body = image.section(&(0..image.body_len()));
        let version = body.array(MAGIC.len()).copied().map(u32::from_le_bytes);
        ensure!(
            version.is_none_or(|it| it == VERSION),
            "{} was compiled by a later release; upgrade treegraft, or compile it again",
            path.display()
        );
        let read_header = || {
            let end = image.body_len().checked_sub(8)?;
            let start = end.checked_sub(u64::from_le_bytes(*body.array(end)?) as usize)?;
            postcard::from_bytes::<Header>(body.get(start..end)?).ok()
        };
        let header = version.and_then(|_| read_header()).with_context(|| damaged(path))?;
        let mut source_words = Interner::default();
        header.source_words.iter().for_each(|word| _ = source_words.intern(word.as_bytes()));
        let labels = header.labels.iter().map(Name::of).collect();
        let features = header.features.iter().map(|name| Feature::foreign(name)).collect();
        Ok(Self { path: path.into(), image, header, source_words, labels, features })
    }

    pub fn bytes(&self) -> usize {
        self.image.body_len()
    }

    /// Fails if the file has been overwritten.
    pub fn check(&self) -> Result<()> {
        self.image.check_unchanged()
    }

    /// Some bytes of the body, checked.
    pub fn read(&self, range: Range<usize>) -> Result<&[u8]> {
        self.image.section(&(0..self.bytes())).get(range).with_context(|| damaged(&self.path))
    }

    /// The key of a source side, which has `None` for each gap, unless no rule has one of its words.
    pub(super) fn key_of(&self, source: &[Option<&str>]) -> Option<Vec<u8>> {
        let mut key = Vec::new();
        for symbol in source {
            let word = symbol.map(|word| self.source_words.find(word.as_bytes()).ok_or(()));
            put_symbol(&mut key, word.transpose().ok()?);
        }
        Some(key)
    }

    /// The key of each source side from a position on, and where its rules are.
    fn sides_from(&self, mut at: usize) -> impl Iterator<Item = Result<(&[u8], Range<usize>)>> {
        std::iter::from_fn(move || {
            let start = std::mem::replace(&mut at, usize::MAX);
            (start < self.header.sides_end).then(|| {
                let mut lengths = Unpacker(self.read(start..start.saturating_add(8))?);
                let [key, rules] = [(); 2].map(|()| u32::from_le_bytes(lengths.array()) as usize);
                let (key, rules) =
                    (start + 8..start + 8 + key, start + 8 + key..start + 8 + key + rules);
                at = rules.end;
                Ok((self.read(key)?, rules))
            })
        })
    }

    /// Where a source side's rules are, if it has any, and whether a longer side starts with it.
    pub(super) fn find(&self, key: &[u8]) -> Result<(Option<Range<usize>>, bool)> {
        let index = &self.header.index;
        let nearest = index.partition_point(|(first, _)| **first <= *key).saturating_sub(1);
        let mut found = None;
        for side in self.sides_from(index.get(nearest).map_or(usize::MAX, |entry| entry.1)) {
            let (other, rules) = side?;
            match other.cmp(key) {
                std::cmp::Ordering::Less => {}
                std::cmp::Ordering::Equal => found = Some(rules),
                std::cmp::Ordering::Greater => return Ok((found, other.starts_with(key))),
            }
        }
        Ok((found, false))
    }

    /// The rules of a source side, in the text's order.
    pub(super) fn unpack<'a>(
        &'a self,
        packed: &'a [u8],
        is_gap: &'a [bool],
    ) -> impl Iterator<Item = Result<CompiledRule>> {
        let (target_words, mut rest) = (self.header.target_words.len(), Unpacker(packed));
        let meanings = Meanings { target_words, labels: &self.labels, features: &self.features };
        std::iter::from_fn(move || {
            (!rest.is_empty()).then(|| {
                CompiledRule::take(&mut rest, is_gap, meanings).with_context(|| damaged(&self.path))
            })
        })
    }

    pub(super) fn unary_rules(&self) -> impl Iterator<Item = Result<CompiledRule>> {
        self.unpack(&self.header.unary, &[true])
    }

    /// Visits the unary rules, and then those of each source side that `is_wanted`.
    pub(super) fn for_each_rule(
        &self,
        mut is_wanted: impl FnMut(&[Option<u32>]) -> bool,
        mut visit: impl FnMut(CompiledRule),
    ) -> Result<()> {
        self.unary_rules().try_for_each(|rule| rule.map(&mut visit))?;
        for side in self.sides_from(self.header.text.end) {
            let (key, rules) = side?;
            let symbols = symbols_of(key).with_context(|| damaged(&self.path))?;
            if is_wanted(&symbols) {
                let is_gap = Vec::from_iter(symbols.iter().map(Option::is_none));
                self.unpack(self.read(rules)?, &is_gap)
                    .try_for_each(|rule| rule.map(&mut visit))?;
            }
        }
        self.check()
    }
}

pub(super) fn damaged(path: &Path) -> String {
    format!(
        "{} is damaged or cut short; restore it from a copy, or compile it again",
        path.display()
    )
}
