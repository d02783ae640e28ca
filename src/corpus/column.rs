//! Reads one file as batches of checked lines.

use std::fs::File;
use std::io::{BufRead, Cursor, Read, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::open::open;
use super::reject::excerpt;

const MAX_LINE: usize = 1 << 20;

const BYTE_ORDER_MARK: &str = "\u{feff}";

/// How long a file is.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LineCount {
    pub all: u64,
    /// The number of the last line that is not blank.
    pub filled: u64,
}

/// The number of lines in files that must all have as many.
///
/// A blank line is a line, since it can mean "no links". But those that follow the last text in any
/// of the files are let pass.
pub fn count_parallel_lines<'a>(files: impl Iterator<Item = (&'a Path, LineCount)>) -> Result<u64> {
    let files: Vec<_> = files.map(|(path, length)| (path.display(), length)).collect();
    let Some((longest, most)) = files.iter().max_by_key(|file| file.1.filled) else { return Ok(0) };
    for (path, length) in &files {
        ensure!(length.all > 0 && most.filled > 0, "{path} is empty; check the path");
        ensure!(
            length.all >= most.filled,
            "{path} has {} lines but {longest} has {}; each file needs one line for each sentence",
            length.all,
            most.filled
        );
    }
    Ok(most.filled)
}

pub struct ColumnReader {
    input: Box<dyn BufRead>,
    file: File,
    path: PathBuf,
    line: Vec<u8>,
    /// What ends a line besides LF. That is CR only in a file that seems to have no LF, since
    /// elsewhere a stray CR would shift the lines after it.
    ending: u8,
    pub count: LineCount,
}

impl ColumnReader {
    pub fn open(path: &Path) -> Result<Self> {
        let ((mut input, file), mut head) = (open(path)?, Vec::new());
        let read = input.by_ref().take(MAX_LINE as u64 + 2).read_until(b'\n', &mut head);
        read.with_context(|| cut_short(path, 1))?;
        let ending = if head.ends_with(b"\n") { b'\n' } else { b'\r' };
        let (input, count) = (Box::new(Cursor::new(head).chain(input)), LineCount::default());
        Ok(Self { input, file, path: path.into(), line: Vec::new(), ending, count })
    }

    /// How many bytes of the file have been read, or 0 for a pipe.
    pub fn position(&mut self) -> u64 {
        self.file.stream_position().unwrap_or(0)
    }

    /// Up to `lines` more lines, each ending in `\n`. Fewer mean that the file has ended.
    pub fn batch(&mut self, lines: usize) -> Result<String> {
        let mut batch = String::new();
        for _ in 0..lines {
            let Some(line) = self.next_line()? else { break };
            batch.push_str(line);
            batch.push('\n');
        }
        Ok(batch)
    }

    /// The next line, without its ending or the spaces around it.
    pub fn next_line(&mut self) -> Result<Option<&str>> {
        if !self.read_line()? {
            return Ok(None);
        }
        self.count.all += 1;
        let Ok(mut line) = std::str::from_utf8(&self.line) else {
            bail!(
                "{}:{}: \"{}\" is not UTF-8; convert the file with `iconv -f ENCODING -t UTF-8`",
                self.path.display(),
                self.count.all,
                excerpt(&String::from_utf8_lossy(&self.line))
            );
        };
        if self.count.all == 1 {
            line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
        }
        line = line.trim_matches([' ', '\t', '\r']);
        if !line.is_empty() {
            self.count.filled = self.count.all;
        }
        Ok(Some(line))
    }

    fn read_line(&mut self) -> Result<bool> {
        self.line.clear();
        let (path, number) = (self.path.display(), self.count.all + 1);
        loop {
            let buffer = self.input.fill_buf().with_context(|| cut_short(&self.path, number))?;
            if buffer.is_empty() {
                return Ok(!self.line.is_empty());
            }
            let end = memchr::memchr2(b'\n', self.ending, buffer);
            let len = end.unwrap_or(buffer.len());
            ensure!(
                self.line.len() + len <= MAX_LINE,
                "{path}:{number}: the line is longer than 1 MiB; put each sentence on its own line"
            );
            self.line.extend_from_slice(&buffer[..len]);
            self.input.consume(len + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}

fn cut_short(path: &Path, line: u64) -> String {
    format!("{}:{line}: the file is cut short or damaged; copy it again", path.display())
}
