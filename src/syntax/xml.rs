//! Reads Moses' XML trees, `<tree label="NP"> … </tree>`.
//!
//! They are not well-formed enough for an XML parser: Moses leaves a stray `&` or `>` as it is.

use std::cmp::Reverse;
use std::ops::Range;

use super::outline::Outline;
use super::{TreeError, entities, markers};

/// Put before a plain sentence from a file of XML trees, where it stands for a failed parse.
pub const UNPARSED: &str = "<unparsed>";

/// Whether a whole tree is in XML. `relax-parse` writes the words first, and then a tag for each node.
pub fn is_xml(tree: &str) -> bool {
    (tree.starts_with('<') && markers::after_name(tree).is_none())
        || (tree.ends_with("/>") && tree.contains("<tree "))
}

enum Event<'a> {
    /// With all that is between the angle brackets.
    Open(&'a str),
    Word(&'a str),
    Close,
}

pub(super) fn read(text: &str, outline: &mut Outline) -> Result<(), TreeError> {
    if let Some(sentence) = text.strip_prefix(UNPARSED) {
        for word in sentence.split([' ', '\t']).filter(|word| !word.is_empty()) {
            let word = keep(word, outline);
            outline.leaves.push(word);
        }
        return Ok(());
    }
    if text.contains(" span=") { read_spans(text, outline) } else { read_nested(text, outline) }
}

fn keep(escaped: &str, outline: &mut Outline) -> Range<usize> {
    outline.keep(&entities::unescape(escaped))
}

fn read_nested(text: &str, outline: &mut Outline) -> Result<(), TreeError> {
    let mut stray = None;
    for_each_event(text, |at, event| {
        if outline.is_outside() && (at > 0 || !matches!(event, Event::Open(_))) {
            return Err(TreeError::Outside(at + 1));
        }
        match event {
            Event::Open(tag) => {
                let label = label_of(tag).unwrap_or_else(|| {
                    stray.get_or_insert(at + 1);
                    ""
                });
                let label = keep(label, outline);
                outline.open(label)?;
            }
            Event::Word(word) => {
                let word = keep(word, outline);
                outline.add_word(word);
            }
            Event::Close => outline.close(),
        }
        Ok(())
    })?;
    outline.check_closed()?;
    stray.map_or(Ok(()), |at| Err(TreeError::StrayTag(at)))
}

/// A node's label, and the positions of its words.
type SpanNode<'a> = (&'a str, Range<usize>);

/// Reads a tree in which tags give their words by position, as in `span="0-2"`.
fn read_spans(text: &str, outline: &mut Outline) -> Result<(), TreeError> {
    let (words, mut nodes) = words_and_nodes(text)?;
    if let Some((_, span)) = nodes.iter().find(|(_, span)| span.end > words.len()) {
        return Err(TreeError::BadSpan(format!("{}-{}", span.start, span.end - 1)));
    }
    // Of two nodes over the same words, Moses lists the lower first. A list that starts with the
    // whole sentence and goes on to its parts has the higher first.
    let is_whole = |node: &SpanNode| node.1.len() == words.len();
    if !nodes.first().is_some_and(is_whole) || nodes.iter().all(is_whole) {
        nodes.reverse();
    }
    nodes.sort_by_key(|(_, span)| (span.start, Reverse(span.end)));
    let (mut nodes, mut open) = (nodes.into_iter().peekable(), Vec::<Range<usize>>::new());
    outline.open(0..0)?;
    for (position, word) in words.into_iter().enumerate() {
        while let Some((label, span)) = nodes.next_if(|(_, span)| span.start == position) {
            if let Some(outer) = open.last().filter(|outer| outer.end < span.end) {
                return Err(TreeError::CrossingSpans(
                    [outer, &span].map(|it| [it.start, it.end - 1]),
                ));
            }
            let label = keep(label, outline);
            outline.open(label)?;
            open.push(span);
        }
        let word = keep(word, outline);
        outline.add_word(word);
        while open.pop_if(|span| span.end == position + 1).is_some() {
            outline.close();
        }
    }
    outline.close();
    Ok(())
}

/// The nodes come in the order that they close. One with no `span` has the words between its tags.
fn words_and_nodes(text: &str) -> Result<(Vec<&str>, Vec<SpanNode<'_>>), TreeError> {
    let (mut words, mut nodes, mut open) = (Vec::new(), Vec::new(), Vec::new());
    for_each_event(text, |at, event| {
        match event {
            Event::Word(word) => words.push(word),
            Event::Open(tag) => {
                let label = label_of(tag).ok_or(TreeError::StrayTag(at + 1))?;
                open.push((
                    label,
                    attribute(tag, "span").map(parse_span).transpose()?,
                    words.len(),
                ));
            }
            Event::Close => {
                let (label, span, start) = open.pop().ok_or(TreeError::Outside(at + 1))?;
                let span = span.unwrap_or(start..words.len());
                nodes.extend((!span.is_empty()).then_some((label, span)));
            }
        }
        Ok(())
    })?;
    if open.is_empty() { Ok((words, nodes)) } else { Err(TreeError::Unclosed(open.len())) }
}

/// A span is its first and last position, or one position alone.
fn parse_span(text: &str) -> Result<Range<usize>, TreeError> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.parse::<u32>(), last.parse::<u32>()) {
        (Ok(first), Ok(last)) if first <= last => Ok(first as usize..last as usize + 1),
        _ => Err(TreeError::BadSpan(text.chars().take(20).flat_map(char::escape_debug).collect())),
    }
}

/// Visits each event with the byte that it starts at.
fn for_each_event<'a>(
    text: &'a str,
    mut visit: impl FnMut(usize, Event<'a>) -> Result<(), TreeError>,
) -> Result<(), TreeError> {
    let mut rest = text;
    while !rest.is_empty() {
        let at = text.len() - rest.len();
        if let Some(opened) = rest.strip_prefix('<') {
            let tag;
            // A second < shows that the first was part of a word.
            let is_tag = |(tag, _): &(&str, &str)| !tag.contains("</") && !tag.contains("<tree");
            (tag, rest) = opened.split_once('>').filter(is_tag).ok_or(TreeError::BadTag(at + 1))?;
            if !tag.starts_with('/') {
                visit(at, Event::Open(tag))?;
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

/// The label, still escaped. A tag that has none and is not `<tree>` may be a word, such as `<br/>`.
fn label_of(tag: &str) -> Option<&str> {
    attribute(tag, "label").or_else(|| {
        (tag.split([' ', '/']).next() == Some("tree") && !tag.contains("label")).then_some("")
    })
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
