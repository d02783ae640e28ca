//! Reads an ARPA file, and refuses what KenLM refuses because it would give wrong scores.

use std::borrow::Cow;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::{FOOTER, heading};
use crate::corpus::{LineReader, TextOptions, check_readable, excerpt, words};
use crate::lm::{MARKERS, MAX_ORDER, spell};
use crate::support::file_kind::FileKind;
use crate::syntax::entities;

/// Some toolkits write the logarithm of zero as it is. It is read as this.
const MIN_LOGARITHM: f32 = -100.0;

/// KenLM's other spelling of `<unk>`.
const CAPITAL_UNKNOWN: &str = "<UNK>";

const WANTED: &str = "an ARPA model";

/// One n-gram of a file, with its base-10 logarithms.
pub struct Line<'a> {
    pub words: &'a [&'a str],
    pub probability: f32,
    pub backoff: f32,
}

pub struct Reader {
    lines: Lines,
    unescapes: bool,
    /// How many n-grams the header gives for each order.
    pub counts: Vec<u64>,
    /// The order of the section that is next to be read.
    order: usize,
    /// Which of the [`MARKERS`] are among the 1-grams.
    has_marker: [bool; 3],
    /// A model that has `<unk>` and `<UNK>` was trained on text with the second as a word.
    is_capital_a_word: bool,
}

/// The lines that are not blank.
struct Lines {
    reader: LineReader,
    current: String,
}

impl Lines {
    /// Returns whether there was another.
    fn advance(&mut self) -> Result<bool> {
        while let Some(line) = self.reader.next_line()? {
            if !line.is_empty() {
                self.current.clear();
                self.current.push_str(&line);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves to the next line, and returns whether the section goes on there.
    fn advance_in_section(&mut self) -> Result<bool> {
        ensure!(
            self.advance()?,
            "{} ends before its \\end\\ line; it is cut short, so copy or train it again",
            self.reader.path.display()
        );
        Ok(!self.current.starts_with('\\'))
    }

    fn place(&self) -> String {
        let Self { reader, current } = self;
        format!("{}:{}: \"{}\"", reader.path.display(), reader.count.all, excerpt(current))
    }

    /// Skips the comments before `\data\`, unless they show the file to be of another kind.
    fn find_data(&mut self) -> Result<()> {
        let mut kind = None;
        while kind != Some(FileKind::IrstlmText) && self.advance()? {
            match FileKind::of_line(&self.current) {
                Some(FileKind::Arpa) => return Ok(()),
                other => kind = other.or(kind),
            }
        }
        let path = &self.reader.path;
        match kind {
            Some(kind) => Err(kind.instead_of(WANTED, path)),
            None => bail!("{} has no \\data\\ line, so it is not an ARPA model", path.display()),
        }
    }
}

impl Reader {
    /// Reads as far as the first n-gram.
    pub fn open(path: &Path, options: TextOptions) -> Result<Self> {
        check_readable(path)?;
        if let Some(kind) = FileKind::at(path).filter(|kind| kind.is_binary()) {
            return Err(kind.instead_of(WANTED, path));
        }
        // Words are unescaped one by one, so that an escaped `<s>` does not become a marker.
        let reader = LineReader::open(path, TextOptions { unescape: false, ..options })?;
        let (mut lines, mut counts) = (Lines { reader, current: String::new() }, Vec::new());
        lines.find_data()?;
        while lines.advance_in_section()? {
            counts.push(
                parse_count(&lines.current, counts.len() + 1).with_context(|| lines.place())?,
            );
        }
        ensure!(!counts.is_empty(), "{}: expected \"ngram 1=COUNT\"", lines.place());
        let (unescapes, has_marker) = (options.unescape, [false; 3]);
        let reader =
            Self { lines, unescapes, counts, order: 1, has_marker, is_capital_a_word: false };
        reader.check_heading().map(|()| reader)
    }

    /// Whether the 1-grams, once they have been read, had one for unknown words.
    pub fn has_unknown(&self) -> bool {
        self.has_marker[0]
    }

    /// Visits the n-grams of the next order. There is a section for each of [`Self::counts`].
    pub fn read_section(&mut self, mut visit: impl FnMut(Line) -> Result<()>) -> Result<()> {
        // What `<UNK>` means is known only after all the 1-grams, so its numbers wait until then.
        let (mut seen, mut capital, mut has_marker) = (0, None, self.has_marker);
        while self.lines.advance_in_section()? {
            seen += 1;
            let visit = |line: Line| {
                if let [word] = line.words {
                    if *word == CAPITAL_UNKNOWN {
                        let earlier = capital.replace((line.probability, line.backoff));
                        ensure!(earlier.is_none(), "it is listed twice; remove one");
                        return Ok(());
                    }
                    has_marker.iter_mut().zip(MARKERS).for_each(|(has, it)| *has |= it == *word);
                }
                visit(line)
            };
            self.parse(visit).with_context(|| self.lines.place())?;
        }
        self.has_marker = has_marker;
        if let Some((probability, backoff)) = capital {
            self.is_capital_a_word = std::mem::replace(&mut self.has_marker[0], true);
            let word = if self.is_capital_a_word { CAPITAL_UNKNOWN } else { MARKERS[0] };
            visit(Line { words: &[word], probability, backoff })?;
        }
        self.end_section(seen)
    }

    fn end_section(&mut self, seen: u64) -> Result<()> {
        let (order, declared) = (self.order, self.counts[self.order - 1]);
        ensure!(
            seen == declared,
            "{}: the header promises {declared} {order}-grams, but there are {seen}",
            self.lines.place()
        );
        for (marker, is_listed) in MARKERS.into_iter().zip(self.has_marker).skip(1) {
            ensure!(
                is_listed,
                "{} has no 1-gram for {marker}, so it cannot score sentences; train it again with sentence markers",
                self.lines.reader.path.display()
            );
        }
        self.order += 1;
        self.check_heading()?;
        ensure!(
            self.order <= self.counts.len() || !self.lines.advance()?,
            "{}: this follows \\end\\; a file holds one model, so remove the rest",
            self.lines.place()
        );
        Ok(())
    }

    fn check_heading(&self) -> Result<()> {
        let expected =
            if self.order > self.counts.len() { FOOTER.into() } else { heading(self.order) };
        let expected = expected.trim();
        ensure!(self.lines.current == expected, "{}: expected \"{expected}\"", self.lines.place());
        Ok(())
    }

    fn parse(&self, visit: impl FnOnce(Line) -> Result<()>) -> Result<()> {
        let (mut fields, mut found, order) = ([""; MAX_ORDER + 3], 0, self.order);
        for (field, text) in fields.iter_mut().zip(words(&self.lines.current)) {
            (*field, found) = (text, found + 1);
        }
        ensure!(
            found == order + 1 || found == order + 2,
            "expected a log probability, {order} word(s) and perhaps a backoff"
        );
        let probability = parse_probability(fields[0])?;
        let backoff = if found == order + 2 { parse_backoff(fields[order + 1])? } else { 0.0 };
        ensure!(
            backoff == 0.0 || order < self.counts.len(),
            "an n-gram of the highest order cannot have a backoff; if longer ones were cut off, remove the backoffs too"
        );
        let words = &mut fields[1..=order];
        if order > 1 && !self.is_capital_a_word {
            words
                .iter_mut()
                .filter(|word| **word == CAPITAL_UNKNOWN)
                .for_each(|it| *it = MARKERS[0]);
        }
        if !(self.unescapes && self.lines.current.contains('&')) {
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

fn parse_count(line: &str, order: usize) -> Result<u64> {
    ensure!(order <= MAX_ORDER, "the highest order that can be read is {MAX_ORDER}");
    let squeezed: String = words(line).collect();
    let count = squeezed.strip_prefix(&format!("ngram{order}=")).and_then(|it| it.parse().ok());
    count.with_context(|| format!("expected \"ngram {order}=COUNT\""))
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
