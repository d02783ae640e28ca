//! The ARPA text format.

mod reader;

pub use reader::{Line, Reader};

use std::path::Path;

use anyhow::Result;

use super::interpolate::PROBABILITY;
use super::{MARKERS, key, spell};
use crate::corpus::TextOptions;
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

/// Copies a model with its words as another decoder spells them. Returns its order.
pub fn respell(from: &Path, to: &Path, escape: fn(&[u8], &mut Vec<u8>)) -> Result<usize> {
    copy(Reader::open(from, TextOptions::default())?, to, |word, out| {
        if MARKERS.contains(&word) {
            return out.extend(word.bytes());
        }
        let plain = MARKERS.into_iter().find(|marker| spell(marker) == word).unwrap_or(word);
        escape(plain.as_bytes(), out)
    })
}

/// Copies a model so that it can be read without `options`: in UTF-8, and unescaped.
pub fn write_plain(from: &Path, options: TextOptions, to: &Path) -> Result<()> {
    copy(Reader::open(from, options)?, to, |word, out| out.extend(word.bytes())).map(drop)
}

fn copy(mut reader: Reader, to: &Path, put_word: impl Fn(&str, &mut Vec<u8>)) -> Result<usize> {
    let (mut output, order) = (Output::create(Some(to))?, reader.counts.len());
    let mut text = Vec::from(header(reader.counts.iter().copied()));
    for length in 1..=order {
        text.extend(heading(length).bytes());
        reader.read_section(|Line { words, probability, backoff }| {
            Number(probability.into()).put(&mut text);
            for (index, word) in words.iter().enumerate() {
                text.push(if index == 0 { b'\t' } else { b' ' });
                put_word(word, &mut text);
            }
            if length < order {
                text.push(b'\t');
                Number(backoff.into()).put(&mut text);
            }
            text.push(b'\n');
            if text.len() >= CHUNK { output.write(&mut text) } else { Ok(()) }
        })?;
    }
    text.extend(FOOTER.bytes());
    output.write(&mut text)?;
    output.finish().map(|()| order)
}
