//! From a line of text to tokens, with a mark wherever its spacing is unusual.

use icu_segmenter::options::WordBreakInvariantOptions;
use icu_segmenter::{WordSegmenter, WordSegmenterBorrowed};

use super::characters::{is_plainly_normal, normalise};
use super::conventions::Conventions;
use super::spacing::Spacing;
use super::split::Splitter;
use super::token::{Gap, Token, Tokens};
use super::{Language, undo};

/// Goes up whenever some line's tokens, their case or their undoing changes, to make stages stale.
pub const TOKENISER_VERSION: u32 = 1;

pub struct Tokeniser {
    conventions: Conventions,
    segmenter: WordSegmenterBorrowed<'static>,
    has_marks: bool,
}

impl Tokeniser {
    /// A tokeniser whose work can be undone exactly. Use [`Self::without_marks`] for a source side.
    pub fn new(language: &Language) -> Self {
        Self {
            conventions: Conventions::of(language),
            segmenter: WordSegmenter::new_dictionary(WordBreakInvariantOptions::default()),
            has_marks: true,
        }
    }

    /// For text that is never undone, such as the source side of a system. "L'eau", "L’eau" and
    /// "L' eau" then give the same tokens, and so share their rules.
    pub fn without_marks(self) -> Self {
        Self { has_marks: false, ..self }
    }

    /// Appends the line's tokens, with one space between each two.
    pub fn tokenise(&self, line: &str, out: &mut String) {
        self.tokenise_by(line, true, out);
    }

    /// Appends the text that the tokens stand for, as people write it.
    pub fn undo(&self, tokens: &str, out: &mut String) {
        undo::undo(&self.conventions, tokens, out);
    }

    pub(super) fn tokenise_by(&self, line: &str, takes_shortcuts: bool, out: &mut String) {
        let is_normal = takes_shortcuts && is_plainly_normal(line);
        let line = if is_normal { line.into() } else { normalise(line) };
        let mut tokens = Tokens::new();
        Splitter::split(&line, &self.conventions, self.segmenter, takes_shortcuts, &mut tokens);
        match self.has_marks {
            true => self.write_marked(&tokens, out),
            false => write_unmarked(&tokens, out),
        }
    }

    fn write_marked(&self, tokens: &[Token], out: &mut String) {
        let mut previous = None;
        for (token, usual) in tokens.iter().zip(Spacing::new(&self.conventions, tokens)) {
            match previous.replace(token.text) {
                None => {}
                Some(_) if token.gap == usual => out.push(' '),
                Some(previous) => write_mark(previous, token, out),
            }
            match token.is_plain || !token.text.bytes().any(|byte| byte == b' ') {
                true => out.push_str(token.text),
                false => out.extend(
                    token.text.chars().map(|it| if it == ' ' { Gap::Space.mark() } else { it }),
                ),
            }
        }
    }
}

/// Writes the space before `token` and the mark for its gap. The mark goes on punctuation, or else stands
/// alone, so that words stay plain. It never goes inside a round bracket, which would look like a tree.
fn write_mark(previous: &str, token: &Token, out: &mut String) {
    let fits_previous = !previous.ends_with(char::is_alphanumeric) && previous != "(";
    let fits_token = !token.text.starts_with(char::is_alphanumeric) && token.text != ")";
    let (mark, is_common) = (token.gap.mark(), matches!(token.text, "." | ","));
    if fits_previous && (is_common || !fits_token) {
        out.extend([mark, ' ']);
    } else if fits_token {
        out.extend([' ', mark]);
    } else {
        out.extend([' ', mark, ' ']);
    }
}

fn write_unmarked(tokens: &[Token], out: &mut String) {
    for (at, token) in tokens.iter().enumerate() {
        if at > 0 {
            out.push(' ');
        }
        if token.is_plain || token.text.bytes().all(|byte| byte.is_ascii_graphic()) {
            out.push_str(token.text);
        } else {
            let chars = token.text.chars().filter(|&char| char != ' ');
            out.extend(chars.map(|char| if char == '’' { '\'' } else { char }));
        }
    }
}
