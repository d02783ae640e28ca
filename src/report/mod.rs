//! Figures about a corpus, a table or a system, for people to read.

mod census;
mod check;
mod comparison;
mod compiled;
mod graph;
mod inspect;
mod page;
mod shapes;

pub use census::{Census, CensusTaker};
pub use check::Check;
pub use comparison::{Comparison, TableFormat, TestKey, TestedSystem};
pub use compiled::{CompiledListing, CompiledStatistics};
pub use graph::GraphPicture;
pub use inspect::{Listing, Statistics};
pub use page::{
    PrepareReport, Report, Sample, Setup, TestReport, TestScores, Training, TuneReport,
};
pub use shapes::{ShapeTally, Shapes};
