//! Cuts a file into chunks of whole sentences, and does nothing else to them.
//!
//! A compressed file can have only one reader, so all the work that can wait is left to
//! [`super::Batch`], which any worker can make from the chunks.

use std::ops::Range;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::layout::{Layout, Role, TreeEnd};
use super::lines::without_mark;
use super::numbered::Gatherer;
use super::ranges::whole_sentences;
use super::trees::check_size;
use super::{FileId, Form, LineReader, Part};

/// How far reading has come: by lines in the file, and by sentences in the file's column.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Offset {
    pub lines: u64,
    pub sentences: u64,
}

/// Whole sentences of one file, with their text unchecked.
#[derive(Serialize, Deserialize)]
pub struct Chunk {
    pub file: FileId,
    /// What comes before it.
    pub start: Offset,
    pub(super) form: Form,
    /// Each line ends in LF.
    #[serde(with = "serde_bytes")]
    pub(super) lines: Vec<u8>,
}

/// Cuts a file, or a range of one, into chunks.
pub struct Cutter {
    reader: LineReader,
    file: FileId,
    form: Form,
    sentences: u64,
    /// A line that was read, and turned out to start the next tree.
    held_line: Vec<u8>,
    gatherer: Gatherer,
    /// The size of the last chunk, which the next is likely to have too.
    last_size: usize,
}

impl Cutter {
    /// Reads a whole file, which comes after so many `sentences` of its column.
    pub fn open(part: &Part, file: FileId, sentences: u64) -> Result<Self> {
        let (form, reader) = Form::read(part, file)?;
        Ok(Self::new(reader, file, form, sentences))
    }

    /// Reads the sentences that belong to a range of a plain file's bytes.
    pub fn open_range(
        part: &Part,
        file: FileId,
        form: Form,
        range: Range<u64>,
        start: Offset,
    ) -> Result<Self> {
        let input = part.file(file);
        let size = input.plain_size.expect("only a plain file has ranges");
        let bytes = whole_sentences(&input.path, size, &form, range.clone())?;
        let mut reader = if range.start == 0 {
            // The preamble has no sentence, but its lines count.
            let mut reader = LineReader::open_range(&input.path, 0..bytes.end, form.ending, 0)?;
            let mut preamble = Vec::new();
            while (preamble.len() as u64) < bytes.start && reader.append_line(&mut preamble)? {}
            reader
        } else {
            LineReader::open_range(&input.path, bytes, form.ending, 0)?
        };
        reader.count.all += start.lines;
        Ok(Self::new(reader, file, form, start.sentences))
    }

    fn new(reader: LineReader, file: FileId, form: Form, sentences: u64) -> Self {
        let (held_line, gatherer) = Default::default();
        Self { reader, file, form, sentences, held_line, gatherer, last_size: 0 }
    }

    /// What has been cut so far, and all that comes before it.
    pub fn offset(&self) -> Offset {
        let lines = self.reader.count.all - u64::from(!self.held_line.is_empty());
        Offset { lines, sentences: self.sentences }
    }

    /// How many bytes into the file reading has come, or 0 for a pipe.
    pub fn position(&mut self) -> u64 {
        self.reader.position()
    }

    /// The sentences up to the one numbered `last` in the column, unless the input has ended.
    pub fn cut(&mut self, last: u64) -> Result<Option<Chunk>> {
        let (start, mut lines) = (self.offset(), Vec::with_capacity(self.last_size * 5 / 4));
        while self.sentences < last && self.append_sentence(&mut lines)? {
            self.sentences += 1;
        }
        self.last_size = lines.len();
        let is_empty = self.sentences == start.sentences;
        Ok((!is_empty).then(|| Chunk { file: self.file, start, form: self.form.clone(), lines }))
    }

    /// Reads on to the end, or to the first fault, only to count.
    pub fn skip_all(mut self) -> Offset {
        let mut lines = Vec::new();
        while let Ok(true) = self.append_sentence(&mut lines) {
            self.sentences += 1;
            lines.clear();
        }
        self.offset()
    }

    /// Returns whether there was another sentence.
    fn append_sentence(&mut self, out: &mut Vec<u8>) -> Result<bool> {
        match self.form.layout {
            Layout::Lines => self.reader.append_line(out),
            Layout::Numbered => {
                self.gatherer.append_pair(&mut self.reader, &mut self.held_line, out)
            }
            _ => self.append_tree(out),
        }
    }

    fn append_tree(&mut self, out: &mut Vec<u8>) -> Result<bool> {
        let (mut end, mut first_line) = (TreeEnd::new(self.form.layout), self.offset().lines + 1);
        loop {
            let start = out.len();
            if !self.held_line.is_empty() {
                out.append(&mut self.held_line);
            } else if !self.reader.append_line(out)? {
                return Ok(end.has_begun);
            }
            if self.form.layout == Layout::OnePerLine && matches!(out[start], b'(' | b'<') {
                return Ok(true);
            }
            let role = role_of(&out[start..out.len() - 1], &mut end);
            check_size(&end, &self.reader.path, first_line)?;
            match role {
                Role::Before => first_line += 1,
                Role::Text | Role::Within => {}
                Role::LastText | Role::After => return Ok(true),
                Role::Next => {
                    self.held_line.extend(out.drain(start..));
                    return Ok(true);
                }
            }
        }
    }
}

/// Bytes that are not UTF-8 are passed over here, and reported when the chunk is decoded.
fn role_of(line: &[u8], end: &mut TreeEnd) -> Role {
    match std::str::from_utf8(line) {
        Ok(line) => end.take(without_mark(line)),
        Err(_) => end.take(without_mark(&String::from_utf8_lossy(line))),
    }
}
