//! From files to checked sentence pairs: the one layer that reads users' input.
//!
//! `open` undoes compression and `encoding`, and `lines` splits the result. `trees` joins the lines
//! of each tree, and `joint` splits a file of both sides, so that every *column* has one line for each
//! sentence. Columns are read in [`Batch`]es. The lines with one number make a [`RawPair`], which a
//! [`PairParser`] turns into a [`SentencePair`] or a [`Reject`]. Lines are paired by number alone, so a
//! bad one never shifts those after it.

mod batch;
mod checked;
mod clues;
mod encoding;
mod files;
mod joint;
mod lines;
mod links;
mod open;
mod pair;
mod parse;
mod reject;
mod source;
mod trees;
mod vocabulary;

pub use batch::{BATCH_LINES, Batch, FileReader, RawPair, for_each_raw_pair, join};
pub use checked::Checked;
pub use clues::{Clues, entity_hint};
pub use encoding::{Encoding, TextOptions};
pub use files::{Column, CorpusFiles};
pub use lines::{LineCount, LineReader, count_parallel_lines};
pub use links::parse_links;
pub use open::check_readable;
pub use pair::{Link, Sentence, SentencePair, Side, WordId};
pub use parse::{InputLimits, PairParser, TreeUse, words};
pub use reject::{Reason, Reject, Tally, excerpt};
pub use source::{MAX_PIECE, Source, SourceTrees};
pub use trees::{TreeReader, one_line};
pub use vocabulary::{Interner, NameKind, Names, is_punctuation};
