//! N-gram language models: estimation, the ARPA format, and queries.
//!
//! Estimation is interpolated modified Kneser-Ney, as KenLM does it. Its steps are plain functions over
//! sorted counts, and `jobs::lm` joins them into a graph. N-grams are sharded by the word before their
//! last, as `key` says. Everything that an n-gram's probability needs, its shorter forms and its
//! context's other words, is then in its own shard.
//!
//! 1. `adjust` counts the longest n-grams, and derives the shorter ones' adjusted counts, less what
//!    `prune` leaves out.
//! 2. `interpolate` turns those into each context's `distribution`, with the `discounts`.
//! 3. `arpa` brings each n-gram's two numbers together, and writes them. Or `compile` makes a store.
//!
//! Queries go through a `state` to a `model`, whose `store` is `exact` or `randomised`, and whose bytes
//! are checked by `counts::image`. A search asks through `join_cache`, which remembers the answers.
//!
//! A model may be of `classes` in place of words. `exchange` finds those.

mod adjust;
pub mod arpa;
mod classes;
pub mod compile;
mod discounts;
mod distribution;
mod entry;
mod escaping;
mod exact;
mod exchange;
mod interpolate;
mod join_cache;
pub mod key;
mod markers;
mod model;
mod ngrams;
mod perplexity;
mod prune;
mod randomised;
mod state;
mod store;
mod unigrams;

pub use adjust::{Adjuster, NgramCounter, Totals};
pub use arpa::respell;
pub use classes::Classes;
pub use discounts::CountOfCounts;
pub use distribution::{Distribution, Follower};
pub use escaping::{warn_of_arpa_escaping, warn_of_escaping};
pub use exchange::{Bigram, cluster};
pub use interpolate::Interpolator;
pub use join_cache::{JoinCache, StateId};
pub use markers::MarkerCount;
pub use model::{Model, Phrase};
pub use perplexity::Perplexity;
pub use prune::{Pruner, Thresholds, read_vocabulary};
#[cfg(any(test, fuzzing))]
pub use store::reseal;
pub use store::{Header, fingerprint_bits};
pub use unigrams::Unigrams;

use crate::corpus::WordId;

pub const MAX_ORDER: usize = state::MAX_CONTEXT + 1;

/// The words that every model starts with, at these numbers.
pub const MARKERS: [&str; 3] = ["<unk>", "<s>", "</s>"];
const UNKNOWN: WordId = WordId(0);
pub const BEGIN: WordId = WordId(1);
pub const END: WordId = WordId(2);

pub fn check_order(order: usize) -> anyhow::Result<()> {
    anyhow::ensure!(
        (1..=MAX_ORDER).contains(&order),
        "the order is {order}; give one from 1 to {MAX_ORDER}"
    );
    Ok(())
}

/// How a word of running text is spelled in a model. ARPA has no escapes, so one that looks like a
/// marker takes the form that Moses would give it.
pub fn spell(word: &str) -> &str {
    match word {
        "<unk>" => "&lt;unk&gt;",
        "<s>" => "&lt;s&gt;",
        "</s>" => "&lt;/s&gt;",
        _ => word,
    }
}

pub fn new_vocabulary() -> crate::corpus::Interner {
    let mut vocabulary = crate::corpus::Interner::default();
    MARKERS.iter().for_each(|marker| _ = vocabulary.intern(marker.as_bytes()));
    vocabulary
}
