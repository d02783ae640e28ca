//! Cuts a line into text and XML tags.

use anyhow::{Context, Result, bail, ensure};

use crate::corpus::excerpt;
use crate::syntax::entities::unescape;

pub struct Tag<'a> {
    /// All of it, for messages.
    pub text: &'a str,
    pub name: &'a str,
    /// With their entities decoded.
    pub attributes: Vec<(&'a str, String)>,
    /// As in `</n>`.
    pub is_closing: bool,
    /// As in `<n/>`.
    pub is_empty: bool,
}

/// The text up to the first tag, and the rest. A `<` starts a tag only if a name or a `/` follows it.
pub fn split_text(line: &str) -> (&str, &str) {
    let starts_tag = |&at: &usize| {
        line[at + 1..].starts_with(|it: char| it.is_alphabetic() || it == '/' || it == '_')
    };
    line.split_at(memchr::memchr_iter(b'<', line.as_bytes()).find(starts_tag).unwrap_or(line.len()))
}

fn split_name(text: &str) -> (&str, &str) {
    let is_in_name = |it: char| it.is_alphanumeric() || "_-.:".contains(it);
    text.split_at(text.find(|it| !is_in_name(it)).unwrap_or(text.len()))
}

impl<'a> Tag<'a> {
    const MAX_ATTRIBUTES: usize = 100;

    /// The tag that `text` starts with, and the rest.
    pub fn split(text: &'a str) -> Result<(Self, &'a str)> {
        let malformed = || {
            format!(
                "the tag \"{}\" is malformed; write it as <n translation=\"…\">, or a plain < as &lt;",
                excerpt(text)
            )
        };
        let closing = text.strip_prefix("</");
        let ((name, mut rest), mut attributes) =
            (split_name(closing.unwrap_or(&text[1..])), Vec::new());
        loop {
            rest = rest.trim_start();
            if let Some(after) = rest.strip_prefix('>').or(rest.strip_prefix("/>")) {
                let (is_closing, is_empty) = (closing.is_some(), rest.starts_with('/'));
                let text = &text[..text.len() - after.len()];
                return Ok((Self { text, name, attributes, is_closing, is_empty }, after));
            }
            let (key, value, after) = split_attribute(rest).with_context(malformed)?;
            ensure!(
                attributes.len() < Self::MAX_ATTRIBUTES,
                "a tag has over {} attributes; drop some",
                Self::MAX_ATTRIBUTES
            );
            if attributes.iter().any(|&(known, _)| known == key) {
                bail!("the tag \"{}\" has {key} twice; drop one", excerpt(text));
            }
            attributes.push((key, unescape(value).into()));
            rest = after;
        }
    }

    pub fn attribute(&self, key: &str) -> Option<&str> {
        self.attributes.iter().find(|it| it.0 == key).map(|it| it.1.as_str())
    }
}

/// The key and the value of `key="value"`, and the rest.
fn split_attribute(text: &str) -> Option<(&str, &str, &str)> {
    let (key, rest) = split_name(text);
    let rest = rest.trim_start().strip_prefix('=')?.trim_start();
    let quote = rest.chars().next().filter(|it| "\"'".contains(*it) && !key.is_empty())?;
    let (value, rest) = rest[1..].split_once(quote)?;
    Some((key, value, rest))
}

/// The grammars that cdec's `<seg grammar="a" grammar1="b">words</seg>` names, and its words. Any other line
/// is all words.
pub fn split_segment(line: &str) -> Result<(Vec<std::path::PathBuf>, &str)> {
    if !line.starts_with('<') || split_name(&line[1..]).0 != "seg" {
        return Ok((Vec::new(), line));
    }
    let (tag, rest) = Tag::split(line)?;
    let words =
        rest.strip_suffix("</seg>").context("the line starts with <seg>; end it with </seg>")?;
    let is_grammar = |key: &str| key.trim_end_matches(|it: char| it.is_ascii_digit()) == "grammar";
    let grammars = tag.attributes.into_iter().filter(|it| is_grammar(it.0));
    Ok((grammars.map(|it| it.1.into()).collect(), words.trim()))
}
