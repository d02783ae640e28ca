//! The ARPA text format.

mod line;
mod numbers;
mod reader;

pub use line::{Line, LineParser};
pub use numbers::{Numbers, as_written, put_number};
pub use reader::{Chunk, Reader};

use std::path::Path;

use anyhow::Result;

use super::entry::UNKNOWN_PROBABILITY;
use super::{MARKERS, spell};
use crate::corpus::TextOptions;
use crate::support::number::Number;
use crate::support::output::{CHUNK, Output};
use crate::support::progress;

pub const FOOTER: &str = "\n\\end\\\n";

pub fn header(counts: impl Iterator<Item = u64>) -> String {
    let line = |(order, count): (usize, u64)| format!("ngram {order}={count}\n");
    format!("\\data\\\n{}", (1..).zip(counts).map(line).collect::<String>())
}

pub fn heading(order: usize) -> String {
    format!("\n\\{order}-grams:\n")
}

/// Warns of what a file lacks. `orphans` is the number of its n-grams that have no context.
pub fn warn_of_gaps(path: &Path, has_unknown: bool, orphans: u64) {
    let path = path.display();
    if !has_unknown {
        progress::warn(format_args!(
            "{path} has no <unk>, so an unknown word has the log probability {UNKNOWN_PROBABILITY}"
        ));
    }
    if orphans > 0 {
        progress::warn(format_args!(
            "{path} lacks the contexts of {orphans} n-gram(s), so KenLM would refuse it; they are given the probabilities of backing off"
        ));
    }
}

/// The order of a model, by the head of its file.
pub fn order_of(path: &Path) -> Result<usize> {
    Ok(Reader::open(path, TextOptions::default())?.counts.len())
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
