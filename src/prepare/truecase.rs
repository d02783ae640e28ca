//! Truecasing: a sentence's first word gets the case that it usually has elsewhere.
//!
//! Only the first letter of a sentence ever changes, so [`restore_case`] needs no model. Counting,
//! truecasing and restoring all find the starts of sentences with [`Words`], and so agree on them.

use std::collections::BTreeMap;

use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize, Serializer};

use super::sentences::Words;
use super::token::Gap;
use super::web::address_len;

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

/// A token without its case and its marks of spacing.
pub fn folded(token: &str) -> String {
    without_marks(token).to_lowercase()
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
