//! Finds the sentences that belong to a range of a plain file's bytes.
//!
//! A range seldom starts with a sentence. So both its ends move on to the next *boundary*, a place
//! where a sentence must start whatever came before. Ranges that meet then still meet.

use std::fs::File;
use std::io::{BufRead, BufReader, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};

use super::Form;
use super::layout::Layout;
use super::lines::{MAX_LINE, open_file, trim, without_mark};

/// The bytes of the sentences that belong to `range`, in a file of `size` bytes. There may be none.
pub fn whole_sentences(
    path: &Path,
    size: u64,
    form: &Form,
    range: Range<u64>,
) -> Result<Range<u64>> {
    let mut lines =
        Lines { input: BufReader::new(open_file(path)?), ending: form.ending, position: 0 };
    let mut find = || -> std::io::Result<_> {
        let start = match range.start {
            0 => Some(form.preamble),
            start => next_boundary(&mut lines, form, start..range.end)?,
        };
        let Some(start) = start else { return Ok(0..0) };
        Ok(start..next_boundary(&mut lines, form, range.end..size)?.unwrap_or(size))
    };
    find().with_context(|| format!("cannot read {}", path.display()))
}

/// The first boundary that is marked by a line which starts in `range`.
fn next_boundary(
    lines: &mut Lines,
    form: &Form,
    range: Range<u64>,
) -> std::io::Result<Option<u64>> {
    let mut line = Vec::new();
    lines.position = range.start.max(form.preamble + 1) - 1;
    lines.input.seek(SeekFrom::Start(lines.position))?;
    lines.next(&mut line, range.end)?;
    while let start = lines.position
        && start < range.end
        && lines.next(&mut line, range.end + MAX_LINE as u64)?
    {
        let line = String::from_utf8_lossy(&line);
        let line = without_mark(&line);
        match form.layout {
            Layout::Lines | Layout::OnePerLine => return Ok(Some(start)),
            // A pair with no links has no line, so the first range must read on to the end.
            Layout::Numbered => return Ok(None),
            layout if layout.starts_tree(line) => return Ok(Some(start)),
            Layout::Conll | Layout::Wrapped if trim(line).is_empty() => {
                return Ok(Some(lines.position));
            }
            _ => {}
        }
    }
    Ok(None)
}

/// Reads lines without finding fault with any. A line's number is not known here, so a message about
/// it is left to the reader of its range.
struct Lines {
    input: BufReader<File>,
    ending: u8,
    position: u64,
}

impl Lines {
    /// Reads to the end of the line, or gives up once past `limit`. Returns false if the file had ended.
    fn next(&mut self, line: &mut Vec<u8>, limit: u64) -> std::io::Result<bool> {
        let start = self.position;
        line.clear();
        while self.position < limit
            && let buffer @ [_, ..] = self.input.fill_buf()?
        {
            let end = memchr::memchr2(b'\n', self.ending, buffer);
            if line.len() <= MAX_LINE {
                line.extend_from_slice(&buffer[..end.unwrap_or(buffer.len())]);
            }
            let used = end.map_or(buffer.len(), |end| end + 1);
            self.input.consume(used);
            self.position += used as u64;
            if end.is_some() {
                break;
            }
        }
        Ok(self.position > start)
    }
}
