//! Constituency trees, and the labels that they give to spans.

mod brackets;
mod label;
mod tree;

pub use brackets::BracketParser;
pub use label::{Labeller, split_label, write_label_text};
pub use tree::{Category, Node, Span, Tree};
