//! Measuring translations, and tuning weights to them.
//!
//! `bleu`, `metrics`, `evaluate`, `significance` and `runs` measure. `tune` is the loop around four optimisers,
//! and `state` saves it. `mert`, `batch_mira` and `expected_bleu` work on a `pool` of n-best lists, and `mira` on forests. `candidates`
//! asks the decoder for each `list` that they learn from, whose features a `space` numbers. `text_weights`
//! gives the loop somewhere to start, and `likeness` checks a `tuning_set`.

mod batch_mira;
mod bleu;
mod candidates;
mod evaluate;
mod expected_bleu;
mod hope_fear;
mod lbfgs;
mod likeness;
mod list;
pub mod mert;
mod metrics;
mod mira;
mod pool;
mod runs;
mod significance;
mod space;
mod state;
mod text_weights;
mod tune;
mod tuning_set;
mod turns;
mod update;

pub use candidates::Candidates;
pub use evaluate::{BleuOptions, Evaluation, Score};
pub use list::JudgedList;
pub use metrics::{Scores, Tokenise};
pub use pool::PoolIndex;
pub use runs::{Runs, Spread};
pub use state::StateFiles;
pub use text_weights::add_text_weights;
pub use tune::{Algorithm, Iteration, TuneOptions, Tuned, Workers, tune};
pub use tuning_set::{Sentence, SetFiles, TreeStyle, TuningSet};
