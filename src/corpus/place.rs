//! Where the sentences of a pair are in the user's files, for messages.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Column, CorpusFiles};
use crate::support::bytes::{Unpacker, put_varint};

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    /// The file's position among those of its column.
    pub file: u32,
    /// From 1. It is 0 in a column that has no files.
    pub line: u64,
}

/// The place where a pair starts in each column, by [`Column::index`].
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Places([Place; 6]);

impl Places {
    pub(super) fn set(&mut self, column: Column, place: Place) {
        self.0[column.index()] = place;
    }

    /// The file and the line that gave a column's sentence, or should have.
    pub fn find<'a>(&self, files: &'a CorpusFiles, column: Column) -> (&'a Path, u64) {
        let column = files.provider(column);
        let Place { file, line } = self.0[column.index()];
        (&files.list(column)[file as usize], line)
    }

    /// The places so many lines further on in the same files.
    pub(super) fn down(self, lines: u64) -> Self {
        let down = |place: Place| Place { line: place.line + lines, ..place };
        Self(self.0.map(|place| if place.line > 0 { down(place) } else { place }))
    }

    pub fn pack(&self, out: &mut Vec<u8>) {
        for place in self.0 {
            put_varint(out, place.line);
            if place.line > 0 {
                put_varint(out, place.file.into());
            }
        }
    }

    pub fn unpack(from: &mut Unpacker) -> Self {
        Self(std::array::from_fn(|_| match from.varint() {
            0 => Place::default(),
            line => Place { file: from.varint() as u32, line },
        }))
    }
}
