//! The lines of another decoder's configuration or weights, and the files that they name.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result, ensure};

use crate::corpus::{LineReader, check_readable, excerpt};
use crate::support::output::with_suffix;
use crate::support::{file_kind, progress};

/// Enough for millions of sparse weights, and far less than a rule table that is given by mistake.
const MAX_BYTES: usize = 256 << 20;

/// A line that is not blank, and not a comment.
#[derive(Clone)]
pub struct Entry {
    path: Rc<Path>,
    line: u64,
    pub text: String,
}

pub struct PeerFile {
    pub path: PathBuf,
    pub entries: Vec<Entry>,
}

impl PeerFile {
    pub fn read(path: &Path) -> Result<Self> {
        let mut file = Self::read_with_comments(path)?;
        file.entries.retain(|entry| !entry.text.starts_with('#'));
        Ok(file)
    }

    /// For a file in which `#` can be a label.
    pub fn read_with_comments(path: &Path) -> Result<Self> {
        check_readable(path)?;
        let explain = |error| file_kind::explain(path, "a decoder's configuration", error);
        let mut lines = LineReader::open(path, Default::default()).map_err(explain)?;
        let (shared, mut entries, mut bytes) = (Rc::<Path>::from(path), Vec::new(), 0);
        while let Some(text) = lines.next_line().map_err(explain)?.map(String::from) {
            let entry = Entry { path: shared.clone(), line: lines.count.all, text };
            bytes += entry.text.len() + size_of::<Entry>();
            ensure!(
                bytes <= MAX_BYTES,
                entry.error(
                    "the file is too large for a configuration or weights; give one of those"
                )
            );
            entries.extend((!entry.text.is_empty()).then_some(entry));
        }
        Ok(Self { path: path.into(), entries })
    }
}

impl Entry {
    /// Its file, its line number and its text.
    pub fn place(&self) -> String {
        format!("{}:{}: \"{}\"", self.path.display(), self.line, excerpt(&self.text))
    }

    pub fn error(&self, problem: impl std::fmt::Display) -> String {
        format!("{}: {problem}", self.place())
    }

    /// The two sides of `key = value`.
    pub fn key_and_value(&self) -> Option<(&str, &str)> {
        self.text.split_once('=').map(|(key, value)| (key.trim(), value.trim()))
    }

    /// The two words of `name 0.5`.
    pub fn name_and_number(&self) -> Result<(&str, f64)> {
        let words = Vec::from_iter(self.text.split_whitespace());
        let pair = match words[..] {
            [name, value] => Some((name.trim_end_matches('='), value)),
            _ => self.key_and_value(),
        };
        let (name, value) = pair
            .filter(|it| !it.0.is_empty() && !it.0.contains([' ', '\t']))
            .with_context(|| self.error("give a feature's name and its weight"))?;
        Ok((name, self.number(value)?))
    }

    pub fn number(&self, text: &str) -> Result<f64> {
        let number = text.parse().ok().filter(|it: &f64| it.abs() < 1e6);
        number.with_context(|| {
            self.error(format_args!(
                "\"{}\" is no number of a usable size; give one under a million",
                excerpt(text)
            ))
        })
    }

    /// Parses a limit, of which 0 or less means that there is none.
    pub fn limit(&self, text: &str) -> Result<Option<NonZeroUsize>> {
        let limit = text.parse::<i64>().ok();
        let limit = limit.with_context(|| {
            self.error(format_args!("\"{}\" is no limit; give a whole number", excerpt(text)))
        })?;
        Ok(NonZeroUsize::new(limit.clamp(0, super::NO_LIMIT.get() as i64) as usize))
    }

    pub fn is_true(&self, text: &str) -> Result<bool> {
        match text.to_lowercase().as_str() {
            "" | "true" | "1" | "yes" | "on" => Ok(true),
            "false" | "0" | "no" | "off" => Ok(false),
            _ => Err(anyhow::anyhow!(self.error("give true or false"))),
        }
    }

    /// Finds a file that the line names. Its decoder would look in the working folder. But that was often
    /// the configuration's own, or one above it, and a system that was moved has its files beside it.
    pub fn find(&self, named: &str) -> Result<PathBuf> {
        let (named, own) = (Path::new(named), std::path::absolute(&self.path)?);
        let existing =
            |path: PathBuf| [with_suffix(&path, ".gz"), path].into_iter().rfind(|it| it.exists());
        let folders = || [Path::new("")].into_iter().chain(own.ancestors().skip(1));
        let beside = || {
            let path = existing(own.with_file_name(named.file_name()?))?;
            progress::warn(
                self.error(format_args!("there is no such file, so {} is taken", path.display())),
            );
            Some(path)
        };
        let found = folders().find_map(|folder| existing(folder.join(named))).or_else(beside);
        found.with_context(|| {
            self.error(format_args!("there is no {}; mend the path", named.display()))
        })
    }

    /// The same for a grammar, which must be text.
    pub fn find_grammar(&self, named: &str) -> Result<PathBuf> {
        let path = self.find(named)?;
        ensure!(
            !path.is_dir(),
            self.error(
                "a binarised or packed grammar cannot be read; name the text that it was made from"
            )
        );
        Ok(path)
    }
}
