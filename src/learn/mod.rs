//! Measuring translations, and tuning weights to them.
//!
//! `bleu`, `evaluate` and `significance` measure. `tune` is the loop around three optimisers:
//! `mert` and `batch_mira`, which work on a `pool` of n-best lists, and `mira`, which works on
//! forests. `candidates` asks the decoder for what they learn from. `text_weights` gives it somewhere to start, and `likeness` checks a `tuning_set`.

mod batch_mira;
mod bleu;
mod candidates;
mod evaluate;
mod hope_fear;
mod likeness;
pub mod mert;
mod mira;
mod pool;
mod significance;
mod text_weights;
mod tune;
mod tuning_set;
mod update;

pub use candidates::Candidates;
pub use evaluate::{BleuOptions, Evaluation, Score};
pub use pool::{JudgedList, Pool};
pub use text_weights::add_text_weights;
pub use tune::{Algorithm, Iteration, TuneOptions, Tuned, Workers, tune};
pub use tuning_set::{Sentence, SetFiles, TreeStyle, TuningSet};
