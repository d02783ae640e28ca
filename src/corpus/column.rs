//! Reads one file as batches of checked lines.

use std::fs::File;
use std::io::{BufRead, Seek};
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

pub struct ColumnReader {
    input: Box<dyn BufRead>,
    file: File,
    path: PathBuf,
    line: Vec<u8>,
    /// Whether the last line ended in CR, so that an LF now would be part of that ending.
    after_cr: bool,
    pub count: LineCount,
}

impl ColumnReader {
    pub fn open(path: &Path) -> Result<Self> {
        let ((input, file), count) = (open(path)?, LineCount::default());
        Ok(Self { input, file, path: path.into(), line: Vec::new(), after_cr: false, count })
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
        line = line.trim_matches([' ', '\t']);
        if !line.is_empty() {
            self.count.filled = self.count.all;
        }
        Ok(Some(line))
    }

    fn read_line(&mut self) -> Result<bool> {
        self.line.clear();
        let (path, number) = (self.path.display(), self.count.all + 1);
        loop {
            let buffer = self.input.fill_buf().with_context(|| {
                format!("{path}:{number}: the file is cut short or damaged; copy it again")
            })?;
            let Some(&first) = buffer.first() else { return Ok(!self.line.is_empty()) };
            if std::mem::take(&mut self.after_cr) && first == b'\n' {
                self.input.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let len = end.unwrap_or(buffer.len());
            ensure!(
                self.line.len() + len <= MAX_LINE,
                "{path}:{number}: the line is longer than 1 MiB; put each sentence on its own line"
            );
            self.line.extend_from_slice(&buffer[..len]);
            self.after_cr = buffer.get(len) == Some(&b'\r');
            self.input.consume(len + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}
