//! Constituency and dependency trees, and the labels that they give to spans.

mod codes;
pub mod conll;
mod dependencies;
pub mod entities;
mod label;
mod parser;
mod tree;
mod xml;

pub use codes::{CategoryCodes, atoms, split_label, try_take_label, write_label_text};
pub use dependencies::{Dependencies, Family};
pub use label::Labeller;
pub use parser::{Shape, TreeError, TreeParser};
pub use tree::{Category, Node, Span, Tree};
