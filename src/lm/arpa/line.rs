//! Parses and checks the line of one n-gram.

use std::borrow::Cow;

use anyhow::{Context, Result, ensure};

use crate::corpus::{excerpt, words};
use crate::lm::{MARKERS, MAX_ORDER, spell};
use crate::syntax::entities;

/// Some toolkits write the logarithm of zero as it is. It is read as this.
const MIN_LOGARITHM: f32 = -100.0;

/// KenLM's other spelling of `<unk>`.
pub(super) const CAPITAL_UNKNOWN: &str = "<UNK>";

/// One n-gram of a file, with its base-10 logarithms.
pub struct Line<'a> {
    pub words: &'a [&'a str],
    pub probability: f32,
    pub backoff: f32,
}

/// All that must be known of a file to parse any of its lines.
#[derive(Clone, Copy)]
pub struct LineParser {
    /// The model's order.
    pub(super) highest: usize,
    pub(super) unescapes: bool,
    /// A model that has `<unk>` and `<UNK>` was trained on text with the second as a word.
    pub(super) is_capital_a_word: bool,
}

impl LineParser {
    /// Visits the n-gram on a line of the section for `order`.
    pub fn parse(
        &self,
        text: &str,
        order: usize,
        visit: impl FnOnce(Line) -> Result<()>,
    ) -> Result<()> {
        let (mut fields, mut found) = ([""; MAX_ORDER + 3], 0);
        for (field, text) in fields.iter_mut().zip(words(text)) {
            (*field, found) = (text, found + 1);
        }
        ensure!(
            found == order + 1 || found == order + 2,
            "expected a log probability, {order} word(s) and perhaps a backoff"
        );
        let probability = parse_probability(fields[0])?;
        let backoff = if found == order + 2 { parse_backoff(fields[order + 1])? } else { 0.0 };
        ensure!(
            backoff == 0.0 || order < self.highest,
            "an n-gram of the highest order cannot have a backoff; if longer ones were cut off, remove the backoffs too"
        );
        let words = &mut fields[1..=order];
        if order > 1 && !self.is_capital_a_word {
            words
                .iter_mut()
                .filter(|word| **word == CAPITAL_UNKNOWN)
                .for_each(|it| *it = MARKERS[0]);
        }
        if !(self.unescapes && text.contains('&')) {
            return visit(Line { words, probability, backoff });
        }
        let plain: Vec<_> = words.iter().map(|word| unescape(word)).collect();
        visit(Line {
            words: &Vec::from_iter(plain.iter().map(|word| &**word)),
            probability,
            backoff,
        })
    }
}

/// A word that would turn into a marker stays escaped.
fn unescape(word: &str) -> Cow<'_, str> {
    match entities::unescape(word) {
        Cow::Owned(plain) if plain != CAPITAL_UNKNOWN => spell(&plain).to_owned().into(),
        _ => word.into(),
    }
}

fn parse_number(text: &str) -> Result<f32> {
    let value = text.parse().ok().filter(|value: &f32| !value.is_nan());
    value.with_context(|| format!("\"{}\" is not a number", excerpt(text)))
}

fn parse_probability(text: &str) -> Result<f32> {
    let value = parse_number(text)?;
    ensure!(
        value <= 0.0,
        "the log probability {} is positive; if it is a rounding error, as IRSTLM makes, change it to 0",
        excerpt(text)
    );
    Ok(value.max(MIN_LOGARITHM))
}

fn parse_backoff(text: &str) -> Result<f32> {
    let value = parse_number(text)?;
    ensure!(
        value.is_finite(),
        "the backoff {} is not finite; write -99 for a weight of zero",
        excerpt(text)
    );
    Ok(value.max(MIN_LOGARITHM))
}
