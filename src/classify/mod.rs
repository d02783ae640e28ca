//! The two classifiers that the decoder consults, and their training.
//!
//! Both are logistic models over hashed features (`linear`), trained on a shuffled `sample` of the
//! corpus until its held-out part stops improving. `selection` chooses among the rules of a source
//! side (Braune et al. 2015), and `reordering` orders two neighbouring blocks (Xiong et al. 2006).

mod examples;
mod linear;
mod reordering;
mod sample;
mod selection;
mod train_selection;

pub use linear::verify;
pub use reordering::{Reordering, train as train_reordering};
pub use sample::Training;
pub use selection::{Competitors, Context, Selector};
pub use train_selection::{SelectionOptions, train as train_selection};
