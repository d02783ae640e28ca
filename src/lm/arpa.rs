//! The ARPA text format.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::discounts::CountOfCounts;
use super::interpolate::PROBABILITY;
use super::{MAX_ORDER, key};
use crate::bytes::{Strings, Unpacker};
use crate::corpus::{ColumnReader, excerpt, words};
use crate::counts::Count;
use crate::number::Number;

pub const FOOTER: &str = "\n\\end\\\n";

pub fn header(orders: &[CountOfCounts]) -> String {
    let line = |(order, counts): (usize, &CountOfCounts)| format!("ngram {order}={}\n", counts.all);
    format!("\\data\\\n{}", (1..).zip(orders).map(line).collect::<String>())
}

pub fn heading(order: usize) -> String {
    format!("\n\\{order}-grams:\n")
}

/// Appends the line for an n-gram's probability, or adds its backoff to that line.
pub fn put_result(result: Count, vocabulary: &Strings, out: &mut Vec<u8>) {
    let mut detail = Unpacker(&result.detail);
    let (is_probability, logarithm) =
        (detail.byte() == PROBABILITY, f32::from_le_bytes(detail.array()));
    if !is_probability {
        out.pop();
        out.push(b'\t');
    }
    Number::signed(logarithm).put(out);
    if is_probability {
        for (index, word) in key::words(&result.key).enumerate() {
            out.push(if index == 0 { b'\t' } else { b' ' });
            vocabulary.piece(word.index()).put::<16>(out);
        }
    }
    out.push(b'\n');
}

/// One n-gram of a file, with its base-10 logarithms.
pub struct Line<'a> {
    pub words: &'a [&'a str],
    pub probability: f32,
    pub backoff: f32,
}

/// Visits a file's n-grams, shortest first. Returns the model's order.
pub fn read(path: &Path, mut visit: impl FnMut(Line) -> Result<()>) -> Result<usize> {
    let (mut reader, mut parser) = (ColumnReader::open(path)?, Parser::default());
    let mut number = 0;
    while let Some(line) = reader.next_line()? {
        number += 1;
        let place = || format!("{}:{number}: \"{}\"", path.display(), excerpt(line));
        if parser.parse(line, &mut visit).with_context(place)? {
            return Ok(parser.declared.len());
        }
    }
    let path = path.display();
    ensure!(parser.has_begun, "{path} has no \\data\\ line, so it is not an ARPA model");
    bail!("{path} ends before its \\end\\ line; it is cut short, so copy or train it again")
}

#[derive(Default)]
struct Parser {
    has_begun: bool,
    /// How many n-grams the header gives for each order.
    declared: Vec<u64>,
    /// The order of the current section, or 0 in the header, and its n-grams so far.
    order: usize,
    seen: u64,
}

impl Parser {
    /// Returns whether the model has ended.
    fn parse(&mut self, line: &str, visit: &mut impl FnMut(Line) -> Result<()>) -> Result<bool> {
        if !self.has_begun || line.is_empty() {
            self.has_begun |= line == "\\data\\";
        } else if line.starts_with('\\') {
            return self.next_section(line);
        } else if self.order == 0 {
            self.declare(line)?;
        } else {
            self.seen += 1;
            self.ngram(line, visit)?;
        }
        Ok(false)
    }

    fn declare(&mut self, line: &str) -> Result<()> {
        let order = self.declared.len() + 1;
        ensure!(order <= MAX_ORDER, "the highest order that can be read is {MAX_ORDER}");
        let squeezed: String = words(line).collect();
        let count =
            squeezed.strip_prefix(&format!("ngram{order}=")).and_then(|count| count.parse().ok());
        self.declared.push(count.with_context(|| format!("expected \"ngram {order}=COUNT\""))?);
        Ok(())
    }

    fn next_section(&mut self, line: &str) -> Result<bool> {
        let Self { order, seen, .. } = *self;
        ensure!(!self.declared.is_empty(), "expected \"ngram 1=COUNT\"");
        if let Some(&declared) = order.checked_sub(1).map(|index| &self.declared[index]) {
            ensure!(
                seen == declared,
                "the header promises {declared} {order}-grams, but there are {seen}"
            );
        }
        let is_last = order == self.declared.len();
        let expected = if is_last { FOOTER.into() } else { heading(order + 1) };
        ensure!(line == expected.trim(), "expected \"{}\"", expected.trim());
        (self.order, self.seen) = (order + 1, 0);
        Ok(is_last)
    }

    fn ngram(&self, line: &str, visit: &mut impl FnMut(Line) -> Result<()>) -> Result<()> {
        let (mut fields, mut found) = ([""; MAX_ORDER + 3], 0);
        for (field, text) in fields.iter_mut().zip(words(line)) {
            (*field, found) = (text, found + 1);
        }
        let order = self.order;
        ensure!(
            found == order + 1 || found == order + 2,
            "expected a log probability, {order} word(s) and perhaps a backoff"
        );
        // Some toolkits write the logarithm of zero as it is.
        let number = |text: &str| {
            let value = text.parse().ok().filter(|&value: &f32| value < f32::INFINITY);
            value
                .map(|value| value.max(-100.0))
                .with_context(|| format!("\"{}\" is not a number", excerpt(text)))
        };
        let backoff = if found == order + 2 { number(fields[order + 1])? } else { 0.0 };
        visit(Line { words: &fields[1..=order], probability: number(fields[0])?, backoff })
    }
}
