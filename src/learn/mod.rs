//! Measuring translations.

mod bleu;
mod evaluate;
mod significance;

pub use evaluate::{BleuOptions, Evaluation};
