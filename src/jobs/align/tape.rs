//! A list of byte strings in a scratch file, which can be read any number of times.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

use crate::counts::{Appender, Extent, Store};

pub struct TapeWriter {
    file: Appender,
    extents: Vec<Extent>,
}

pub struct Tape {
    file: Arc<Store>,
    extents: Vec<Extent>,
}

impl TapeWriter {
    pub fn create(folder: &Path) -> Result<Self> {
        Ok(Self { file: Appender::scratch(folder)?, extents: Vec::new() })
    }

    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.append(bytes).map(|extent| self.extents.push(extent))
    }

    /// Gives all that has been pushed.
    pub fn finish(&mut self) -> Result<Tape> {
        Ok(Tape { file: self.file.flush()?.clone(), extents: std::mem::take(&mut self.extents) })
    }
}

impl Tape {
    pub fn read(&self, index: usize, bytes: &mut Vec<u8>) -> Result<()> {
        self.file.read(self.extents[index], bytes)
    }
}
