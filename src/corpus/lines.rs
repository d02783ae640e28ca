//! Reads a file as checked lines.

use std::borrow::Cow;
use std::fmt::Display;
use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::{Deserialize, Serialize};

use super::TextOptions;
use super::open::{BUFFER, Input, decompress, peek, transcode};
use super::reject::excerpt;
use crate::support::file_kind::FileKind;
use crate::support::progress;
use crate::syntax::entities;

pub const MAX_LINE: usize = 1 << 20;

/// This many lines, or [`MAX_LINE`] bytes of them, are read to tell what form a file has.
pub const HEAD_LINES: usize = 500;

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
        self.note(self.all + 1, sentence);
    }

    /// Notes the sentence with this number, from 1. Sentences may be noted in any order.
    pub fn note(&mut self, number: u64, sentence: &str) {
        self.all = self.all.max(number);
        if !sentence.is_empty() {
            self.filled = self.filled.max(number);
        }
    }

    /// Takes in what was noted of other sentences of the same file.
    pub fn absorb(&mut self, other: Self) {
        self.all = self.all.max(other.all);
        self.filled = self.filled.max(other.filled);
        self.is_multiline |= other.is_multiline;
    }
}

/// The number of sentences in files that must all have as many.
///
/// A blank line is a line, since it can mean "no links". But those that follow the last text in any
/// of the files are let pass.
pub fn count_parallel_lines(files: impl Iterator<Item = (impl Display, LineCount)>) -> Result<u64> {
    let files: Vec<_> = files.collect();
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

/// Files that were joined have a byte-order mark where each began.
pub fn without_mark(line: &str) -> &str {
    line.trim_start_matches('\u{feff}')
}

/// Whole lines of a file as text. The first of them has the number `first_line`.
pub fn check_text<'a>(
    lines: &'a [u8],
    first_line: u64,
    path: &Path,
    options: TextOptions,
) -> Result<&'a str> {
    std::str::from_utf8(lines).or_else(|error| {
        let lines_before = memchr::memchr_iter(b'\n', &lines[..error.valid_up_to()]).count();
        let line = lines.split(|&byte| byte == b'\n').nth(lines_before).unwrap_or_default();
        let problem = wrong_encoding(&String::from_utf8_lossy(line), options);
        bail!("{}:{}: {problem}", path.display(), first_line + lines_before as u64)
    })
}

fn wrong_encoding(line: &str, options: TextOptions) -> String {
    format!(
        "\"{}\" is not {}; name the file's encoding with --encoding, such as windows-1252 or gb18030",
        excerpt(line),
        options.encoding.map_or("UTF-8", |encoding| encoding.0.name())
    )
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
    pub(super) ending: u8,
    pub count: LineCount,
}

impl LineReader {
    pub fn open(path: &Path, options: TextOptions) -> Result<Self> {
        Self::new(open_file(path)?, path, options, MAX_LINE, Manner::Whole)
    }

    /// Reads some whole lines of a plain UTF-8 file, given what ends its lines and how many come first.
    pub(super) fn open_range(
        path: &Path,
        range: Range<u64>,
        ending: u8,
        lines_before: u64,
    ) -> Result<Self> {
        let mut file = open_file(path)?;
        file.seek(SeekFrom::Start(range.start))?;
        let bytes = file.try_clone()?.take(range.end.saturating_sub(range.start));
        Ok(Self {
            input: Box::new(BufReader::with_capacity(BUFFER, bytes)),
            file,
            path: path.into(),
            options: TextOptions::default(),
            max_line: MAX_LINE,
            manner: Manner::Whole,
            bytes: Vec::new(),
            repaired: String::new(),
            ending,
            count: LineCount { all: lines_before, ..LineCount::default() },
        })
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
        let (first, input) = start().map_err(|error| read_error(error, path, 1))?;
        let times = |byte: u8| memchr::memchr_iter(byte, &first).count();
        let is_stray = manner == Manner::Lenient && times(b'\r') == 1 && !first.ends_with(b"\r");
        let ending = if first.ends_with(b"\n") || is_stray { b'\n' } else { b'\r' };
        let (bytes, repaired, count) = Default::default();
        let path = path.into();
        let reader =
            Self { input, file, path, options, max_line, manner, bytes, repaired, ending, count };
        if let Some(kind) = FileKind::of_binary(&first).filter(|_| manner != Manner::Lenient) {
            return Err(kind.instead_of("text", &reader.path));
        }
        if times(0) > first.len() / 4 {
            reader.complain("the line is full of zero bytes; if the file is UTF-16, give --encoding utf-16le or utf-16be")?;
        }
        Ok(reader)
    }

    /// Whether the writer of a live input has stopped, perhaps until it is answered.
    pub fn has_paused(&self) -> bool {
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

    /// As [`Self::next_line`], but with the white space at its ends.
    pub fn next_untrimmed(&mut self) -> Result<Option<Cow<'_, str>>> {
        let unescape = self.options.unescape;
        Ok(self
            .next_raw()?
            .map(|line| if unescape { entities::unescape(line) } else { line.into() }))
    }

    /// The next line as it stands.
    pub fn next_raw(&mut self) -> Result<Option<&str>> {
        let mut bytes = std::mem::take(&mut self.bytes);
        bytes.clear();
        let has_line = self.read_line(&mut bytes)?;
        self.bytes = bytes;
        if !has_line {
            return Ok(None);
        }
        let line = without_mark(match std::str::from_utf8(&self.bytes) {
            Ok(line) => line,
            Err(_) => {
                self.repaired = String::from_utf8_lossy(&self.bytes).into();
                self.complain(&wrong_encoding(&self.repaired, self.options))?;
                &self.repaired
            }
        });
        self.count.add(trim(line));
        Ok(Some(line))
    }

    /// Appends the next line and an LF, without checking its text. Returns whether there was one.
    pub(super) fn append_line(&mut self, out: &mut Vec<u8>) -> Result<bool> {
        let has_line = self.read_line(out)?;
        out.extend(has_line.then_some(b'\n'));
        self.count.all += u64::from(has_line);
        Ok(has_line)
    }

    /// Goes back to the first line, given all that [`Self::append_line`] has appended.
    pub(super) fn rewind(self, lines: Vec<u8>) -> Self {
        let input = Box::new(Cursor::new(lines).chain(self.input));
        Self { input, count: LineCount::default(), ..self }
    }

    fn complain(&self, problem: &str) -> Result<()> {
        let message = format!("{}:{}: {problem}", self.path.display(), self.count.all + 1);
        if self.manner != Manner::Lenient {
            bail!(message);
        }
        progress::warn(message);
        Ok(())
    }

    /// Appends the next line without its ending. Returns whether there was one.
    fn read_line(&mut self, out: &mut Vec<u8>) -> Result<bool> {
        let (path, number, start) = (self.path.display(), self.count.all + 1, out.len());
        loop {
            let buffer =
                self.input.fill_buf().map_err(|error| read_error(error, &self.path, number))?;
            if buffer.is_empty() {
                return Ok(out.len() > start);
            }
            let end = memchr::memchr2(b'\n', self.ending, buffer);
            let len = end.unwrap_or(buffer.len());
            ensure!(
                out.len() - start + len <= self.max_line,
                "{path}:{number}: the line is longer than {} MiB; put each sentence on its own line",
                self.max_line >> 20
            );
            out.extend_from_slice(&buffer[..len]);
            self.input.consume(len + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}

pub(super) fn open_file(path: &Path) -> Result<File> {
    File::open(path).with_context(|| format!("cannot read {}", path.display()))
}

/// Only an error of the decompressor means damage. One of the system says nothing of the file.
fn read_error(error: std::io::Error, path: &Path, line: u64) -> anyhow::Error {
    let message = match error.raw_os_error() {
        Some(_) => format!("cannot read {}", path.display()),
        None => {
            format!("{}:{line}: the file is cut short or damaged; copy it again", path.display())
        }
    };
    anyhow::Error::new(error).context(message)
}

/// A few lines that were read to see what a file is like, and then the rest.
pub struct Lookahead {
    pub reader: LineReader,
    pub lines: std::collections::VecDeque<String>,
}

impl Lookahead {
    /// A live input that pauses is not waited for, once the lines so far are `enough`.
    pub fn new(mut reader: LineReader, enough: fn(&[String]) -> bool) -> Result<Self> {
        let (mut lines, mut bytes) = (Vec::new(), 0);
        while lines.len() < HEAD_LINES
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
