//! Cuts a normalised line into tokens, and notes the gap before each.
//!
//! ICU finds the words, by Unicode's rules or by its dictionaries. We then keep hyphenated words,
//! addresses and abbreviations whole, and split off elided words and clitics.

use icu_segmenter::WordSegmenterBorrowed;

use super::characters::{APOSTROPHES, SPACES, is_apostrophe, is_latin, is_modifier, is_unspaced};
use super::conventions::Conventions;
use super::token::{Gap, Token, Tokens};
use super::web::address_len;

/// ICU is given no more bytes at once, since its time grows with the square of an unbroken run.
const MAX_DICTIONARY_RUN: usize = 4096;

pub struct Splitter<'a, 'b> {
    conventions: &'b Conventions,
    segmenter: WordSegmenterBorrowed<'static>,
    /// Whether Latin words may bypass ICU. The tokens are the same either way.
    takes_shortcuts: bool,
    line: &'a str,
    /// Where the next token starts, and the gap before it.
    at: usize,
    gap: Gap,
    tokens: &'b mut Tokens<'a>,
}

impl<'a, 'b> Splitter<'a, 'b> {
    pub fn split(
        line: &'a str,
        conventions: &'b Conventions,
        segmenter: WordSegmenterBorrowed<'static>,
        takes_shortcuts: bool,
        tokens: &'b mut Tokens<'a>,
    ) {
        let (at, gap) = (0, Gap::Joined);
        Self { conventions, segmenter, takes_shortcuts, line, at, gap, tokens }.run();
    }

    fn run(&mut self) {
        loop {
            let rest = self.rest().trim_start_matches(SPACES);
            let start = self.line.len() - rest.len();
            (self.gap, self.at) = (Gap::of(&self.line[self.at..start]), start);
            match rest.chars().next() {
                None => return,
                Some(first) if is_unspaced(first) => self.take_by_dictionary(),
                Some(_) if self.take_plain_words() => {}
                Some(_) => self.take_until_space(),
            }
        }
    }

    fn rest(&self) -> &'a str {
        &self.line[self.at..]
    }

    fn take(&mut self, len: usize) {
        self.take_as(len, &self.rest()[..len], false);
    }

    fn take_as(&mut self, len: usize, text: &'a str, is_plain: bool) {
        self.tokens.push(Token { text, gap: self.gap, is_plain });
        (self.gap, self.at) = (Gap::Joined, self.at + len);
    }

    /// Takes all the Latin words that come next and have a space after them. Most of a line goes this way.
    fn take_plain_words(&mut self) -> bool {
        // After an apostrophe, the word may be half of a torn one.
        if !self.takes_shortcuts || self.tokens.last().is_some_and(|it| is_apostrophe(it.text)) {
            return false;
        }
        let (rest, mut len, mut follows_space) = (self.rest(), 0, false);
        for (at, byte) in rest.bytes().enumerate() {
            let is_space = byte == b' ';
            if !(is_latin(byte) | (is_space & !follows_space)) {
                break;
            }
            len = if is_space { at } else { len };
            follows_space = is_space;
        }
        if len > 0 {
            self.take_as(len, &rest[..len], true);
        }
        len > 0
    }

    fn take_by_dictionary(&mut self) {
        let (start, rest) = (self.at, self.rest());
        let is_end = |&(at, char): &(usize, char)| {
            !is_modifier(char) && (!is_unspaced(char) || at > MAX_DICTIONARY_RUN)
        };
        let len = rest.char_indices().find(is_end).map_or(rest.len(), |(at, _)| at);
        for end in self.segmenter.segment_str(&rest[..len]).skip(1) {
            self.take(start + end - self.at);
        }
    }

    /// Takes the tokens up to a space, or up to a script that needs a dictionary.
    fn take_until_space(&mut self) {
        let rest = self.rest();
        let len = rest.find(|char| SPACES.contains(&char) || is_unspaced(char));
        let end = self.at + len.unwrap_or(rest.len());
        while self.at < end {
            let text = &self.line[self.at..end];
            match text.starts_with(char::is_alphanumeric) {
                true => self.take_word(text),
                false => self.take_punctuation(text),
            }
        }
    }

    fn take_punctuation(&mut self, text: &'a str) {
        let first = text.chars().next().unwrap_or_default();
        if let Some(gap) = Gap::from_mark(first) {
            return self.take_as(first.len_utf8(), gap.escaped_mark(), false);
        }
        self.take(match first {
            '\'' | '’' if let Some(len) = self.lone_clitic_len(text) => len,
            '.' | '-' | '—' | '…' | '*' | '_' | '=' => {
                text.len() - text.trim_start_matches(first).len()
            }
            '`' | '\'' if text[1..].starts_with(first) => 2,
            _ if first.is_ascii() => 1,
            _ => self.segment_len(text),
        });
    }

    /// The length of a clitic that has no word just before it, as in "(EU)'s".
    fn lone_clitic_len(&self, text: &str) -> Option<usize> {
        let after = text.strip_prefix(APOSTROPHES)?.trim_start_matches(char::is_alphanumeric);
        let len = text.len() - after.len();
        let is_quoted = after.starts_with(APOSTROPHES) || after.starts_with('-');
        self.conventions.clitic_len(&text[..len]).filter(|&it| it == len && !is_quoted)
    }

    fn take_word(&mut self, text: &'a str) {
        if let Some(len) = self.elided_len(text).or_else(|| address_len(text)) {
            return self.take(len);
        }
        let len = self.word_len(text);
        if self.keeps_stop(&text[..len], &self.rest()[len..]) {
            return self.take(len + 1);
        }
        let len = len + self.take_back_torn_half(&text[..len]);
        self.take_with_clitics(len);
    }

    /// The length of an elided word with its apostrophe, such as "l'".
    fn elided_len(&self, text: &str) -> Option<usize> {
        let after = text.trim_start_matches(char::is_alphabetic);
        let next = after.strip_prefix(APOSTROPHES)?;
        let word = &text[..text.len() - after.len()];
        self.conventions.is_elided(word).then_some(text.len() - next.len())
    }

    /// The length of the first word, with all that hyphens and the like join to it.
    fn word_len(&self, text: &str) -> usize {
        let mut len = self.segment_len(text);
        while let Some(link) = link_len(&text[..len], &text[len..]) {
            len += link + self.segment_len(&text[len + link..]);
        }
        len
    }

    /// The distance to Unicode's first word break.
    fn segment_len(&self, text: &str) -> usize {
        let len = text.bytes().position(|byte| !is_latin(byte)).unwrap_or(text.len());
        let must_break = matches!(
            text.as_bytes()[len..],
            [] | [b',' | b'.' | b':' | b';' | b'\'']
                | [b'-' | b'!' | b'?' | b')' | b'/' | b'"', ..]
        );
        if self.takes_shortcuts && len > 0 && must_break {
            return len;
        }
        self.segmenter.segment_str(text).nth(1).unwrap_or(text.len())
    }

    /// Whether a full stop starts `after` and belongs to the word.
    fn keeps_stop(&self, word: &str, after: &str) -> bool {
        let Some(after) = after.strip_prefix('.').filter(|it| !it.starts_with('.')) else {
            return false;
        };
        let next = after.trim_start_matches(SPACES).chars().next();
        if word.bytes().all(|byte| byte.is_ascii_digit()) {
            let goes_on = next.is_some_and(char::is_alphabetic);
            return self.conventions.dots_ordinals && word.len() <= 2 && goes_on;
        }
        let is_short = |part: &str| part.chars().count() <= 2 && part.chars().all(is_cased);
        let is_initials = || word.split(['.', '-']).all(|it| it.chars().count() <= 1);
        self.conventions.is_abbreviation(word, next.is_some_and(char::is_numeric))
            || word.contains('.') && word.split('.').all(is_short)
            || word.starts_with(char::is_uppercase) && next.is_some() && is_initials()
    }

    /// If `word` is the end of a torn word, as in "Europe' s", goes back to its start. Returns how far.
    fn take_back_torn_half(&mut self, word: &str) -> usize {
        let [.., before, apostrophe] = self.tokens[..] else { return 0 };
        let is_torn = is_apostrophe(apostrophe.text)
            && apostrophe.gap == Gap::Joined
            && before.text.ends_with(char::is_alphanumeric)
            && self.conventions.is_torn(before.text, word);
        let halves = || self.line[..self.at].strip_suffix(' ')?.strip_suffix(apostrophe.text);
        let Some(start) = is_torn.then(|| halves()?.strip_suffix(before.text)).flatten() else {
            return 0;
        };
        let distance = self.at - start.len();
        self.tokens.truncate(self.tokens.len() - 2);
        (self.gap, self.at) = (before.gap, start.len());
        distance
    }

    fn take_with_clitics(&mut self, len: usize) {
        let mut stem = &self.rest()[..len];
        if stem.bytes().all(is_latin) {
            return self.take_as(len, stem, self.takes_shortcuts);
        }
        // "Donnez-le-moi" and "shouldn't've" have two.
        let mut clitics = [0; 2];
        for clitic in clitics.iter_mut().rev() {
            *clitic = self.conventions.clitic_len(stem).filter(|&it| it < stem.len()).unwrap_or(0);
            stem = &stem[..stem.len() - *clitic];
        }
        self.take(stem.len());
        clitics.into_iter().filter(|&len| len > 0).for_each(|len| self.take(len));
    }
}

fn is_cased(char: char) -> bool {
    char.is_lowercase() || char.is_uppercase()
}

/// The length of what joins `word` to more of the same word in `after`, where Unicode breaks them.
fn link_len(word: &str, after: &str) -> Option<usize> {
    let mut chars = after.chars();
    let link = chars.next()?;
    if link.is_alphanumeric() {
        return Some(0);
    }
    let (last, next) = (word.chars().next_back()?, chars.next()?);
    let joins = match link {
        '-' | '\u{2010}' | '\u{2011}' => next.is_alphanumeric(),
        ':' => last.is_ascii_digit() && next.is_ascii_digit(),
        '&' => last.is_uppercase() && next.is_uppercase(),
        '\'' | '’' => last.is_ascii_digit() && next.is_alphabetic(),
        _ => false,
    };
    joins.then_some(link.len_utf8())
}
