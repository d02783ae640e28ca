//! Truecasing: a sentence's first word gets the case that it usually has elsewhere.
//!
//! Only the first letter of a sentence ever changes, so [`restore_case`] needs no model. Counting,
//! truecasing and restoring all find the starts of sentences with [`Words`], and so agree on them.

use std::collections::BTreeMap;

use hashbrown::{HashMap, HashSet};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::token::Gap;
use super::web::address_len;

/// What is done with capital letters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Case {
    /// Give each sentence's first word its usual case
    #[default]
    True,
    /// Put everything in lower case
    Lower,
    /// Change nothing
    Keep,
}

const CASES: [(&str, Case); 3] =
    [("true", Case::True), ("lower", Case::Lower), ("keep", Case::Keep)];

impl<'de> Deserialize<'de> for Case {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // A binary format cannot say what it holds, and has the number of the variant.
        if deserializer.is_human_readable() {
            return deserializer.deserialize_any(CaseVisitor);
        }
        let case = CASES.get(u32::deserialize(deserializer)? as usize);
        case.map(|it| it.1).ok_or_else(|| de::Error::custom("unknown case"))
    }
}

/// Reads a name, or the boolean that `case = true` gives when its quotes are forgotten.
struct CaseVisitor;

impl Visitor<'_> for CaseVisitor {
    type Value = Case;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(r#""true", "lower" or "keep""#)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Case, E> {
        value
            .then_some(Case::True)
            .ok_or_else(|| E::invalid_value(de::Unexpected::Bool(value), &self))
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<Case, E> {
        let case = CASES.iter().find(|it| it.0 == name);
        case.map(|it| it.1).ok_or_else(|| E::invalid_value(de::Unexpected::Str(name), &self))
    }
}

impl JsonSchema for Case {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Case".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "What is done with capital letters.",
            "enum": ["true", "lower", "keep", true],
        })
    }
}

/// How often each word that has a case occurs inside a sentence.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CaseCounts {
    #[serde(serialize_with = "sorted")]
    counts: HashMap<Box<str>, u64>,
}

fn sorted<S: Serializer>(counts: &HashMap<Box<str>, u64>, to: S) -> Result<S::Ok, S::Error> {
    BTreeMap::from_iter(counts).serialize(to)
}

impl CaseCounts {
    /// Counts the words of one line of tokens.
    pub fn add(&mut self, tokens: &str) {
        for word in Words::of(tokens).filter(|word| !word.starts_sentence) {
            if word.text.starts_with(|first: char| first.is_lowercase() || first.is_uppercase()) {
                match self.counts.get_mut(word.text) {
                    Some(count) => *count += 1,
                    None => _ = self.counts.insert(word.text.into(), 1),
                }
            }
        }
    }

    pub fn absorb(&mut self, other: Self) {
        for (word, count) in other.counts {
            *self.counts.entry(word).or_default() += count;
        }
    }

    pub fn finish(self) -> Truecaser {
        // Spellings that differ only in their marks are one word.
        let mut counts = HashMap::<_, u64>::new();
        for (word, count) in &self.counts {
            *counts.entry(without_marks(word)).or_default() += count;
        }
        let lowered = counts.iter().filter_map(|(word, count)| {
            let (capital, rest) = capitalised(word)?;
            let form = format!("{capital}{rest}");
            (counts.get(form.as_str()).is_none_or(|other| count >= other)).then(|| form.into())
        });
        Truecaser { lowered: lowered.collect() }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Truecaser {
    /// The words, with their capital, that lose it at the start of a sentence.
    pub(super) lowered: HashSet<Box<str>>,
}

impl Truecaser {
    /// Appends the tokens, truecased.
    pub fn apply(&self, tokens: &str, out: &mut String) {
        change_first_letters(tokens, out, |word| {
            let first =
                word.chars().next().filter(|_| self.lowered.contains(without_marks(word)))?;
            first.to_lowercase().next()
        });
    }
}

/// Appends the tokens, with a capital at the start of each sentence.
pub fn restore_case(tokens: &str, out: &mut String) {
    change_first_letters(tokens, out, |word| Some(capitalised(word)?.0));
}

/// Appends the tokens in lower case.
pub fn lower_case(tokens: &str, out: &mut String) {
    out.push_str(&tokens.to_lowercase());
}

fn without_marks(word: &str) -> &str {
    word.trim_matches(Gap::is_mark)
}

/// The capital for a word in lower case, and the rest of the word. "iPhone" and addresses take none.
fn capitalised(word: &str) -> Option<(char, &str)> {
    let mut chars = word.chars();
    let first = chars.next().filter(|first| first.is_lowercase())?;
    let (capital, rest) = (first.to_uppercase().next()?, chars.as_str());
    // Georgian has capitals, but does not start sentences with them.
    let is_georgian = ('\u{10d0}'..='\u{10ff}').contains(&first);
    let is_reversible = capital != first && capital.to_lowercase().eq([first]);
    let keeps_case = rest.contains(char::is_uppercase) || address_len(word).is_some();
    (is_reversible && !is_georgian && !keeps_case).then_some((capital, rest))
}

/// Appends the tokens, with the letter that `change` gives for the first word of each sentence.
fn change_first_letters(tokens: &str, out: &mut String, change: impl Fn(&str) -> Option<char>) {
    let (mut words, mut copied) = (Words::of(tokens), 0);
    while let Some(word) = words.next_start() {
        if let Some(letter) = change(word.text) {
            out.push_str(&tokens[copied..word.at]);
            out.push(letter);
            copied = tokens.ceil_char_boundary(word.at + 1);
        }
    }
    out.push_str(&tokens[copied..]);
}

struct Word<'a> {
    text: &'a str,
    /// Its offset in the line.
    at: usize,
    starts_sentence: bool,
}

/// The words and numbers of a line of tokens.
struct Words<'a> {
    line: &'a str,
    at: usize,
    /// Whether the next word starts a sentence.
    is_at_start: bool,
}

impl<'a> Words<'a> {
    fn of(line: &'a str) -> Self {
        Self { line, at: 0, is_at_start: true }
    }

    /// The next word that starts a sentence. Only a token that may end one needs a look.
    fn next_start(&mut self) -> Option<Word<'a>> {
        loop {
            if !self.is_at_start {
                let rest = self.line.as_bytes().get(self.at..)?;
                let stop = memchr::memchr3(b'.', b'?', b'!', rest)?;
                self.at += memchr::memrchr(b' ', &rest[..stop]).map_or(0, |space| space + 1);
            }
            let word = self.next()?;
            if word.starts_sentence {
                return Some(word);
            }
        }
    }

    fn next_token(&mut self) -> Option<&'a str> {
        let rest = self.line.get(self.at..)?;
        let len = rest.bytes().position(|byte| byte == b' ').unwrap_or(rest.len());
        self.at += len + 1;
        Some(&rest[..len])
    }

    fn rest(&self) -> &'a str {
        self.line.get(self.at..).unwrap_or_default()
    }

    fn ends_sentence(&self, token: &str) -> bool {
        match token.trim_start_matches(Gap::is_mark) {
            "." => true,
            // A sentence often goes on after a quoted question: "Why?" he asked.
            "?" | "!" => {
                let next = self.rest().trim_start_matches(Gap::is_mark);
                !next.starts_with(['"', '\'', '”', '’', '»', ')', ','])
            }
            _ => false,
        }
    }
}

impl<'a> Iterator for Words<'a> {
    type Item = Word<'a>;

    #[inline]
    fn next(&mut self) -> Option<Word<'a>> {
        loop {
            let at = self.at;
            let text = self.next_token()?;
            if !text.starts_with(char::is_alphanumeric) {
                self.is_at_start |= self.ends_sentence(text);
                continue;
            }
            let mut starts_sentence = std::mem::take(&mut self.is_at_start);
            if starts_sentence && self.rest().starts_with(')') {
                // A sentence starts after a tag such as "(FR)". The "(a)" of a list keeps its case.
                self.is_at_start = text.chars().all(char::is_uppercase);
                starts_sentence = text.len() > 1;
            }
            return Some(Word { text, at, starts_sentence });
        }
    }
}
