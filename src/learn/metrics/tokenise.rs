//! The standard ways to split raw text into words for BLEU.
//!
//! Scores can be compared only if these agree with sacreBLEU's on every line, so its oddities are
//! kept. They are for scoring, and are not good tokenisers to train on.

use std::fmt;

use clap::ValueEnum;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use unicode_general_category::get_general_category;

use crate::learn::bleu::is_space;

/// How BLEU splits text into words.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Tokenise {
    /// At white space only, for text that is already tokenised
    #[default]
    None,
    /// At ASCII punctuation too. This is sacreBLEU's default, and WMT's
    #[value(name = "13a")]
    #[serde(rename = "13a")]
    V13a,
    /// At Unicode's punctuation and symbols
    Intl,
    /// At ASCII punctuation, and around each Chinese character
    Zh,
    /// Around every character
    Char,
}

/// What 13a replaces, one after another, so that `&amp;lt;` ends as `<`.
const MARKUP: [(&str, &str); 5] =
    [("<skipped>", ""), ("&quot;", "\""), ("&amp;", "&"), ("&lt;", "<"), ("&gt;", ">")];

impl Tokenise {
    /// The line with white space, in any amount, between its words.
    pub fn apply(self, line: &str) -> String {
        let line = line.trim_end_matches(is_space);
        match self {
            Self::None => line.into(),
            Self::V13a => {
                let replace = |line: String, (from, to): &(&str, &str)| line.replace(from, to);
                split_ascii_punctuation(&MARKUP.iter().fold(format!(" {line} "), replace))
            }
            Self::Intl => {
                let is_number = |c| major_category(c) == b'N';
                let line = split_outside_numbers(line, |c| major_category(c) == b'P', is_number);
                isolate(&line, |c| major_category(c) == b'S')
            }
            Self::Zh => {
                split_ascii_punctuation(&isolate(line.trim_start_matches(is_space), is_chinese))
            }
            Self::Char => isolate(line, |_| true),
        }
    }
}

impl fmt::Display for Tokenise {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

/// The first letter of a character's Unicode category: N for numbers, P for punctuation, and so on.
fn major_category(c: char) -> u8 {
    get_general_category(c).abbreviation().as_bytes()[0]
}

/// What sacreBLEU takes for Chinese. It means to include the ideographs from U+20000, but cuts their
/// bounds to four digits. So they are left out, and the quotes and signs from U+2001 are in.
fn is_chinese(c: char) -> bool {
    matches!(
        u32::from(c),
        0x2001..=0x2a6d
            | 0x2e80..=0x2fdf
            | 0x2ff0..=0x303f
            | 0x3100..=0x312f
            | 0x31a0..=0x31ef
            | 0x3200..=0x4db5
            | 0x4e00..=0x9fbb
            | 0xf900..=0xfa2d
            | 0xfa30..=0xfa6a
            | 0xfa70..=0xfad9
            | 0xfe10..=0xfe1f
            | 0xfe30..=0xfe4f
            | 0xff00..=0xffef
    )
}

/// Keeps apostrophes, hyphens that follow no digit, and points and commas inside numbers.
fn split_ascii_punctuation(line: &str) -> String {
    let line = isolate(line, |c| c.is_ascii_punctuation() && !matches!(c, '\'' | '-' | '.' | ','));
    let line = split_outside_numbers(&line, |c| matches!(c, '.' | ','), |c| c.is_ascii_digit());
    rewrite_pairs(&line, |a, b| (a.is_ascii_digit() && b == '-').then_some([a, ' ', b, ' ']))
}

/// Splits off each mark that follows something other than a digit, and then each that precedes one.
fn split_outside_numbers(
    line: &str,
    is_mark: impl Fn(char) -> bool,
    is_digit: impl Fn(char) -> bool,
) -> String {
    let line = rewrite_pairs(line, |a, b| (is_mark(b) && !is_digit(a)).then_some([a, ' ', b, ' ']));
    rewrite_pairs(&line, |a, b| (is_mark(a) && !is_digit(b)).then_some([' ', a, ' ', b]))
}

/// Puts a space on each side of the chosen characters.
fn isolate(line: &str, is_chosen: impl Fn(char) -> bool) -> String {
    let mut out = String::with_capacity(2 * line.len());
    for c in line.chars() {
        if is_chosen(c) { out.extend([' ', c, ' ']) } else { out.push(c) }
    }
    out
}

/// Rewrites pairs of neighbours from left to right. As with a regular expression, the pairs that are
/// rewritten never overlap, which is why `a..5` ends in the word `.5`.
fn rewrite_pairs(line: &str, rewrite: impl Fn(char, char) -> Option<[char; 4]>) -> String {
    let (mut out, mut chars) = (String::with_capacity(2 * line.len()), line.chars().peekable());
    while let Some(first) = chars.next() {
        match chars.peek().and_then(|&second| rewrite(first, second)) {
            Some(rewritten) => {
                out.extend(rewritten);
                chars.next();
            }
            None => out.push(first),
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::learn::bleu::tokens;

    /// The lines are model-written, and the words are those that sacreBLEU 2.6.0 gave.
    #[test]
    fn words_are_sacrebleus() {
        for (tokenise, line, expected) in [
            (
                Tokenise::V13a,
                "It's 1,000.5 (well-known), 3-4.",
                "It's 1,000.5 ( well-known ) , 3 - 4 .",
            ),
            (Tokenise::V13a, "a..5 &amp;lt; &apos;<skipped>x «y»", "a . .5 < & apos ; x «y»"),
            (Tokenise::Intl, "«l'été» 3,5€ ٣.٤ in 1999. ", "« l ' été » 3,5 € ٣.٤ in 1999."),
            (Tokenise::Intl, ".5 &amp;", ".5 & amp ;"),
            (Tokenise::Intl, " .5", ". 5"),
            (Tokenise::Zh, " .5个“ok”，𠀀𠀁 &lt; 2.", ".5 个 “ ok ” ， 𠀀𠀁 & lt ; 2."),
            (Tokenise::Char, "ab 猫.", "a b 猫 ."),
        ] {
            let words = tokenise.apply(line);
            assert_eq!(tokens(&words).collect::<Vec<_>>().join(" "), expected, "{tokenise}");
        }
    }
}
