//! The two classifiers that the decoder consults, and the steps of their training.
//!
//! Both are logistic models over hashed features (`linear`). `selection` chooses among the rules of a
//! source side (Braune et al. 2015), and `reordering` orders two neighbouring blocks (Xiong et al. 2006).
//!
//! Each packs its examples into *bundles* that use the same weights. `learner` shares the weights out
//! among any number of workers, and learns from a batch of bundles at each step. `jobs::classify` joins
//! these parts into a graph.

mod choices;
mod examples;
mod figures;
mod learner;
mod linear;
mod occurrences;
mod reordering;
mod selection;

pub use choices::Choices;
pub use examples::{ExampleExtractor, ExampleOptions};
pub use figures::{Assessment, ReorderingReport, SelectionReport, Tally};
pub use learner::{Batch, Bundle, Progress, Weights};
pub use linear::{ModelWriter, verify};
pub use occurrences::{Occurrences, Role};
pub use reordering::{Reordering, SplitFinder, Splits};
pub use selection::{Competitors, Context, Selector};

#[cfg(test)]
mod tests;
