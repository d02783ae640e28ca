//! Reads a tree in Penn Treebank brackets.
//!
//! Parsers differ in how they write a bracket that is part of a word. If it is taken for a node's, the
//! tree either does not balance or has a node that closes right after its label, as `cup(s)` does.
//! So a wrong [`Quoting`] is always noticed, and the next can be tried.

use std::ops::Range;

use super::TreeError;
use super::escapes::BITPAR_ESCAPED;
use super::outline::Outline;

/// Starts a trace in BitPar's trees, where it stands as a word or as a node with no children.
const TRACE: &str = "*T*";

/// How a tree writes the brackets in its words.
#[derive(Clone, Copy, PartialEq)]
pub enum Quoting {
    /// As `-LRB-` and `-RRB-`.
    Named,
    /// As `\(` and `\)`, which BitPar does.
    Backslash,
    /// As they are, which the Berkeley parser does if it is given them so.
    Raw,
}

/// Fills the outline. If no quoting fits, the error is that of the usual one.
pub fn read(text: &str, outline: &mut Outline) -> Result<Quoting, TreeError> {
    let has_backslash = memchr::memchr(b'\\', text.as_bytes()).is_some();
    if is_like_bitpar(text, has_backslash) && read_nodes(text, outline, Quoting::Backslash).is_ok()
    {
        return Ok(Quoting::Backslash);
    }
    let Err(error) = read_nodes(text, outline, Quoting::Named) else { return Ok(Quoting::Named) };
    // A root with no label is the Berkeley parser's, in whose words a backslash is only itself.
    if has_backslash
        && !text.starts_with("( ")
        && read_nodes(text, outline, Quoting::Backslash).is_ok()
    {
        return Ok(Quoting::Backslash);
    }
    read_raw(text, outline).map(|()| Quoting::Raw).ok_or(error)
}

/// BitPar puts no space between sisters, and a backslash before every mark of a certain set. Its root is
/// usually `TOP`, and the labels of its German grammar's punctuation start with `\$`.
fn is_like_bitpar(text: &str, has_backslash: bool) -> bool {
    let is_top = text.starts_with("(TOP");
    if has_backslash && (text.starts_with("(TOP(") || text.contains("(\\$")) {
        return true;
    }
    let has_trace = || is_top && text.contains(TRACE) && !text.contains("-NONE-");
    (has_backslash || has_trace())
        && !text.starts_with("( ")
        && !text.contains(") (")
        && (is_top || text.contains(")("))
        && is_escaped_as_by_bitpar(text)
}

/// Whether every backslash escapes one of BitPar's marks, and none of those that are in words lacks one.
fn is_escaped_as_by_bitpar(text: &str) -> bool {
    let mut chars = text.chars();
    while let Some(char) = chars.next() {
        let is_right = match char {
            '\\' => chars.next().is_some_and(|next| BITPAR_ESCAPED.contains(next)),
            '(' | ')' | ' ' => true,
            _ => !BITPAR_ESCAPED.contains(char),
        };
        if !is_right {
            return false;
        }
    }
    true
}

fn read_nodes(text: &str, outline: &mut Outline, quoting: Quoting) -> Result<(), TreeError> {
    let is_bitpar = quoting == Quoting::Backslash;
    let token = |bytes, at| if is_bitpar { escaped_token(bytes, at) } else { token(bytes, at) };
    let is_trace = |token: &Range<usize>| is_bitpar && text[token.clone()].starts_with(TRACE);
    outline.clear();
    outline.text.push_str(text);
    let bytes = text.as_bytes();
    let first = skip_spaces(bytes, 0);
    let (mut at, mut wordless) = (first, None);
    while let Some(&byte) = bytes.get(at) {
        if outline.is_outside() && (byte != b'(' || at > first) {
            return Err(TreeError::Outside(at + 1));
        }
        let end = match byte {
            b'(' => {
                let label = token(bytes, skip_spaces(bytes, at + 1));
                if may_be_a_word(bytes, at, &label) && !is_trace(&label) {
                    wordless.get_or_insert(at + 1);
                }
                outline.open(label.clone())?;
                label.end
            }
            b')' => {
                outline.close();
                at + 1
            }
            _ => {
                let word = token(bytes, at);
                if !is_trace(&word) {
                    outline.add_word(word.clone());
                }
                word.end
            }
        };
        at = skip_spaces(bytes, end);
    }
    outline.check_closed()?;
    wordless.map_or(Ok(()), |at| Err(TreeError::Wordless(at)))
}

/// Whether the node that opens at `at` holds nothing but a label, which would be lost with it. Only
/// `(NP )`, which is what removing a trace leaves, cannot be a word or a part of one.
fn may_be_a_word(bytes: &[u8], at: usize, label: &Range<usize>) -> bool {
    let next = if label.start == at + 1 { label.end } else { skip_spaces(bytes, label.end) };
    bytes.get(next) == Some(&b')')
}

/// Reads a tree whose nodes are separated by spaces, and whose every word is written `(TAG word)`.
///
/// Each word is taken to end before all the closing brackets that follow its first character. Any
/// longer word would leave fewer to close the nodes, so if the tree balances, it has no other reading.
fn read_raw(text: &str, outline: &mut Outline) -> Option<()> {
    outline.clear();
    outline.text.push_str(text);
    let (mut is_first, mut follows_label) = (true, false);
    for piece in text.split([' ', '\t']).filter(|piece| !piece.is_empty()) {
        if outline.is_outside() != std::mem::take(&mut is_first) {
            return None;
        }
        let start = piece.as_ptr().addr() - text.as_ptr().addr();
        if let Some(label) = piece.strip_prefix('(').filter(|label| !label.contains(['(', ')'])) {
            outline.open(start + 1..start + piece.len()).ok()?;
            follows_label = !label.is_empty();
            continue;
        }
        let mut closers = piece.len() - piece.trim_end_matches(')').len();
        if std::mem::take(&mut follows_label) {
            closers = closers.min(piece.len() - 1);
            let word = &piece[..piece.len() - closers];
            // Such a word is likelier to be a node that lacks its own.
            let is_like_node = word.starts_with('(') && word[1..].starts_with(char::is_alphabetic);
            (closers > 0 && !is_like_node).then(|| outline.add_word(start..start + word.len()))?;
        } else if closers < piece.len() {
            return None;
        }
        (0..closers).try_for_each(|_| (!outline.is_outside()).then(|| outline.close()))?;
    }
    outline.check_closed().ok()
}

fn skip_spaces(bytes: &[u8], mut at: usize) -> usize {
    while matches!(bytes.get(at), Some(b' ' | b'\t')) {
        at += 1;
    }
    at
}

fn ends_token(byte: &u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'(' | b')')
}

/// The word or label that starts at `start`, which is empty before a bracket.
fn token(bytes: &[u8], start: usize) -> Range<usize> {
    let len = bytes[start..].iter().position(ends_token);
    start..len.map_or(bytes.len(), |len| start + len)
}

/// The same where a backslash keeps a bracket, a space or another backslash from its usual meaning.
fn escaped_token(bytes: &[u8], start: usize) -> Range<usize> {
    let mut end = start;
    while bytes.get(end).is_some_and(|byte| !ends_token(byte)) {
        end += if matches!(bytes[end..], [b'\\', b'(' | b')' | b' ' | b'\\', ..]) { 2 } else { 1 };
    }
    start..end
}
