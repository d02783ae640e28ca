//! Gathers the skipped pairs at the first worker, which lists them in the table's folder.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::crew::{Crew, Slot};
use super::ingest::Origin;
use super::job::Corpus;
use crate::corpus::{Reason, Reject, Tally};
use crate::counts::{Records, Weight, Workspace};

const FILE: &str = "rejects.txt";

pub fn path(table: &Path) -> PathBuf {
    table.join(FILE)
}

pub fn send(
    crew: &mut Crew,
    corpora: &[Corpus],
    origin: Origin,
    reject: &Reject,
    copies: Weight,
) -> Result<()> {
    let message = reject.locate(&corpora[origin.corpus].files, origin.line);
    let mut records = Records::default();
    records.push(&origin.pack(), &serde_json::to_vec(&(reject.reason, message))?, copies);
    crew.send(&records, |_| Slot::REJECTS)
}

/// The list of one run. The file exists only if something was skipped.
pub struct RejectList {
    path: PathBuf,
    file: Option<BufWriter<File>>,
    pub tally: Tally,
}

impl RejectList {
    pub fn new(table: &Path) -> Self {
        Self { path: path(table), file: None, tally: Tally::default() }
    }

    /// Waits for the other workers, and lists what they have skipped since the last call.
    pub fn collect(&mut self, crew: &mut Crew) -> Result<()> {
        crew.barrier()?;
        if !crew.is_first() {
            return Ok(());
        }
        let cannot_write = || format!("cannot write {}", self.path.display());
        crew.take(Slot::REJECTS, &mut Workspace::default())?.for_each(|count| {
            let (reason, message): (Reason, String) = serde_json::from_slice(count.detail.bytes())?;
            self.tally.add(reason, count.weight as u64, &message);
            let file = match &mut self.file {
                Some(file) => file,
                none => none
                    .insert(BufWriter::new(File::create(&self.path).with_context(cannot_write)?)),
            };
            writeln!(file, "{message}").with_context(cannot_write)
        })?;
        match &mut self.file {
            Some(file) => file.flush().with_context(cannot_write),
            None if self.path.exists() => {
                std::fs::remove_file(&self.path).with_context(cannot_write)
            }
            None => Ok(()),
        }
    }
}
