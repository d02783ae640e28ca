//! Figures about a corpus or a system, for people to read.

mod census;

pub use census::Census;
