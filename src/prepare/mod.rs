//! Prepares raw text for translation, and makes translations readable again.
//!
//! A [`Tokeniser`] normalises a line (`characters`) and cuts it into tokens (`split`). Undoing that puts
//! the language's usual `spacing` between them. The tokeniser consults the same spacing, and leaves a mark
//! wherever the text departs from it. So marks are rare, and undoing is exact.
//!
//! A [`Truecaser`] then takes the capital off a sentence's first word, and [`restore_case`] puts it back.

mod case;
mod case_file;
mod characters;
mod conventions;
mod language;
mod parser;
mod spacing;
mod split;
mod token;
mod tokenise;
mod undo;
mod web;

pub use case::{Case, CaseCounts, Truecaser, lower_case, restore_case};
pub use language::Language;
pub use parser::{BulkParser, Parser, ParserCommand, Question, text_to_parse};
pub use tokenise::{TOKENISER_VERSION, Tokeniser};
