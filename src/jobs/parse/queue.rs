//! The sentences that one worker has to parse. They wait in a scratch file.

use std::cell::RefCell;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Lines, Seek, Write};
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::{Context, Result};

use super::records::Line;
use crate::counts::Count;
use crate::engine::Reduce;
use crate::prepare::Question;

/// Gives the sentences in order, once a [`QueueWriter`] has ended.
#[derive(Clone, Default)]
pub struct Queue(Rc<RefCell<Option<Lines<BufReader<File>>>>>);

impl Iterator for Queue {
    type Item = Result<Question>;

    fn next(&mut self) -> Option<Self::Item> {
        let line = self.0.borrow_mut().as_mut()?.next()?;
        Some(line.context("cannot read a scratch file").map(|line| {
            let (place, text) = line.rsplit_once('\t').expect("it was written so");
            Question { text: text.into(), place: place.into() }
        }))
    }
}

/// Takes records whose key is a [`Line`], and whose detail is its sentence.
pub struct QueueWriter {
    queue: Queue,
    /// The texts' names, for messages.
    names: Vec<String>,
    scratch: PathBuf,
    file: Option<BufWriter<File>>,
}

impl QueueWriter {
    pub fn new(queue: &Queue, names: &[String], scratch: PathBuf) -> Self {
        let names = names.iter().map(|name| name.replace('\n', " ")).collect();
        Self { queue: queue.clone(), names, scratch, file: None }
    }

    fn write(&mut self, line: Line, sentence: &[u8]) -> std::io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(BufWriter::new(tempfile::tempfile_in(&self.scratch)?)),
        };
        write!(file, "{}:{}\t", self.names[line.text], line.number)?;
        file.write_all(sentence)?;
        file.write_all(b"\n")
    }

    fn cannot_write(&self) -> String {
        format!("cannot keep scratch files in {}; pass another --scratch", self.scratch.display())
    }
}

impl Reduce for QueueWriter {
    fn add(&mut self, count: Count) -> Result<()> {
        self.write(Line::unpack(&count.key).0, &count.detail).with_context(|| self.cannot_write())
    }

    fn end_epoch(&mut self) -> Result<()> {
        let Some(mut file) = self.file.take() else { return Ok(()) };
        file.rewind().with_context(|| self.cannot_write())?;
        self.queue.0.replace(Some(BufReader::new(file.into_inner()?).lines()));
        Ok(())
    }
}
