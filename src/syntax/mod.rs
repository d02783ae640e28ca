//! Constituency trees, and the labels that they give to spans.

mod brackets;
mod codes;
mod label;
mod tree;

pub use brackets::BracketParser;
pub use codes::{CategoryCodes, atoms, split_label, write_label_text};
pub use label::Labeller;
pub use tree::{Category, Node, Span, Tree};
