//! Constituency and dependency trees, and the labels that they give to spans.

mod binarise;
mod brackets;
mod codes;
mod columns;
pub mod conll;
mod dependencies;
pub mod entities;
mod escapes;
mod label;
mod label_style;
pub mod markers;
mod outline;
mod parser;
mod tree;
pub mod xml;

pub use binarise::{Binarisation, PARTIAL};
pub use codes::{CategoryCodes, atoms, split_label, try_take_label, write_label_text};
pub use dependencies::{Dependencies, Family};
pub use escapes::is_same_word;
pub use label::Labeller;
pub use label_style::LabelStyle;
pub use parser::{Shape, TreeError, TreeParser};
pub use tree::{Category, Node, Span, Tree};

#[cfg(test)]
mod tests;
