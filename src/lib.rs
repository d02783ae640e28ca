//! A toolkit for syntax-based translation grammars.
//!
//! It is used through the `treegraft` and `treegraft-decode` commands. ARCHITECTURE.md explains the modules.

mod bytes;
mod cache;
mod config;
mod fingerprint;
mod number;
mod output;
mod parallel;
mod progress;
mod resources;

mod cluster;
mod corpus;
mod counts;
mod dataflow;
mod decode;
mod export;
mod extract;
mod generate;
mod learn;
mod lm;
mod pipeline;
mod report;
mod syntax;
mod table;

#[doc(hidden)]
pub mod cli;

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
