//! Writes files whose lines are made a batch at a time, on any worker, in the order of the corpus.
//!
//! A worker puts each batch's lines in its process's part file, and ends with a list of where they went.
//! The launcher sorts those lists, and copies the lines out.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::output_parts::{OutputParts, PartFile, Stretch};
use crate::engine::Placement;
use crate::support::output::{Compression, Output};

/// A job's files of lines. It travels in the job.
#[derive(Serialize, Deserialize)]
pub struct OrderedLines {
    compressions: Vec<Compression>,
    parts: OutputParts,
}

/// The launcher's open files. Unless they are finished, any old ones stay as they were.
pub struct LineFiles(Vec<Output>);

/// One process's way to the files, which its workers share.
pub struct LineWriter {
    compressions: Vec<Compression>,
    part: PartFile,
}

/// Where one batch's lines for one file were put. A worker's output must include all of its own.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct PlacedLines {
    file: usize,
    order: (usize, u64),
    stretch: Stretch,
}

impl OrderedLines {
    /// Opens the files at once, so that a bad path shows before the work. `-` is stdout, and `shared` is a
    /// folder that every host can write in.
    pub fn create(
        paths: &[PathBuf],
        placement: &Placement,
        shared: &Path,
    ) -> Result<(Self, LineFiles)> {
        let outputs =
            paths.iter().map(|path| Output::create(Some(path))).collect::<Result<Vec<_>>>()?;
        let compressions = outputs.iter().map(|output| output.compression).collect();
        let parts = OutputParts::create(placement, shared)?;
        Ok((Self { compressions, parts }, LineFiles(outputs)))
    }

    /// Call this once in each process.
    pub fn writer(&self) -> Result<LineWriter> {
        Ok(LineWriter { compressions: self.compressions.clone(), part: self.parts.writer()? })
    }

    /// Copies every worker's lines to the files, and publishes them.
    pub fn finish(
        &self,
        LineFiles(mut outputs): LineFiles,
        placed: impl IntoIterator<Item = PlacedLines>,
    ) -> Result<()> {
        let (mut placed, mut reader) = (Vec::from_iter(placed), self.parts.reader()?);
        placed.sort_unstable_by_key(|lines| (lines.file, lines.order));
        for PlacedLines { file, stretch, .. } in placed {
            outputs[file].write_packed(reader.read(stretch)?)?;
        }
        outputs.into_iter().try_for_each(Output::finish)
    }
}

impl LineWriter {
    /// Takes whole lines for the file with this position, and empties `text`. Within a file they are
    /// sorted by `order`: the position of the batch's part, and the number of its first pair.
    pub fn write(
        &self,
        file: usize,
        order: (usize, u64),
        text: &mut Vec<u8>,
    ) -> Result<PlacedLines> {
        self.compressions[file].apply(text)?;
        let stretch = self.part.append(text)?;
        text.clear();
        Ok(PlacedLines { file, order, stretch })
    }

    /// Each worker calls this after its last write.
    pub fn finish(&self) -> Result<()> {
        self.part.finish()
    }
}
