//! Turns the user's text, on either side, into a system's tokens.

use std::borrow::Cow;

use anyhow::Result;

use crate::corpus::{Side, words};
use crate::decode::config::Config;
use crate::prepare::{Preparer, Tokeniser, folded, tokeniser_for};
use crate::syntax::entities::unescape;

pub struct Tokens {
    /// Present if the system takes raw text: the source's preparer, and the target's tokeniser.
    raw: Option<(Preparer, Tokeniser)>,
    pub is_escaped: bool,
}

impl Tokens {
    pub fn new(config: &Config) -> Result<Self> {
        let raw = config.prepare.as_ref().map(|settings| {
            anyhow::Ok((
                Preparer::for_input(settings)?,
                tokeniser_for(Side::Target, &settings.target_language),
            ))
        });
        Ok(Self { raw: raw.transpose()?, is_escaped: config.input.escaped })
    }

    pub fn preparer(&self) -> Option<&Preparer> {
        self.raw.as_ref().map(|raw| &raw.0)
    }

    pub fn unescaped<'a>(&self, text: &'a str) -> Cow<'a, str> {
        if self.is_escaped { unescape(text) } else { text.into() }
    }

    /// The tokens of some source text that has no entities, in their own case.
    pub fn split_source(&self, text: &str) -> String {
        self.preparer().map_or_else(|| spaced(text), |preparer| preparer.tokens(text))
    }

    pub fn split_target(&self, text: &str) -> String {
        let Some((_, tokeniser)) = &self.raw else { return spaced(text) };
        let mut tokens = String::new();
        tokeniser.tokenise(text.trim(), &mut tokens);
        tokens
    }

    pub fn of_source(&self, text: &str) -> String {
        self.split_source(&self.unescaped(text))
    }

    pub fn of_target(&self, text: &str) -> String {
        self.split_target(&self.unescaped(text))
    }

    /// Adds a word to the key by which a term is found. In raw text, case does not count.
    pub fn push_key(&self, word: &str, key: &mut String) {
        match self.raw {
            Some(_) => *key += &folded(word),
            None => *key += word,
        }
        key.push(' ');
    }
}

fn spaced(text: &str) -> String {
    Vec::from_iter(words(text)).join(" ")
}
