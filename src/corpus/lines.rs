//! Reads a file as checked lines.

use std::borrow::Cow;
use std::fs::File;
use std::io::{BufRead, Seek};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::{Deserialize, Serialize};

use super::TextOptions;
use super::open::{Input, decompress, peek, transcode};
use super::reject::excerpt;
use crate::support::progress;
use crate::syntax::entities;

pub const MAX_LINE: usize = 1 << 20;

/// How long a file is, in sentences.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LineCount {
    pub all: u64,
    /// The number of the last that is not blank.
    pub filled: u64,
    /// Whether a sentence takes several lines.
    pub is_multiline: bool,
}

impl LineCount {
    pub fn add(&mut self, sentence: &str) {
        self.all += 1;
        if !sentence.is_empty() {
            self.filled = self.all;
        }
    }
}

/// The number of sentences in files that must all have as many.
///
/// A blank line is a line, since it can mean "no links". But those that follow the last text in any
/// of the files are let pass.
pub fn count_parallel_lines<'a>(files: impl Iterator<Item = (&'a Path, LineCount)>) -> Result<u64> {
    let files: Vec<_> = files.map(|(path, length)| (path.display(), length)).collect();
    let Some((longest, most)) = files.iter().max_by_key(|file| file.1.filled) else { return Ok(0) };
    let unit = |count: &LineCount| if count.is_multiline { "trees" } else { "lines" };
    for (path, length) in &files {
        ensure!(length.all > 0 && most.filled > 0, "{path} is empty; check the path");
        ensure!(
            length.all >= most.filled,
            "{path} has {} {} but {longest} has {} {}; each file needs one for each sentence",
            length.all,
            unit(length),
            most.filled,
            unit(most),
        );
    }
    Ok(most.filled)
}

pub fn trim(line: &str) -> &str {
    line.trim_matches([' ', '\t', '\r'])
}

/// What a reader's user does with the lines.
#[derive(Clone, Copy, PartialEq)]
enum Manner {
    /// Reads them all before it answers.
    Whole,
    /// Answers each as it comes, and the writer may wait for that.
    Live,
    /// The same, and every line must be answered, so a fault gets only a warning.
    Lenient,
}

pub struct LineReader {
    input: Input,
    /// Shares its position with the input, and so shows how far reading has come.
    file: File,
    pub path: PathBuf,
    options: TextOptions,
    max_line: usize,
    manner: Manner,
    bytes: Vec<u8>,
    repaired: String,
    /// What ends a line besides LF. That is CR only in a file that seems to have no LF, since
    /// elsewhere a stray CR would shift the lines after it.
    ending: u8,
    pub count: LineCount,
}

impl LineReader {
    pub fn open(path: &Path, options: TextOptions) -> Result<Self> {
        Self::new(open_file(path)?, path, options, MAX_LINE, Manner::Whole)
    }

    /// For a file that may be a pipe whose writer waits for answers.
    pub fn open_live(path: &Path, options: TextOptions) -> Result<Self> {
        Self::new(open_file(path)?, path, options, MAX_LINE, Manner::Live)
    }

    /// Standard input, for a command that must answer every line.
    pub fn stdin(options: TextOptions) -> Result<Self> {
        /// Room for 100,000 long words.
        const MAX_INPUT_LINE: usize = 16 << 20;
        let file = std::io::stdin().as_fd().try_clone_to_owned().context("cannot read stdin")?;
        Self::new(file.into(), Path::new("stdin"), options, MAX_INPUT_LINE, Manner::Lenient)
    }

    fn new(
        file: File,
        path: &Path,
        options: TextOptions,
        max_line: usize,
        manner: Manner,
    ) -> Result<Self> {
        let start = || {
            let input = decompress(file.try_clone()?)?;
            peek(transcode(input, options.encoding, path, manner != Manner::Whole)?, max_line + 2)
        };
        let (first, input) = start().with_context(|| cut_short(path, 1))?;
        let times = |byte: u8| memchr::memchr_iter(byte, &first).count();
        let is_stray = manner == Manner::Lenient && times(b'\r') == 1 && !first.ends_with(b"\r");
        let ending = if first.ends_with(b"\n") || is_stray { b'\n' } else { b'\r' };
        let (bytes, repaired, count) = Default::default();
        let path = path.into();
        let reader =
            Self { input, file, path, options, max_line, manner, bytes, repaired, ending, count };
        if times(0) > first.len() / 4 {
            reader.complain("the line is full of zero bytes; if the file is UTF-16, give --encoding utf-16le or utf-16be")?;
        }
        Ok(reader)
    }

    /// Whether the writer of a live input has stopped, perhaps until it is answered.
    fn has_paused(&self) -> bool {
        let (mut file, wait) = (
            [PollFd::new(&self.file, PollFlags::IN)],
            Timespec { tv_sec: 0, tv_nsec: 100_000_000 },
        );
        poll(&mut file, Some(&wait)) == Ok(0)
    }

    /// How many bytes of the file have been read, or 0 for a pipe.
    pub fn position(&mut self) -> u64 {
        self.file.stream_position().unwrap_or(0)
    }

    /// The next line, without its ending or the spaces around it, and unescaped if that was asked for.
    pub fn next_line(&mut self) -> Result<Option<Cow<'_, str>>> {
        let unescape = self.options.unescape;
        let line = self.next_raw()?.map(trim);
        Ok(line.map(|line| if unescape { entities::unescape(line) } else { line.into() }))
    }

    /// The next line as it stands.
    pub fn next_raw(&mut self) -> Result<Option<&str>> {
        if !self.read_line()? {
            return Ok(None);
        }
        let line = match std::str::from_utf8(&self.bytes) {
            Ok(line) => line,
            Err(_) => {
                self.repaired = String::from_utf8_lossy(&self.bytes).into();
                self.complain(&format!(
                    "\"{}\" is not {}; name the file's encoding with --encoding, such as windows-1252 or gb18030",
                    excerpt(&self.repaired),
                    self.options.encoding.map_or("UTF-8", |encoding| encoding.0.name())
                ))?;
                &self.repaired
            }
        };
        // Files that were joined have a byte-order mark where each began.
        let line = line.trim_start_matches('\u{feff}');
        self.count.add(trim(line));
        Ok(Some(line))
    }

    fn complain(&self, problem: &str) -> Result<()> {
        let message = format!("{}:{}: {problem}", self.path.display(), self.count.all + 1);
        if self.manner != Manner::Lenient {
            bail!(message);
        }
        progress::warn(message);
        Ok(())
    }

    fn read_line(&mut self) -> Result<bool> {
        self.bytes.clear();
        let (path, number) = (self.path.display(), self.count.all + 1);
        loop {
            let buffer = self.input.fill_buf().with_context(|| cut_short(&self.path, number))?;
            if buffer.is_empty() {
                return Ok(!self.bytes.is_empty());
            }
            let end = memchr::memchr2(b'\n', self.ending, buffer);
            let len = end.unwrap_or(buffer.len());
            ensure!(
                self.bytes.len() + len <= self.max_line,
                "{path}:{number}: the line is longer than {} MiB; put each sentence on its own line",
                self.max_line >> 20
            );
            self.bytes.extend_from_slice(&buffer[..len]);
            self.input.consume(len + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}

fn open_file(path: &Path) -> Result<File> {
    File::open(path).with_context(|| format!("cannot read {}", path.display()))
}

fn cut_short(path: &Path, line: u64) -> String {
    format!("{}:{line}: the file is cut short or damaged; copy it again", path.display())
}

/// A few lines that were read to see what a file is like, and then the rest.
pub struct Lookahead {
    pub reader: LineReader,
    pub lines: std::collections::VecDeque<String>,
}

impl Lookahead {
    /// A live input that pauses is not waited for, once the lines so far are `enough`.
    pub fn new(mut reader: LineReader, enough: fn(&[String]) -> bool) -> Result<Self> {
        const LINES: usize = 500;
        let (mut lines, mut bytes) = (Vec::new(), 0);
        while lines.len() < LINES
            && bytes < MAX_LINE
            && !(reader.manner != Manner::Whole && enough(&lines) && reader.has_paused())
            && let Some(line) = reader.next_raw()?
        {
            bytes += line.len();
            lines.push(line.to_owned());
        }
        Ok(Self { reader, lines: lines.into() })
    }

    /// The number of the line that [`Self::next`] will give.
    pub fn next_number(&self) -> u64 {
        self.reader.count.all + 1 - self.lines.len() as u64
    }

    pub fn next(&mut self) -> Result<Option<Cow<'_, str>>> {
        match self.lines.pop_front() {
            Some(line) => Ok(Some(line.into())),
            None => Ok(self.reader.next_raw()?.map(Cow::from)),
        }
    }
}
