//! What a model says of one context. Training and the reading of ARPA both give these, so one set of
//! steps makes a store from either.

use crate::corpus::WordId;

/// The n-grams that share a context. All its numbers are base-10 logarithms.
#[derive(Default)]
pub struct Distribution {
    /// Nearest word first.
    pub context: Vec<WordId>,
    pub backoff: f32,
    pub followers: Vec<Follower>,
}

/// The n-gram that is a context and then a word.
#[derive(Clone, Copy)]
pub struct Follower {
    pub word: WordId,
    pub probability: f32,
    /// Whether some longer n-gram ends with it.
    pub extends_left: bool,
}
