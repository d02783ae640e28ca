//! The usual spacing of a language: the gap that it puts between two tokens.
//!
//! Undoing follows it, and the tokeniser marks each gap that departs from it. So it must depend only on
//! the tokens' text, and never on their gaps.

use super::characters::{APOSTROPHES, is_apostrophe, is_unspaced, is_wide};
use super::conventions::Conventions;
use super::token::{Gap, Token};

/// The neighbours that a token is written against.
#[derive(Clone, Copy, PartialEq)]
enum Joins {
    Neither,
    Previous,
    Next,
    Both,
}

/// Gives the usual gap before each token. That of the first means nothing.
pub struct Spacing<'a> {
    conventions: &'a Conventions,
    tokens: &'a [Token<'a>],
    at: usize,
    previous_joins_next: bool,
    /// Straight quotes look the same at both ends, so we note whether one is open.
    in_double_quotes: bool,
    in_single_quotes: bool,
    /// German closes „ and ‚ with the quotes that open in English.
    in_low_quotes: [bool; 2],
}

impl Iterator for Spacing<'_> {
    type Item = Gap;

    fn next(&mut self) -> Option<Gap> {
        let token = self.tokens.get(self.at)?;
        let joins = if token.is_plain { Joins::Neither } else { self.joins(token.text) };
        let is_joined = self.previous_joins_next
            || matches!(joins, Joins::Previous | Joins::Both)
            || self.needs_no_space(token.text);
        self.previous_joins_next = matches!(joins, Joins::Next | Joins::Both);
        self.at += 1;
        Some(if is_joined { Gap::Joined } else { Gap::Space })
    }
}

impl<'a> Spacing<'a> {
    pub fn new(conventions: &'a Conventions, tokens: &'a [Token<'a>]) -> Self {
        Self {
            conventions,
            tokens,
            at: 0,
            previous_joins_next: false,
            in_double_quotes: false,
            in_single_quotes: false,
            in_low_quotes: [false; 2],
        }
    }

    /// The token before this one, or the last word of a run of them.
    fn previous(&self) -> &'a str {
        match self.tokens[..self.at].last() {
            Some(token) if token.is_plain => token.text.rsplit(' ').next().unwrap_or_default(),
            token => token.map_or("", |token| token.text),
        }
    }

    fn following(&self) -> &'a str {
        self.tokens.get(self.at + 1).map_or("", |token| token.text)
    }

    /// Whether the script has no space before this token. In Chinese, even a Latin word has none.
    fn needs_no_space(&self, text: &str) -> bool {
        let is_tight = |char: char| is_unspaced(char) || is_wide(char);
        if !self.conventions.is_unspaced {
            return text.starts_with(is_tight) && self.previous().ends_with(is_tight);
        }
        let is_tight = |char: char| is_tight(char) || "“”‘’—…·".contains(char);
        text.starts_with(is_tight) || self.previous().ends_with(is_tight)
    }

    fn joins(&mut self, text: &str) -> Joins {
        let only_if = |is_so: bool, joins| if is_so { joins } else { Joins::Neither };
        let conventions = self.conventions;
        let is_french = conventions.has_french_spacing;
        let follows_number = || self.previous().ends_with(char::is_numeric);
        let precedes_number = || self.following().starts_with(char::is_numeric);
        match text {
            "'" | "’" if self.is_inside_word() => Joins::Both,
            "," | "." | ")" | "]" | "}" | "”" | "’" | "''" | "…" => Joins::Previous,
            "°" | "®" | "™" | "،" | "؛" | "؟" | "।" => Joins::Previous,
            "(" | "[" | "{" | "¿" | "¡" | "`" | "``" | "#" | "@" => Joins::Next,
            "/" | "\\" | "_" => Joins::Both,
            "?" | "!" => {
                only_if(!is_french || self.previous().ends_with(['?', '!']), Joins::Previous)
            }
            ":" | ";" => only_if(!is_french, Joins::Previous),
            "%" | "‰" => only_if(!conventions.spaces_percent, Joins::Previous),
            "$" | "£" | "€" | "¥" | "₹" => {
                only_if(precedes_number() && !follows_number(), Joins::Next)
            }
            "–" => only_if(follows_number() && precedes_number(), Joins::Both),
            "—" => only_if(conventions.joins_dashes, Joins::Both),
            "«" | "‹" | "»" | "›" if is_french => Joins::Neither,
            "«" | "‹" => quote(!conventions.reverses_guillemets),
            "»" | "›" => quote(conventions.reverses_guillemets),
            "„" | "‚" => {
                self.in_low_quotes[usize::from(text == "‚")] = true;
                Joins::Next
            }
            "“" | "‘" => {
                quote(!std::mem::take(&mut self.in_low_quotes[usize::from(text == "‘")]))
            }
            "\"" => {
                self.in_double_quotes = !self.in_double_quotes && self.may_open();
                quote(self.in_double_quotes)
            }
            "'" => {
                self.in_single_quotes =
                    !self.in_single_quotes && self.may_open() && !self.is_possessive();
                quote(self.in_single_quotes)
            }
            _ if text.starts_with("..") || self.is_clitic(text) => Joins::Previous,
            _ => only_if(conventions.elides() && text.ends_with(APOSTROPHES), Joins::Next),
        }
    }

    /// Whether this apostrophe is that of "l ’ eau" or "Tom ' s", as other tokenisers cut them.
    fn is_inside_word(&self) -> bool {
        let (before, after) = (self.previous(), self.following());
        self.conventions.is_torn(before, after)
            || self.conventions.is_elided(before) && after.starts_with(char::is_alphabetic)
    }

    /// A quote before a comma or at the end closes something, even if its partner was lost.
    fn may_open(&self) -> bool {
        !matches!(self.following(), "" | "," | "." | ")" | ";" | ":" | "?" | "!")
    }

    /// Whether this apostrophe is that of "the States' duty". If a later one may close a quotation,
    /// this one opens it.
    fn is_possessive(&self) -> bool {
        let is_plural = |word: &str| word.ends_with(['s', 'S']);
        let last_word = self.previous();
        let mut later = self.tokens[self.at..].windows(2);
        is_plural(last_word)
            && !matches!(last_word, "as" | "is" | "was" | "has" | "this" | "its")
            && later.find(|it| is_apostrophe(it[1].text)).is_none_or(|it| is_plural(it[0].text))
    }

    /// Takes in what other tokenisers split off too, such as the "'t" of "don 't".
    fn is_clitic(&self, text: &str) -> bool {
        match text.strip_prefix(APOSTROPHES) {
            Some(rest) => rest.trim_start().starts_with(char::is_alphabetic),
            None => {
                text.starts_with(['-', 'n', 'N'])
                    && self.conventions.clitic_len(text) == Some(text.len())
            }
        }
    }
}

fn quote(opens: bool) -> Joins {
    if opens { Joins::Next } else { Joins::Previous }
}
