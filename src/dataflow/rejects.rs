//! Gathers the skipped pairs at the first worker, which lists them in the table's folder.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::crew::{Crew, Slot};
use super::ingest::Origin;
use super::job::Corpus;
use crate::corpus::{InputLimits, Reason, Reject, Tally};
use crate::counts::{Records, Weight, Workspace};
use crate::support::output::Output;
use crate::table::TableFolder;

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

/// The list of one run. Only the first worker's has anything in it.
pub struct RejectList {
    path: PathBuf,
    output: Option<Output>,
    pub tally: Tally,
}

impl RejectList {
    pub fn new(table: &Path) -> Self {
        Self { path: table.join(TableFolder::NEW_REJECTS), output: None, tally: Tally::default() }
    }

    /// Waits for the other workers, and lists what they have skipped since the last call.
    pub fn collect(&mut self, crew: &mut Crew) -> Result<()> {
        crew.barrier()?;
        crew.take(Slot::REJECTS, &mut Workspace::default())?.for_each(|count| {
            let (reason, message): (Reason, String) = serde_json::from_slice(&count.detail)?;
            self.tally.add(reason, count.weight as u64, &message);
            let output = match &mut self.output {
                Some(output) => output,
                none => none.insert(Output::create(Some(&self.path))?),
            };
            output.write_packed((message + "\n").as_bytes())
        })
    }

    /// Fails if too many of the `pairs` are bad, and leaves the list for the user to see.
    pub fn check(&mut self, pairs: u64, limits: InputLimits) -> Result<()> {
        let Err(error) = self.tally.check(pairs, limits.max_bad) else { return Ok(()) };
        self.save()?;
        bail!("{error}\nAll are listed in {}", self.path.display())
    }

    /// Completes the file, if anything was skipped.
    pub fn save(&mut self) -> Result<()> {
        self.output.take().map_or(Ok(()), Output::finish)
    }
}
