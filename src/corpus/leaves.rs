//! Notices a tree whose leaves are not its sentence's words, though there are as many.

use super::{excerpt, words};
use crate::syntax::{TreeParser, is_same_word};

/// Whether so many of a sentence's words differ from the leaves that the tree must be another's. A few
/// may, since parsers respell some words.
pub fn are_too_many(differing: usize, words: usize) -> bool {
    differing > 0 && 5 * differing >= words
}

/// Says so if the tree last parsed is another sentence's.
pub fn find_mismatch(parser: &TreeParser, sentence: &str) -> Option<String> {
    let both = parser.words().zip(words(sentence));
    let differing = both.filter(|(leaf, word)| !is_same_word(leaf, word)).count();
    are_too_many(differing, parser.words().len()).then(|| describe_mismatch(parser, sentence))
}

pub fn describe_mismatch(parser: &TreeParser, sentence: &str) -> String {
    format!(
        "the tree has the leaves \"{}\", but its sentence has other words, \"{}\"; check that the trees are those of these sentences, in the same order",
        excerpt(&parser.words().collect::<Vec<_>>().join(" ")),
        excerpt(sentence)
    )
}
