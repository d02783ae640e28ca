//! Figures about a corpus, a table or a system, for people to read.

mod census;
mod check;
mod inspect;
mod page;
mod shapes;

pub use census::Census;
pub use check::Check;
pub use inspect::{Listing, Statistics};
pub use page::{Report, Sample, TestReport, TuneReport};
pub use shapes::Shapes;
