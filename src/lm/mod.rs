//! N-gram language models: estimation, the ARPA format, and queries.
//!
//! Estimation is interpolated modified Kneser-Ney, as KenLM does it, on the same exchange and sorter
//! as rules. N-grams are sharded by the word before their last. Everything that an n-gram's
//! probability needs, its shorter forms and its context's other words, is then in its own shard:
//!
//! 1. `text` numbers the words, and packs the sentences into a scratch file;
//! 2. `adjust` counts the longest n-grams, and derives the shorter ones' adjusted counts;
//! 3. `interpolate` turns those into probabilities and backoffs, with the `discounts`;
//! 4. `arpa` brings each n-gram's two numbers together, and writes them.
//!
//! Queries go to a `model` in one of two stores, `exact` or `randomised`, through a `state`. A search
//! asks through `join_cache`, which remembers the answers.

mod adjust;
mod arpa;
mod discounts;
mod exact;
mod interpolate;
mod join_cache;
mod key;
mod model;
mod ngrams;
mod perplexity;
mod randomised;
mod state;
mod text;
mod train;

pub use arpa::respell;
pub use join_cache::{JoinCache, StateId};
pub use model::{Model, Phrase, compile, fingerprint_bits};
pub use perplexity::Perplexity;
pub use state::State;
pub use text::TextFile;
pub use train::{check_order, train};

use crate::corpus::WordId;

const MAX_ORDER: usize = state::MAX_CONTEXT + 1;

/// The words that every model starts with, at these numbers.
const MARKERS: [&str; 3] = ["<unk>", "<s>", "</s>"];
const UNKNOWN: WordId = WordId(0);
const BEGIN: WordId = WordId(1);
const END: WordId = WordId(2);

/// How a word of running text is spelled in a model. ARPA has no escapes, so one that looks like a
/// marker takes the form that Moses would give it.
fn spell(word: &str) -> &str {
    match word {
        "<unk>" => "&lt;unk&gt;",
        "<s>" => "&lt;s&gt;",
        "</s>" => "&lt;/s&gt;",
        _ => word,
    }
}

fn new_vocabulary() -> crate::corpus::Interner {
    let mut vocabulary = crate::corpus::Interner::default();
    MARKERS.iter().for_each(|marker| _ = vocabulary.intern(marker.as_bytes()));
    vocabulary
}
