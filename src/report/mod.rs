//! Figures about a corpus or a system, for people to read.

mod census;
mod page;

pub use census::Census;
pub use page::{Report, TestReport, TuneReport};
