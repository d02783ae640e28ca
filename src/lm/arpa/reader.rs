//! Reads an ARPA file, and refuses what KenLM refuses because it would give wrong scores.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::line::CAPITAL_UNKNOWN;
use super::{FOOTER, Line, LineParser, heading};
use crate::corpus::{LineReader, TextOptions, check_readable, excerpt, words};
use crate::lm::{MARKERS, MAX_ORDER};
use crate::support::file_kind::FileKind;

const WANTED: &str = "an ARPA model";

pub struct Reader {
    lines: Lines,
    /// It suits the longer n-grams only once the 1-grams have been read.
    pub parser: LineParser,
    /// How many n-grams the header gives for each order.
    pub counts: Vec<u64>,
    /// The order of the section that is being read, and how many of its n-grams have been.
    order: usize,
    seen: u64,
    /// Which of the [`MARKERS`] are among the 1-grams.
    has_marker: [bool; 3],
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
        place(&self.reader.path, self.reader.count.all, &self.current)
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
        let parser = LineParser {
            highest: counts.len(),
            unescapes: options.unescape,
            is_capital_a_word: false,
        };
        let reader = Self { lines, parser, counts, order: 1, seen: 0, has_marker: [false; 3] };
        reader.check_heading().map(|()| reader)
    }

    /// Whether the 1-grams, once they have been read, had one for unknown words.
    pub fn has_unknown(&self) -> bool {
        self.has_marker[0]
    }

    /// Visits the n-grams of the next order. There is a section for each of [`Self::counts`].
    pub fn read_section(&mut self, mut visit: impl FnMut(Line) -> Result<()>) -> Result<()> {
        // What `<UNK>` means is known only after all the 1-grams, so its numbers wait until then.
        let (mut capital, mut has_marker) = (None, self.has_marker);
        while self.lines.advance_in_section()? {
            self.seen += 1;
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
            self.parser
                .parse(&self.lines.current, self.order, visit)
                .with_context(|| self.lines.place())?;
        }
        self.has_marker = has_marker;
        if let Some((probability, backoff)) = capital {
            self.parser.is_capital_a_word = std::mem::replace(&mut self.has_marker[0], true);
            let word = if self.parser.is_capital_a_word { CAPITAL_UNKNOWN } else { MARKERS[0] };
            visit(Line { words: &[word], probability, backoff })?;
        }
        self.end_section()
    }

    fn end_section(&mut self) -> Result<()> {
        let seen = std::mem::take(&mut self.seen);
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
            !self.has_ended() || !self.lines.advance()?,
            "{}: this follows \\end\\; a file holds one model, so remove the rest",
            self.lines.place()
        );
        Ok(())
    }

    fn check_heading(&self) -> Result<()> {
        let expected = if self.has_ended() { FOOTER.into() } else { heading(self.order) };
        let expected = expected.trim();
        ensure!(self.lines.current == expected, "{}: expected \"{expected}\"", self.lines.place());
        Ok(())
    }

    /// Whether every section has been read.
    pub fn has_ended(&self) -> bool {
        self.order > self.counts.len()
    }

    /// How many bytes of the file have been read, or 0 for a pipe.
    pub fn position(&mut self) -> u64 {
        self.lines.reader.position()
    }

    /// Takes about `size` bytes of the current section, for another worker to parse. The 1-grams must have
    /// been read. If there is a fault in the file's layout, the chunk has the lines before it.
    pub fn cut(&mut self, size: usize) -> (Chunk, Result<()>) {
        let (lines_before, mut text) =
            (self.lines.reader.count.all, String::with_capacity(size + 256));
        let (order, result) = (self.order, self.append_lines(size, &mut text));
        (Chunk { order, lines_before, text }, result)
    }

    fn append_lines(&mut self, size: usize, text: &mut String) -> Result<()> {
        while text.len() < size {
            let before = self.lines.reader.count.all;
            if !self.lines.advance_in_section()? {
                return self.end_section();
            }
            self.seen += 1;
            // Blank lines are kept, so that the others keep their numbers.
            (before + 1..self.lines.reader.count.all).for_each(|_| text.push('\n'));
            text.push_str(&self.lines.current);
            text.push('\n');
        }
        Ok(())
    }
}

/// Some lines of one section, which have not been parsed.
#[derive(Serialize, Deserialize)]
pub struct Chunk {
    order: usize,
    pub lines_before: u64,
    text: String,
}

impl Chunk {
    /// Visits each n-gram, after its line's number. `path` is for messages.
    pub fn parse(
        &self,
        parser: &LineParser,
        path: &Path,
        mut visit: impl FnMut(u64, Line) -> Result<()>,
    ) -> Result<()> {
        let lines = (self.lines_before + 1..).zip(self.text.split('\n'));
        lines.filter(|line| !line.1.is_empty()).try_for_each(|(number, text)| {
            let parsed = parser.parse(text, self.order, |line| visit(number, line));
            parsed.with_context(|| place(path, number, text))
        })
    }
}

fn place(path: &Path, number: u64, line: &str) -> String {
    format!("{}:{number}: \"{}\"", path.display(), excerpt(line))
}

fn parse_count(line: &str, order: usize) -> Result<u64> {
    ensure!(order <= MAX_ORDER, "the highest order that can be read is {MAX_ORDER}");
    let squeezed: String = words(line).collect();
    let count = squeezed.strip_prefix(&format!("ngram{order}=")).and_then(|it| it.parse().ok());
    count.with_context(|| format!("expected \"ngram {order}=COUNT\""))
}
