//! The ways that parsers respell a word.

use super::entities;

const BRACKETS: [(&str, char); 12] = [
    ("-LRB-", '('),
    ("-RRB-", ')'),
    ("-LSB-", '['),
    ("-RSB-", ']'),
    ("-LCB-", '{'),
    ("-RCB-", '}'),
    // Moses' wrappers give these to their German parsers.
    ("*LRB*", '('),
    ("*RRB*", ')'),
    // Stanford's Spanish tokeniser writes these.
    ("=LRB=", '('),
    ("=RRB=", ')'),
    ("=LCB=", '{'),
    ("=RCB=", '}'),
];

/// The characters that the Penn Treebank, and parsers that follow it, put a backslash before.
pub const TREEBANK_ESCAPED: &str = "/*";

/// Those that BitPar does.
pub const BITPAR_ESCAPED: &str = "\"\\ $^'()[]{}=<>#";

/// A quick test that most trees fail, which spares a look at each of their words.
pub fn may_have_escapes(text: &str) -> bool {
    let ends_name = |at: usize| matches!(text.as_bytes().get(at + 1), Some(b'-' | b'*' | b'='));
    memchr::memchr2_iter(b'B', b'\\', text.as_bytes())
        .any(|at| text.as_bytes()[at] == b'\\' || ends_name(at))
}

/// Reads the names of brackets wherever they are, and drops a backslash before any of `escaped`. An
/// escaped space becomes a no-break space.
pub fn unescape(word: &str, escaped: &str) -> String {
    let (mut plain, mut rest) = (String::new(), word);
    while let Some(first) = rest.chars().next() {
        let named = BRACKETS.iter().find(|(name, _)| rest.starts_with(name));
        let (char, length) = match (named, rest.chars().nth(1)) {
            (Some(&(name, bracket)), _) => (bracket, name.len()),
            (_, Some(next)) if first == '\\' && escaped.contains(next) => (next, 2),
            _ => (first, first.len_utf8()),
        };
        plain.push(if char == ' ' { '\u{a0}' } else { char });
        rest = &rest[length..];
    }
    plain
}

/// Whether a leaf may be a parser's spelling of a word. Parsers also rewrite quotes and dashes, so only
/// letters and digits are compared, in any case.
#[inline]
pub fn is_same_word(leaf: &str, word: &str) -> bool {
    leaf == word || leaf.eq_ignore_ascii_case(word) || letters(leaf) == letters(word)
}

fn letters(word: &str) -> String {
    let plain = unescape(&entities::unescape(word).to_uppercase(), "");
    plain.to_lowercase().chars().filter(|char| char.is_alphanumeric()).collect()
}
