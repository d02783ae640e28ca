//! The definitions of docs/grammars.md, written for plainness and sharing no code with the product.

pub mod decoder;
pub mod dependencies;
mod rules;
mod table;
pub mod tree_decoder;
pub mod tree_rules;
mod trees;

pub use rules::{Limits, crosses, phrase_pairs};
pub use table::{Conditioning, Occurrence, Table, parse_link};
pub use trees::Tree;

use std::collections::BTreeSet;

pub type Span = (usize, usize);

#[derive(Clone, Debug)]
pub struct Sentence {
    pub words: Vec<String>,
    pub tree: Option<Tree>,
}

#[derive(Clone, Debug)]
pub struct Pair {
    pub sides: [Sentence; 2],
    pub links: BTreeSet<(usize, usize)>,
}

impl Pair {
    pub fn lengths(&self) -> [usize; 2] {
        self.sides.each_ref().map(|side| side.words.len())
    }

    pub fn is_aligned(&self, side: usize, position: usize) -> bool {
        self.links.iter().any(|&(i, j)| [i, j][side] == position)
    }
}

fn contains(outer: Span, inner: Span) -> bool {
    outer.0 <= inner.0 && inner.1 <= outer.1
}

fn has(span: Span, position: usize) -> bool {
    contains(span, (position, position + 1))
}
