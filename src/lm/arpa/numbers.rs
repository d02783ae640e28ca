//! Brings each n-gram's probability and backoff together, as a line of an ARPA file.
//!
//! The two come from different contexts' distributions, so both are filed under the n-gram and sorted.

use anyhow::Result;

use crate::corpus::WordId;
use crate::counts::{Count, Records};
use crate::extract::rule::put_word;
use crate::lm::{Distribution, key};
use crate::support::bytes::{Sink, Strings, Unpacker};
use crate::support::number::Number;

/// The first byte of a detail. The number follows as an `f32`.
const PROBABILITY: u8 = 0;
const BACKOFF: u8 = 1;

/// Packs distributions into records, for a function that takes their n-grams' order and some of them.
pub struct Numbers {
    /// One string: the context packed in reading order, which starts the key of each of its n-grams.
    context: Strings,
    /// What has yet to be given, by order from 1.
    records: Vec<Records>,
}

impl Numbers {
    pub fn new(order: usize) -> Self {
        let records = (0..order).map(|_| Records::default()).collect();
        Self { context: Strings::default(), records }
    }

    pub fn add(
        &mut self,
        Distribution { context, backoff, followers }: &Distribution,
        mut give: impl FnMut(usize, &Records) -> Result<()>,
    ) -> Result<()> {
        self.context.clear();
        self.context.push_with(|out| context.iter().rev().for_each(|&word| put_word(out, word)));
        self.context.pad();
        if !context.is_empty() {
            self.push(context.len(), None, BACKOFF, *backoff);
        }
        for follower in followers {
            self.push(context.len() + 1, Some(follower.word), PROBABILITY, follower.probability);
        }
        for (order, records) in (1..).zip(&mut self.records).filter(|it| it.1.is_batch()) {
            give(order, records)?;
            records.clear();
        }
        Ok(())
    }

    /// Gives all that is left.
    pub fn finish(self, mut give: impl FnMut(usize, &Records) -> Result<()>) -> Result<()> {
        (1..).zip(&self.records).try_for_each(|(order, records)| give(order, records))
    }

    /// Adds a number for the context followed by `word`.
    fn push(&mut self, order: usize, word: Option<WordId>, kind: u8, logarithm: f32) {
        let [a, b, c, d] = logarithm.to_le_bytes();
        self.records[order - 1].push_with(
            |out| {
                self.context.copy(0, 1, out);
                key::put(out, word);
            },
            |details| details.push_with(1, |out| out.put_all(&[kind, a, b, c, d])),
        );
    }
}

/// Appends the line for an n-gram's probability, or adds its backoff to that line.
pub fn put_number(number: Count, vocabulary: &Strings, out: &mut Vec<u8>) {
    let mut detail = Unpacker(&number.detail);
    let (is_probability, logarithm) =
        (detail.byte() == PROBABILITY, f32::from_le_bytes(detail.array()));
    if !is_probability {
        out.pop();
        out.push(b'\t');
    }
    Number(logarithm.into()).put(out);
    if is_probability {
        for (index, word) in key::words(&number.key).enumerate() {
            out.push(if index == 0 { b'\t' } else { b' ' });
            vocabulary.piece(word.index()).put::<16>(out);
        }
    }
    out.push(b'\n');
}

/// The number that a reader of the file would get. `text` is room to work in.
pub fn as_written(logarithm: f32, text: &mut Vec<u8>) -> f32 {
    text.clear();
    Number(logarithm.into()).put(text);
    str::from_utf8(text).ok().and_then(|text| text.parse().ok()).expect("it is a number")
}
