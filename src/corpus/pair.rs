//! A checked sentence pair, and its packed form.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::support::bytes::{Unpacker, put_varint};
use crate::syntax::Tree;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Side {
    Source,
    Target,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Source, Self::Target];

    pub fn other(self) -> Self {
        Self::BOTH[1 - self as usize]
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(["source", "target"][*self as usize])
    }
}

/// A word, as its position in the vocabulary of its side.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WordId(pub u32);

impl WordId {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A link between the words at two positions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link {
    pub source: u16,
    pub target: u16,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sentence {
    pub words: Vec<WordId>,
    pub tree: Tree,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SentencePair {
    /// By [`Side`]. Neither is empty.
    pub sides: [Sentence; 2],
    /// Sorted, distinct and in range.
    pub links: Vec<Link>,
}

impl SentencePair {
    pub fn lengths(&self) -> [usize; 2] {
        [self.sides[0].words.len(), self.sides[1].words.len()]
    }

    pub fn pack(&self, out: &mut Vec<u8>) {
        for sentence in &self.sides {
            put_varint(out, sentence.words.len() as u64);
            sentence.words.iter().for_each(|word| put_varint(out, word.0.into()));
            sentence.tree.pack(out);
        }
        for link in &self.links {
            put_varint(out, link.source.into());
            put_varint(out, link.target.into());
        }
    }

    /// Overwrites this pair with the packed one that fills the rest of `from`, reusing its buffers.
    pub fn unpack(&mut self, mut from: Unpacker) {
        for sentence in &mut self.sides {
            sentence.words.clear();
            sentence.words.extend((0..from.size()).map(|_| WordId(from.varint() as u32)));
            sentence.tree.unpack(&mut from);
        }
        self.links.clear();
        while !from.is_empty() {
            self.links.push(Link { source: from.varint() as u16, target: from.varint() as u16 });
        }
    }
}
