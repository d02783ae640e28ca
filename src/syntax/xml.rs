//! Splits Moses' XML trees, `<tree label="NP"> … </tree>`, into tags and words.
//!
//! They are not well-formed enough for an XML parser: Moses leaves a stray `&` or `>` as it is.

use super::TreeError;

pub enum Event<'a> {
    /// With its label, still escaped.
    Open(&'a str),
    Word(&'a str),
    Close,
}

/// Visits each event with the byte that it starts at.
pub fn for_each_event<'a>(
    text: &'a str,
    mut visit: impl FnMut(usize, Event<'a>) -> Result<(), TreeError>,
) -> Result<(), TreeError> {
    let mut rest = text;
    while !rest.is_empty() {
        let at = text.len() - rest.len();
        if let Some(opened) = rest.strip_prefix('<') {
            let tag;
            (tag, rest) = opened.split_once('>').ok_or(TreeError::BadTag(at + 1))?;
            if attribute(tag, "span").is_some() {
                return Err(TreeError::HasSpans);
            }
            if !tag.starts_with('/') {
                visit(at, Event::Open(attribute(tag, "label").unwrap_or_default()))?;
            }
            if tag.starts_with('/') || tag.ends_with('/') {
                visit(at, Event::Close)?;
            }
        } else {
            let word;
            (word, rest) = rest.split_at(rest.find([' ', '\t', '<']).unwrap_or(rest.len()));
            visit(at, Event::Word(word))?;
        }
        rest = rest.trim_start_matches([' ', '\t']);
    }
    Ok(())
}

fn attribute<'a>(mut tag: &'a str, wanted: &str) -> Option<&'a str> {
    loop {
        let (before, after) = tag.split_once('=')?;
        let after = after.trim_start();
        let quote = after.chars().next().filter(|quote| matches!(quote, '"' | '\''))?;
        let value;
        (value, tag) = after[1..].split_once(quote)?;
        if before.split_ascii_whitespace().next_back() == Some(wanted) {
            return Some(value);
        }
    }
}
