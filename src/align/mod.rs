//! Word alignment: IBM Model 1, and then two HMMs that are trained to agree (Liang, Taskar and Klein 2006).
//!
//! Each *direction* generates the words of one side from those of the other. An [`Aligner`] takes one
//! sentence pair through these steps:
//!
//! 1. `emissions` scores every source word with every target word, for both directions.
//! 2. `model1` or `hmm` turns each direction's scores into the posterior of each link.
//! 3. In training, a link's *expected count* is the geometric mean of its two posteriors. Both directions
//!    learn from that one count, which is what makes them agree. Afterwards `symmetrise` chooses the links.
//!
//! The expected counts of a whole corpus are [`Counts`], and a [`Model`] is worked out from those.
//!
//! Two things help rare words. A word backs off to its prefix, which stands in for a stem. And in training
//! a pair is scored without its own last counts, so a word that occurs once cannot confirm its own links.
//!
//! A pair's floating-point work is done in one fixed order, and whatever is summed over pairs is an integer.
//! So the links do not depend on the processor, or on how the corpus was shared out.

mod aligner;
mod counts;
mod emissions;
mod hmm;
mod lanes;
pub mod link_files;
mod model;
mod model1;
mod options;
mod pair_table;
pub mod store;
mod symmetrise;
mod vocabulary;

pub use aligner::{Aligner, Pass};
pub use counts::{Counts, Expected, PairCount, Totals};
pub use model::Model;
pub use options::AlignOptions;
pub use symmetrise::{Symmetrisation, symmetrise, write_links};
pub use vocabulary::{Level, Token, Vocabulary, fold_case};

/// Of the stored model. It also changes with anything that gives the stored counts another meaning.
pub const VERSION: u32 = 1;

/// A pair with a longer sentence gets no links, since time and memory grow with the product of its lengths.
pub const MAX_LENGTH: usize = 1000;

#[cfg(test)]
mod tests;
