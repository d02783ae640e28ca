//! The records by which both jobs join the texts with the cache.
//!
//! Each is filed under its sentence's [`Key`]. The first byte of its detail sorts the cache's before the
//! texts', so a join knows the tree when the lines come, and holds none of them however many there are.

use std::path::PathBuf;

use anyhow::Result;

use super::cache::Survey;
use super::cache_file::{Frame, Key, Reader};
use crate::corpus::{Batch, Column, Lengths, Part, Side};
use crate::engine::{Block, Flow, Graph, Messages, Next, Outbox, Round};

pub const SHARDS: usize = 1024;

const TEXT: Column = Column::Text(Side::Target);

/// The first byte of a detail.
const CACHED: u8 = 0;
const LINE: u8 = 1;

/// A text's position in the request, and a line's number in it from 1.
#[derive(Clone, Copy)]
pub struct Line {
    pub text: usize,
    pub number: u64,
}

impl Line {
    /// These bytes sort as the lines do.
    pub fn pack(self) -> [u8; 12] {
        let both = (self.text as u128) << 64 | u128::from(self.number);
        *both.to_be_bytes().last_chunk().expect("it is shorter")
    }

    /// Also returns the bytes that follow.
    pub fn unpack(bytes: &[u8]) -> (Self, &[u8]) {
        let (text, rest) = bytes.split_first_chunk().expect("a line was packed");
        let (number, rest) = rest.split_first_chunk().expect("a line was packed");
        (
            Self { text: u32::from_be_bytes(*text) as usize, number: u64::from_be_bytes(*number) },
            rest,
        )
    }
}

/// A detail, with whatever its sender added.
pub enum Detail<'a> {
    Cached(&'a [u8]),
    Line(Line, &'a [u8]),
}

impl<'a> Detail<'a> {
    pub fn unpack(bytes: &'a [u8]) -> Self {
        if bytes[0] == CACHED {
            return Self::Cached(&bytes[1..]);
        }
        let (line, rest) = Line::unpack(&bytes[1..]);
        Self::Line(line, rest)
    }
}

fn shard_of(key: &Key) -> usize {
    usize::from(u16::from_be_bytes([key[0], key[1]])) % SHARDS
}

pub fn send_cached(outbox: &Outbox, key: &Key, added: [&[u8]; 2]) -> Result<()> {
    outbox.send(shard_of(key), key, &[&[CACHED], added[0], added[1]], 1)
}

pub fn send_line(outbox: &Outbox, key: &Key, line: Line, added: &[u8]) -> Result<()> {
    outbox.send(shard_of(key), key, &[&[LINE], &line.pack(), added], 1)
}

/// The number of a text's last line that has words, or 0.
pub fn last_line(_: &Part, lengths: &Lengths) -> Result<u64> {
    Ok(lengths[TEXT.index()].unwrap_or_default().filled)
}

pub fn lines_of(batches: &[(usize, Batch)]) -> impl Iterator<Item = (Line, &str)> {
    batches.iter().flat_map(|(text, batch)| {
        batch
            .pairs()
            .map(|(number, raw)| (Line { text: *text, number }, raw.get(TEXT).unwrap_or_default()))
    })
}

/// Shares out the cache's files, and calls `send` with each sound frame and its file's position. The first
/// worker gets a survey of each file.
pub fn read_cache<'s>(
    graph: &Graph<'s>,
    folder: PathBuf,
    names: Vec<String>,
    send: impl Fn(&Outbox, usize, &Frame) -> Result<()> + 'static,
) -> (Flow<'s, Block>, Messages<'s, Survey>) {
    let (mut own, mut open) = (graph.context.own_shards(names.len()), None);
    let mut source = graph.source("read cache");
    let ((outbox, records), (mailbox, surveys)) = (source.outbox(), source.mailbox());
    source.give(move |round: &Round| {
        while !round.is_full() {
            let (file, reader, trees) = match &mut open {
                Some(open) => open,
                None => {
                    let Some(file) = own.next() else { return Ok(Next::Done) };
                    open.insert((file, Reader::open(&folder.join(&names[file]))?, 0))
                }
            };
            if let Some(frame) = reader.next_frame() {
                *trees += frame.keys.len() as u64;
                send(&outbox, *file, &frame)?;
                continue;
            }
            let name = names[*file].clone();
            mailbox.send(0, &Survey { name, trees: *trees, is_damaged: reader.is_damaged })?;
            open = None;
        }
        Ok(Next::Round)
    });
    (records, surveys)
}
