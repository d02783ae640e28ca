//! From tokens back to text. They may be ours, a decoder's, or another tokeniser's.

use std::borrow::Cow;

use super::conventions::Conventions;
use super::spacing::Spacing;
use super::token::{Gap, Token, Tokens};

/// A token without its marks, and the gap before it if a mark gave one.
struct Unmarked<'a> {
    text: Cow<'a, str>,
    gap: Option<Gap>,
}

pub fn undo(conventions: &Conventions, line: &str, out: &mut String) {
    let unmarked = read_marks(line);
    let tokens: Tokens = unmarked
        .iter()
        .map(|it| Token { text: &it.text, gap: Gap::Space, is_plain: false })
        .collect();
    let mut previous: Option<&str> = None;
    for (Unmarked { text, gap }, usual) in unmarked.iter().zip(Spacing::new(conventions, &tokens)) {
        if let Some(previous) = previous.replace(text) {
            // The stop of "etc." also ends its sentence.
            if text == "." && gap.is_none() && is_abbreviation(previous) {
                continue;
            }
            out.extend(gap.unwrap_or(usual).text());
        }
        match Gap::from_escaped_mark(text) {
            Some(gap) => out.push(gap.mark()),
            None => out.push_str(text),
        }
    }
}

fn is_abbreviation(token: &str) -> bool {
    token.strip_suffix('.').is_some_and(|word| word.ends_with(char::is_alphabetic))
}

fn read_marks(line: &str) -> Vec<Unmarked<'_>> {
    let (mut tokens, mut pending) = (Vec::new(), None);
    for word in line.split_ascii_whitespace() {
        let (before, text, after) = take_marks(word);
        pending = before.or(pending);
        if !text.is_empty() {
            tokens.push(Unmarked { text, gap: pending.take() });
        }
        pending = after.or(pending);
    }
    tokens
}

/// The gap before a token, its text, and the gap after it.
fn take_marks(word: &str) -> (Option<Gap>, Cow<'_, str>, Option<Gap>) {
    let unmarked = |text: &'static str| (None, text.into(), None);
    let joined = |text: &'static str| (Some(Gap::Joined), text.into(), Some(Gap::Joined));
    match word {
        // Moses and the Penn Treebank write these. Our own tokens never look like them.
        "@-@" => joined("-"),
        "@/@" => joined("/"),
        "-LRB-" | "-lrb-" => unmarked("("),
        "-RRB-" | "-rrb-" => unmarked(")"),
        "-LSB-" | "-lsb-" => unmarked("["),
        "-RSB-" | "-rsb-" => unmarked("]"),
        "-LCB-" | "-lcb-" => unmarked("{"),
        "-RCB-" | "-rcb-" => unmarked("}"),
        _ if word.is_ascii() => (None, word.into(), None),
        _ => {
            let [before, after] =
                [word.chars().next(), word.chars().next_back()].map(|it| Gap::from_mark(it?));
            let (text, space) = (word.trim_matches(Gap::is_mark), Gap::Space.mark());
            let text =
                if text.contains(space) { text.replace(space, " ").into() } else { text.into() };
            (before, text, after)
        }
    }
}
