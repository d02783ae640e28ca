//! A toolkit for syntax-based translation grammars.
//!
//! Most of it is used through the `treegraft` and `treegraft-decode` commands. In the library,
//! [`Pair`] extracts the rules of one sentence pair, [`Table`] reads a table, [`Translator`] translates, and
//! [`score`] judges translations. [`run`] does whatever else the commands can. `examples/tour.rs` shows them.
//!
//! ```
//! let pair = treegraft::Pair::new("chat noir", "black cat", "0-1 1-0");
//! let rules: Vec<_> = pair.extract("kind = 'hiero'")?.iter().map(|rule| rule.to_string()).collect();
//! assert!(rules.contains(&"[X] [X,1] noir ||| [X] black [X,1]".to_owned()));
//! # Ok::<(), treegraft::Error>(())
//! ```

#![warn(missing_docs)]

mod align;
mod api;
mod classify;
mod corpus;
mod counts;
mod decode;
mod engine;
mod explain;
mod export;
mod extract;
mod generate;
mod import;
mod jobs;
mod learn;
mod lm;
mod pipeline;
mod prepare;
mod report;
mod support;
mod syntax;
mod table;

#[doc(hidden)]
pub mod cli;

#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;

pub use api::{
    Error, Failure, FailureKind, Pair, Scores, Table, Translation, Translator, run, score,
};
pub use table::{Rule, Symbol};

/// Property tests use a fixed seed, so that a run can be repeated.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(2010);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
