//! From files to checked sentence pairs.
//!
//! Each file of a corpus is a *column*, read in batches of lines ([`ColumnReader`]). The lines
//! with one number make a [`RawPair`], which a [`PairParser`] turns into a [`SentencePair`] or a
//! [`Reject`]. Lines are paired by number alone, so a bad one never shifts those after it.

mod column;
mod files;
mod links;
mod open;
mod pair;
mod parse;
mod reject;
mod vocabulary;

pub use column::{ColumnReader, LineCount, count_parallel_lines};
pub use files::{Column, CorpusFiles, RawPair, for_each_raw_pair};
pub use open::check_readable;
pub use pair::{Link, Sentence, SentencePair, Side, WordId};
pub use parse::{InputLimits, PairParser, parse_links, words};
pub use reject::{Reason, Reject, Tally, excerpt};
pub use vocabulary::{Interner, NameKind, Names, is_punctuation};
