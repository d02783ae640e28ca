//! Measuring translations, and tuning weights to them.
//!
//! `bleu`, `evaluate` and `significance` measure. `tune` is the loop around three optimisers:
//! `mert` and `batch_mira`, which work on a `pool` of n-best lists, and `mira`, which works on
//! forests. `text_weights` gives it somewhere to start, and `likeness` checks a `tuning_set`.

mod batch_mira;
mod bleu;
mod evaluate;
mod hope_fear;
mod likeness;
mod mert;
mod mira;
mod pool;
mod significance;
mod text_weights;
mod tune;
mod tuning_set;
mod update;

pub use evaluate::{BleuOptions, Evaluation, Score};
pub use text_weights::add_text_weights;
pub use tune::{Algorithm, Iteration, TuneOptions, Tuned, tune};
pub use tuning_set::{SetFiles, TreeStyle, TuningSet};
