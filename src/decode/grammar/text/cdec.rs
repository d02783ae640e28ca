//! Parses `[X] ||| source ||| target ||| features ||| links`, the form of cdec and of Joshua.

use anyhow::{Context, Result, bail, ensure};

use super::line::{Line, Unnamed, bracketed, number};
use crate::corpus::words;
use crate::decode::feature::Feature;
use crate::decode::name::Name;
use crate::decode::rule::Token;
use crate::syntax::entities::{unescape_first, unescape_from_joshua};

const SEPARATOR: &str = "|||";

/// Where the two decoders differ.
pub struct Dialect {
    unescape: fn(&str) -> String,
    /// What a value with no name is multiplied by.
    unnamed_sign: f32,
}

pub const CDEC: Dialect = Dialect { unescape: unescape_first, unnamed_sign: 1.0 };

pub const JOSHUA: Dialect = Dialect { unescape: unescape_from_joshua, unnamed_sign: -1.0 };

impl Dialect {
    pub fn parse(&self, text: &str, unnamed: &Unnamed) -> Result<Line> {
        let Some([root, source, target, rest]) = split_sides(text) else {
            bail!("expected [X] ||| source ||| target")
        };
        let root =
            bracketed(root.trim()).context("the line must start with a label, such as [X]")?;
        let mut line = Line { labels: vec![[Name::of(root); 2]], ..Line::default() };
        for token in words(source) {
            match labelled_gap(token) {
                Some((label, number)) => {
                    let is_in_place = number.is_none_or(|number| number == line.gaps() + 1);
                    ensure!(is_in_place, "number the source gaps 1, 2, … from left to right");
                    line.push_source_gap([Name::of(label); 2]);
                }
                None => line.push_source_word(token, self.unescape),
            }
        }
        for token in words(target) {
            ensure!(
                token != "[0]" || line.gaps() == 0,
                "gaps are numbered from 1, and each must be in the target side exactly once; write the word [0] as &#91;0]"
            );
            match target_gap(token) {
                Some(number) => line.push_target_gap(number - 1, None),
                None => line.target.push(Token::Word(Name::of((self.unescape)(token)))),
            }
        }
        let (features, rest) = split_features(rest);
        line.features = self.features(features, unnamed)?;
        line.set_unchecked_links(rest.split(SEPARATOR).next().unwrap_or_default())?;
        Ok(line)
    }

    fn features(&self, field: &str, unnamed: &Unnamed) -> Result<Vec<(Feature, f32)>> {
        let mut indices = 0..;
        let feature = |text: &str| match text.split_once('=') {
            Some((name, value)) if !name.is_empty() => Ok((Feature::foreign(name), number(value)?)),
            _ => {
                let value = self.unnamed_sign * number(text)?;
                Ok((unnamed.feature(indices.next().expect("endless"))?, value))
            }
        };
        field.split([' ', '\t', ';']).filter(|text| !text.is_empty()).map(feature).collect()
    }
}

/// The root, the two sides and the rest. Within a side, `|||` ends it only if it is a whole token.
/// A line whose source side never ends in that way is cut at every `|||`.
fn split_sides(text: &str) -> Option<[&str; 4]> {
    let (root, rest) = text.split_once(SEPARATOR)?;
    let by_tokens =
        split_side(rest).map(|(source, rest)| (source, split_side(rest).unwrap_or((rest, ""))));
    let anywhere = || {
        let (source, rest) = rest.split_once(SEPARATOR)?;
        Some((source, rest.split_once(SEPARATOR).unwrap_or((rest, ""))))
    };
    let (source, (target, rest)) = by_tokens.or_else(anywhere)?;
    Some([root, source, target, rest])
}

/// Cuts at the first `|||` that is a whole token.
fn split_side(text: &str) -> Option<(&str, &str)> {
    let mut start = 0;
    for token in text.split([' ', '\t']) {
        if token == SEPARATOR {
            return Some((&text[..start], &text[start + SEPARATOR.len()..]));
        }
        start += token.len() + 1;
    }
    None
}

/// Cuts at the first `|||` that is not part of a feature's name.
fn split_features(text: &str) -> (&str, &str) {
    let is_in_name =
        |at: usize| text[at..].split([' ', '\t', ';']).next().is_some_and(|it| it.contains('='));
    let end = text.match_indices(SEPARATOR).map(|(at, _)| at).find(|&at| !is_in_name(at));
    end.map_or((text, ""), |at| (&text[..at], &text[at + SEPARATOR.len()..]))
}

/// cdec reads 1 to 99 as a gap's number. So `[2010]` is a word of the target side.
fn gap_number(text: &str) -> Option<usize> {
    matches!(text.as_bytes(), [b'1'..=b'9'] | [b'1'..=b'9', b'0'..=b'9'])
        .then(|| text.parse().ok())?
}

/// The label of `[A]`, or the label and number of `[A,1]`.
fn labelled_gap(token: &str) -> Option<(&str, Option<usize>)> {
    let inside = bracketed(token)?;
    let (label, number) = match inside.split_once(',') {
        Some((label, number)) => (label, Some(gap_number(number)?)),
        None => (inside, None),
    };
    (!label.is_empty() && !label.contains(['[', ']'])).then_some((label, number))
}

/// The number of `[1]` or `[A,1]`.
fn target_gap(token: &str) -> Option<usize> {
    labelled_gap(token).and_then(|(label, number)| number.or_else(|| gap_number(label)))
}
