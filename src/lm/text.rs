//! The training text, numbered and packed so that any worker can read any part.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::{BEGIN, END, new_vocabulary, spell};
use crate::corpus::{Column, FileReader, Side, TextOptions, WordId};
use crate::counts::{Appender, Extent, Store};
use crate::support::bytes::{Strings, Unpacker, put_varint};
use crate::support::progress::{Meter, Stage};

const CHUNK: usize = 32 << 10;

/// A file that holds target sentences, as text, as trees, or beside their sources.
pub struct TextFile {
    pub path: PathBuf,
    pub column: Column,
    pub options: TextOptions,
}

impl TextFile {
    pub fn text(path: PathBuf, options: TextOptions) -> Self {
        Self { path, column: Column::Text(Side::Target), options }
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
    pub fn read(sources: &[TextFile], scratch: &Path, meter: &Meter) -> Result<Self> {
        meter.expect(
            Stage::Read,
            sources.iter().flat_map(|source| source.path.metadata()).map(|file| file.len()).sum(),
        );
        let (mut vocabulary, mut file) = (new_vocabulary(), Appender::scratch(scratch)?);
        let (mut chunk, mut chunks) = (Vec::new(), Vec::new());
        for TextFile { path, column, options } in sources {
            let mut reader = FileReader::open(*column, path, *options)?;
            let filled = reader.for_each_sentence(Side::Target, |words, bytes| {
                let numbers = words.map(|word| vocabulary.intern(spell(word).as_bytes()));
                numbers.chain([END.0]).for_each(|number| put_varint(&mut chunk, number.into()));
                if chunk.len() >= CHUNK {
                    chunks.push(file.append(&std::mem::take(&mut chunk))?);
                }
                meter.add(Stage::Read, bytes);
                Ok(())
            })?;
            ensure!(filled > 0, "{} is empty; check the path", path.display());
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
