//! Prepares raw text for translation, and makes translations readable again.
//!
//! A [`Tokeniser`] normalises a line (`characters`) and cuts it into tokens (`split`). Undoing that puts
//! the language's usual `spacing` between them. The tokeniser consults the same spacing, and leaves a mark
//! wherever the text departs from it. So marks are rare, and undoing is exact.
//!
//! A [`Truecaser`] then takes the capital off a sentence's first word, and [`restore_case`] puts it back.
//!
//! `system` joins these and the user's `parser` for a decoder. A pipeline also skips the pairs that `filter`
//! finds, and keeps a `sample` to tell when its truecasers are out of date.

mod case;
mod characters;
mod conventions;
mod filter;
mod language;
mod parser;
mod sample;
mod sentences;
mod spacing;
mod split;
mod system;
mod token;
mod tokenise;
mod truecase;
mod truecase_file;
mod undo;
mod web;

pub use case::Case;
pub use characters::is_unspaced;
pub use filter::PairFilter;
pub use language::Language;
pub use parser::{BulkParser, Parser, ParserCommand, Question, text_to_parse};
pub use sample::PairSample;
pub use system::{Caser, Finisher, InputParser, Preparer, TextSettings, tokeniser_for};
pub use tokenise::{TOKENISER_VERSION, Tokeniser};
pub use truecase::{CaseCounts, Truecaser, folded, lower_case, restore_case};

#[cfg(test)]
mod tokenise_tests;
#[cfg(test)]
mod truecase_tests;
