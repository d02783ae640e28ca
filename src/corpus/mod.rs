//! From files to checked sentence pairs: the one layer that reads users' input.
//!
//! A corpus has a *column* of files for each of its texts, trees and links, and is divided into
//! [`Part`]s. Reading takes three steps, which different workers can take:
//!
//! 1. A [`Cutter`] cuts a file, or a range of one, into [`Chunk`]s of whole sentences. `open` undoes
//!    the file's compression and `encoding`, and its [`Form`] tells where a sentence ends.
//! 2. A [`Batch`] decodes the chunks that hold the same sentences of each column. Those with one number
//!    make a [`RawPair`]. They are paired by number alone, so a bad one never shifts those after it.
//! 3. A [`PairParser`] turns that into a [`SentencePair`] or a [`Reject`].
//!
//! `sequential` takes the first two steps on one thread. The decoder must answer each line as it
//! comes, so it reads with a [`LineReader`] and a [`TreeReader`] instead.

mod batch;
mod checked;
mod chunk;
mod clues;
mod encoding;
mod file_list;
mod files;
mod form;
mod giza;
mod joint;
mod layout;
mod leaves;
mod lines;
mod links;
mod numbered;
mod open;
mod pair;
mod parse;
mod part;
mod place;
mod ranges;
mod reject;
pub mod revision;
mod sequential;
mod source;
mod splitter;
mod steering;
mod trees;
mod vocabulary;

pub use batch::{BATCH_SENTENCES, Batch, RawPair};
pub use checked::Checked;
pub use chunk::{Chunk, Cutter, Offset};
pub use clues::{Clues, entity_hint};
pub use encoding::{Encoding, TextOptions};
pub use file_list::expand as expand_patterns;
pub use files::{Column, CorpusFiles};
pub use form::Form;
pub use giza::is_header as is_giza_header;
pub use lines::{LineCount, LineReader, count_parallel_lines};
pub use links::{LinkStyle, parse_links};
pub use open::check_readable;
pub use pair::{Link, Sentence, SentencePair, Side, WordId};
pub use parse::{InputLimits, PairParser, TreeUse, check_fields, check_length, words};
pub use part::{FileId, Lengths, Part, TextFile};
pub use place::{Place, Places};
pub use reject::{Reason, Reject, Tally, excerpt};
pub use sequential::for_each_raw_pair;
pub use source::{MAX_PIECE, Source, SourceTrees};
pub use splitter::{Split, TreeSplitter};
pub use steering::{ForcedTarget, Given, LatticeArc, Steering};
pub use trees::{TreeReader, one_line};
pub use vocabulary::{Interner, NameKind, Names, is_punctuation};

#[cfg(test)]
mod tests;
