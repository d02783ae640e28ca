//! The ARPA text format.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::interpolate::PROBABILITY;
use super::{MARKERS, MAX_ORDER, key, spell};
use crate::corpus::{LineReader, excerpt, words};
use crate::counts::Count;
use crate::support::bytes::{Strings, Unpacker};
use crate::support::number::Number;
use crate::support::output::{CHUNK, Output};

pub const FOOTER: &str = "\n\\end\\\n";

pub fn header(counts: impl Iterator<Item = u64>) -> String {
    let line = |(order, count): (usize, u64)| format!("ngram {order}={count}\n");
    format!("\\data\\\n{}", (1..).zip(counts).map(line).collect::<String>())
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
    Number(logarithm.into()).put(out);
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
    let (mut reader, mut parser) = (LineReader::open(path, Default::default())?, Parser::default());
    let mut number = 0;
    while let Some(line) = reader.next_line()? {
        number += 1;
        let place = || format!("{}:{number}: \"{}\"", path.display(), excerpt(&line));
        if parser.parse(&line, &mut visit).with_context(place)? {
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

/// Copies a model with its words as another decoder spells them. Returns its order.
pub fn respell(from: &Path, to: &Path, escape: fn(&[u8], &mut Vec<u8>)) -> Result<usize> {
    let mut counts = Vec::new();
    let order = read(from, |line| {
        counts.resize(counts.len().max(line.words.len()), 0);
        counts[line.words.len() - 1] += 1;
        Ok(())
    })?;
    let (mut output, mut length) = (Output::create(Some(to))?, 0);
    let mut text = Vec::from(header(counts.into_iter()));
    read(from, |Line { words, probability, backoff }| {
        if std::mem::replace(&mut length, words.len()) != words.len() {
            text.extend(heading(length).bytes());
        }
        Number(probability.into()).put(&mut text);
        for (index, &word) in words.iter().enumerate() {
            text.push(if index == 0 { b'\t' } else { b' ' });
            let plain = MARKERS.into_iter().find(|marker| spell(marker) == word).unwrap_or(word);
            if MARKERS.contains(&word) {
                text.extend(word.bytes())
            } else {
                escape(plain.as_bytes(), &mut text)
            }
        }
        if length < order {
            text.push(b'\t');
            Number(backoff.into()).put(&mut text);
        }
        text.push(b'\n');
        if text.len() >= CHUNK { output.write(&mut text) } else { Ok(()) }
    })?;
    text.extend(FOOTER.bytes());
    output.write(&mut text)?;
    output.finish().map(|()| order)
}
