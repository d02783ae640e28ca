//! Finds the words that start sentences, in a line of tokens.

use super::token::Gap;

pub struct Word<'a> {
    pub text: &'a str,
    /// Its offset in the line.
    pub at: usize,
    pub starts_sentence: bool,
}

/// The words and numbers of a line of tokens.
pub struct Words<'a> {
    line: &'a str,
    at: usize,
    /// Whether the next word starts a sentence.
    is_at_start: bool,
}

impl<'a> Words<'a> {
    pub fn of(line: &'a str) -> Self {
        Self { line, at: 0, is_at_start: true }
    }

    /// The next word that starts a sentence. Only a token that may end one needs a look.
    pub fn next_start(&mut self) -> Option<Word<'a>> {
        loop {
            if !self.is_at_start {
                let rest = self.line.as_bytes().get(self.at..)?;
                let stop = memchr::memchr3(b'.', b'?', b'!', rest)?;
                self.at += memchr::memrchr(b' ', &rest[..stop]).map_or(0, |space| space + 1);
            }
            let word = self.next()?;
            if word.starts_sentence {
                return Some(word);
            }
        }
    }

    fn next_token(&mut self) -> Option<&'a str> {
        let rest = self.line.get(self.at..)?;
        let len = rest.bytes().position(|byte| byte == b' ').unwrap_or(rest.len());
        self.at += len + 1;
        Some(&rest[..len])
    }

    fn rest(&self) -> &'a str {
        self.line.get(self.at..).unwrap_or_default()
    }

    fn ends_sentence(&self, token: &str) -> bool {
        match token.trim_start_matches(Gap::is_mark) {
            "." => true,
            // A sentence often goes on after a quoted question: "Why?" he asked.
            "?" | "!" => {
                let next = self.rest().trim_start_matches(Gap::is_mark);
                !next.starts_with(['"', '\'', '”', '’', '»', ')', ','])
            }
            _ => false,
        }
    }
}

impl<'a> Iterator for Words<'a> {
    type Item = Word<'a>;

    #[inline]
    fn next(&mut self) -> Option<Word<'a>> {
        loop {
            let at = self.at;
            let text = self.next_token()?;
            if !text.starts_with(char::is_alphanumeric) {
                self.is_at_start |= self.ends_sentence(text);
                continue;
            }
            let mut starts_sentence = std::mem::take(&mut self.is_at_start);
            if starts_sentence && self.rest().starts_with(')') {
                // A sentence starts after a tag such as "(FR)". The "(a)" of a list keeps its case.
                starts_sentence = text.chars().count() > 1;
                self.is_at_start = starts_sentence && text.chars().all(char::is_uppercase);
            }
            return Some(Word { text, at, starts_sentence });
        }
    }
}
