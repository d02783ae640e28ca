//! A queue of blocks in a scratch file.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::Block;
use crate::counts::{Appender, Extent};

pub struct Spool {
    folder: PathBuf,
    /// Made when it is first needed, and dropped whenever the queue empties, which frees its space.
    file: Option<Appender>,
    blocks: VecDeque<(usize, Extent)>,
}

impl Spool {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.into(), file: None, blocks: VecDeque::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    pub(super) fn push(&mut self, block: &Block) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(Appender::scratch(&self.folder)?),
        };
        self.blocks.push_back((block.to, file.append(&block.bytes)?));
        Ok(())
    }

    /// Takes the oldest block.
    pub fn pop(&mut self) -> Result<Option<Block>> {
        let (Some((to, extent)), Some(file)) = (self.blocks.pop_front(), &mut self.file) else {
            return Ok(None);
        };
        let mut bytes = Vec::new();
        file.flush()?.read(extent, &mut bytes)?;
        self.file.take_if(|_| self.blocks.is_empty());
        Ok(Some(Block { to, bytes }))
    }
}
