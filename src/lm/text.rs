//! The training text, numbered and packed so that any worker can read any part.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::{BEGIN, END, new_vocabulary, spell};
use crate::bytes::{Strings, Unpacker, put_varint};
use crate::corpus::{ColumnReader, WordId, words};
use crate::counts::{Appender, Extent, Store};
use crate::progress::{Meter, Stage};
use crate::syntax::BracketParser;

const CHUNK: usize = 32 << 10;

/// A file of sentences, one a line.
pub enum Source {
    Text(PathBuf),
    /// Bracketed trees. One that is malformed is left out, as it is from a table.
    Leaves(PathBuf),
}

impl Source {
    pub fn path(&self) -> &PathBuf {
        let (Self::Text(path) | Self::Leaves(path)) = self;
        path
    }
}

pub struct Text {
    pub vocabulary: Strings,
    store: Arc<Store>,
    /// Each holds whole sentences, with their end markers.
    pub chunks: Vec<Extent>,
}

impl Text {
    /// Each line is a sentence. Words are numbered as they are met.
    pub fn read(sources: &[Source], scratch: &Path, meter: &Meter) -> Result<Self> {
        meter.expect(
            Stage::Read,
            sources.iter().flat_map(|source| source.path().metadata()).map(|file| file.len()).sum(),
        );
        let (mut vocabulary, mut file) = (new_vocabulary(), Appender::scratch(scratch)?);
        let (mut chunk, mut chunks) = (Vec::new(), Vec::new());
        let mut brackets = BracketParser::default();
        for source in sources {
            let path = source.path();
            let (mut reader, mut position) = (ColumnReader::open(path)?, 0);
            while let Some(line) = reader.next_line()? {
                let put =
                    |word| put_varint(&mut chunk, vocabulary.intern(spell(word).as_bytes()).into());
                match source {
                    Source::Text(_) => words(line).for_each(put),
                    Source::Leaves(_) if brackets.parse(line).is_ok() => {
                        brackets.words(line).for_each(put)
                    }
                    Source::Leaves(_) => continue,
                }
                put_varint(&mut chunk, END.0.into());
                if chunk.len() >= CHUNK {
                    chunks.push(file.append(&std::mem::take(&mut chunk))?);
                    let before = std::mem::replace(&mut position, reader.position());
                    meter.add(Stage::Read, position - before);
                }
            }
            ensure!(reader.count.filled > 0, "{} is empty; check the path", path.display());
        }
        chunks.push(file.append(&chunk)?);
        Ok(Self { vocabulary: vocabulary.names, store: file.flush()?.clone(), chunks })
    }

    /// Visits each word of a chunk, end markers included, with all that precedes it in its sentence.
    pub fn for_each_word(
        &self,
        chunk: Extent,
        mut visit: impl FnMut(&[WordId], WordId),
    ) -> Result<()> {
        let (mut bytes, mut history) = (Vec::new(), vec![BEGIN]);
        self.store.read(chunk, &mut bytes)?;
        let mut from = Unpacker(&bytes);
        while !from.is_empty() {
            let word = WordId(from.varint() as u32);
            visit(&history, word);
            if word == END { history.truncate(1) } else { history.push(word) }
        }
        Ok(())
    }
}
