//! Spans, and trees over them.

use serde::{Deserialize, Serialize};

use crate::support::bytes::{Unpacker, put_varint};

/// A half-open range of word positions.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Span {
    pub start: u16,
    pub end: u16,
}

impl Span {
    #[inline]
    pub fn new(start: usize, end: usize) -> Self {
        Self { start: start as u16, end: end as u16 }
    }

    #[inline]
    pub fn start(self) -> usize {
        self.start.into()
    }

    #[inline]
    pub fn end(self) -> usize {
        self.end.into()
    }

    #[inline]
    pub fn width(self) -> usize {
        self.end() - self.start()
    }

    #[inline]
    pub fn contains(self, other: Self) -> bool {
        (self.start <= other.start) & (other.end <= self.end)
    }

    /// The smallest span that contains both.
    #[inline]
    pub fn hull(self, other: Self) -> Self {
        Self { start: self.start.min(other.start), end: self.end.max(other.end) }
    }

    #[inline]
    pub fn overlaps(self, other: Self) -> bool {
        (self.start < other.end) & (other.start < self.end)
    }
}

/// A node label, as its position in the vocabulary of its side.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Category(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Node {
    pub category: Category,
    pub span: Span,
}

/// The nodes of a tree in preorder. Every word has a node of its own, its part of speech.
///
/// A side that has no tree, or whose parse failed, has no nodes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tree {
    pub nodes: Vec<Node>,
}

impl Tree {
    pub fn is_missing(&self) -> bool {
        self.nodes.is_empty()
    }

    /// The topmost node of each unary chain, in preorder.
    pub fn constituents(&self) -> impl Iterator<Item = Node> {
        self.nodes.chunk_by(|a, b| a.span == b.span).map(|chain| chain[0])
    }

    /// Writes each node's category and width, with a width of 0 for a part of speech. Starts need not be
    /// stored: in preorder, a node starts at the number of parts of speech before it.
    pub fn pack(&self, out: &mut Vec<u8>) {
        put_varint(out, self.nodes.len() as u64);
        for (i, node) in self.nodes.iter().enumerate() {
            let is_part_of_speech =
                self.nodes.get(i + 1).is_none_or(|n| n.span.start > node.span.start);
            put_varint(out, node.category.0.into());
            put_varint(out, if is_part_of_speech { 0 } else { node.span.width() as u64 });
        }
    }

    pub fn unpack(&mut self, from: &mut Unpacker) {
        let mut start = 0;
        self.nodes.clear();
        for _ in 0..from.size() {
            let (category, width) = (Category(from.varint() as u32), from.size());
            self.nodes.push(Node { category, span: Span::new(start, start + width.max(1)) });
            start += usize::from(width == 0);
        }
    }
}
