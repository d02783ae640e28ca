//! Measuring translations, and tuning weights to them.
//!
//! `bleu`, `evaluate` and `significance` measure. `tune` is the loop around three optimisers:
//! `mert` and `batch_mira`, which work on a `pool` of n-best lists, and `mira`, which works on
//! forests.

mod batch_mira;
mod bleu;
mod evaluate;
mod hope_fear;
mod mert;
mod mira;
mod pool;
mod significance;
mod tune;
mod tuning_set;
mod update;

pub use evaluate::{BleuOptions, Evaluation, Score};
pub use tune::{Algorithm, Iteration, TuneOptions, Tuned, tune};
pub use tuning_set::TuningSet;
