//! The keys and shards that estimation sorts by.
//!
//! A context is filed backwards, nearest word first, with the words that follow it as details. So
//! in key order a context comes just before all the longer ones that end like it.

use xxhash_rust::xxh3::xxh3_64;

use crate::corpus::WordId;
use crate::extract::rule;
use crate::support::bytes::{Sink, Unpacker};
use crate::table::Shards;

pub const SHARDS: usize = 256;

/// Appends the words, and ends the key.
#[inline]
pub fn put(out: &mut impl Sink, words: impl IntoIterator<Item = WordId>) {
    words.into_iter().for_each(|word| rule::put_word(out, word));
    out.push(rule::END);
}

pub fn words(key: &[u8]) -> impl Iterator<Item = WordId> {
    rule::symbols(&key[..key.len() - 1]).filter_map(|symbol| symbol.word())
}

/// How many words a key starts with that a context starts with too.
pub fn shared_words(key: &[u8], context: &[WordId]) -> usize {
    words(key).zip(context).take_while(|(a, b)| a == *b).count()
}

/// A word as a detail, which sorts by its number.
pub fn detail(word: WordId) -> [u8; 4] {
    word.0.to_be_bytes()
}

pub fn word_of(detail: &[u8]) -> WordId {
    WordId(u32::from_be_bytes(Unpacker(detail).array()))
}

pub fn context_shard(key: &[u8]) -> usize {
    words(key).next().map_or(0, |nearest| nearest.index() % SHARDS)
}

/// The shard of an n-gram's probability and backoff. Each order has [`SHARDS`] of its own, after those
/// of the shorter n-grams.
pub fn result_shard(order: usize, key: &[u8]) -> usize {
    (order - 1) * SHARDS + Shards::pick(xxh3_64(key) as u32, SHARDS)
}
