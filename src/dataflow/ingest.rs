//! Reads the corpus, and sends each pair, unparsed, to the owner of its hash.
//!
//! A compressed file can only be read from its start, so the files are dealt out among the workers.
//! In each round every file's reader posts the next batch of lines to each worker in turn, and each
//! worker joins the batches that it gets into pairs.

use anyhow::Result;
use xxhash_rust::xxh3::xxh3_128;

use super::crew::{Crew, Slot};
use super::job::Corpus;
use crate::bytes::{Unpacker, put_varint};
use crate::corpus::{Column, ColumnReader, LineCount, RawPair};
use crate::counts::Records;
use crate::extract::TierSet;
use crate::progress::{Meter, Stage};
use crate::table::{Collection, Shards};

const BATCH_LINES: usize = 256;

/// Where a pair is in the input.
#[derive(Clone, Copy, Default)]
pub struct Origin {
    pub corpus: usize,
    pub line: u64,
}

impl Origin {
    /// Packs so that origins sort as their bytes do.
    pub fn pack(self) -> [u8; 8] {
        ((self.corpus as u64) << 40 | self.line).to_be_bytes()
    }

    pub fn unpack(from: &mut Unpacker) -> Self {
        let packed = u64::from_be_bytes(from.array());
        Self { corpus: (packed >> 40) as usize, line: packed & ((1 << 40) - 1) }
    }
}

/// A pair's key is the 128-bit hash of its tiers and lines.
pub fn pair_shard(key: &[u8], shards: usize) -> usize {
    Shards::pick(u32::from_be_bytes(Unpacker(key).array()), shards)
}

/// Appends what a pair is known by.
fn pack_content(tiers: TierSet, pair: RawPair, out: &mut Vec<u8>) {
    out.push(tiers.0);
    for line in pair.0 {
        put_varint(out, line.map_or(0, |line| line.len() as u64 + 1));
        out.extend_from_slice(line.unwrap_or_default().as_bytes());
    }
}

/// Reads what follows the origin in a pair's detail.
pub fn unpack_content(mut from: Unpacker<'_>) -> (TierSet, RawPair<'_>) {
    let tiers = TierSet(from.byte());
    let text = |bytes| std::str::from_utf8(bytes).expect("checked on reading");
    let lines = Column::ALL.map(|_| from.size().checked_sub(1).map(|len| text(from.take(len))));
    (tiers, RawPair(lines))
}

/// Returns the number of pairs in each corpus, and how many of this worker's have a failed parse.
pub fn read(
    crew: &mut Crew,
    corpora: &[Corpus],
    shards: usize,
    meter: &Meter,
) -> Result<(Vec<u64>, u64)> {
    let mut files_dealt = 0;
    let mut readers = Vec::new();
    for corpus in corpora {
        let mut own = Vec::new();
        for (column, path) in corpus.files.columns() {
            if files_dealt % crew.peers() == crew.index() {
                meter.expect(Stage::Read, path.metadata().map_or(0, |file| file.len()));
                own.push((column, path));
            }
            files_dealt += 1;
        }
        readers.push(own);
    }
    let (mut pairs, mut failed_parses) = (Vec::new(), 0);
    for (index, (corpus, own)) in corpora.iter().zip(readers).enumerate() {
        let open = |(column, path)| Ok((column, ColumnReader::open(path)?));
        let readers = own.into_iter().map(open).collect::<Result<_>>()?;
        let mut ingest = Ingest { index, corpus, readers, shards, meter, failed_parses: 0 };
        pairs.push(corpus.files.count_pairs(&ingest.run(crew)?)?);
        failed_parses += ingest.failed_parses;
    }
    crew.barrier()?;
    Ok((pairs, failed_parses))
}

/// The reading of one corpus.
struct Ingest<'a> {
    index: usize,
    corpus: &'a Corpus,
    /// The files that this worker reads.
    readers: Vec<(Column, ColumnReader)>,
    shards: usize,
    meter: &'a Meter,
    failed_parses: u64,
}

/// Some lines of one file.
struct Batch<'a> {
    column: usize,
    /// How much of the file had been read by the end of the round.
    read: LineCount,
    lines: &'a str,
}

impl<'a> Batch<'a> {
    /// The column and the counts come last, since the counts are known last.
    const TRAILER: usize = 17;

    fn unpack(letter: &'a [u8]) -> Self {
        let (lines, trailer) = letter.split_at(letter.len() - Self::TRAILER);
        let mut from = Unpacker(trailer);
        let column = from.byte().into();
        let (all, filled) = (u64::from_le_bytes(from.array()), u64::from_le_bytes(from.array()));
        let lines = std::str::from_utf8(lines).expect("checked on reading");
        Self { column, read: LineCount { all, filled }, lines }
    }
}

impl Ingest<'_> {
    /// Returns the length of each file.
    fn run(&mut self, crew: &mut Crew) -> Result<Vec<LineCount>> {
        let mut lines_before = 0;
        loop {
            self.post_batches(crew)?;
            let letters = crew.barrier()?;
            let mut batches: Vec<_> = letters.iter().map(|letter| Batch::unpack(letter)).collect();
            batches.sort_by_key(|batch| batch.column);
            self.send_pairs(crew, &batches, lines_before + (crew.index() * BATCH_LINES) as u64)?;
            lines_before += (crew.peers() * BATCH_LINES) as u64;
            if batches.iter().all(|batch| batch.read.all < lines_before) {
                return Ok(batches.iter().map(|batch| batch.read).collect());
            }
        }
    }

    fn post_batches(&mut self, crew: &mut Crew) -> Result<()> {
        for (column, reader) in &mut self.readers {
            let position = reader.position();
            let batches = (0..crew.peers()).map(|_| reader.batch(BATCH_LINES));
            for (to, batch) in batches.collect::<Result<Vec<_>>>()?.into_iter().enumerate() {
                let mut letter = batch.into_bytes();
                letter.push(column.index() as u8);
                letter
                    .extend([reader.count.all, reader.count.filled].map(u64::to_le_bytes).concat());
                crew.post(to, letter);
            }
            self.meter.add(Stage::Read, reader.position() - position);
        }
        Ok(())
    }

    fn send_pairs(&mut self, crew: &mut Crew, batches: &[Batch], lines_before: u64) -> Result<()> {
        let mut columns: Vec<_> =
            batches.iter().map(|b| (b.column, b.lines.split_terminator('\n'))).collect();
        let (mut records, mut detail) = (Records::default(), Vec::new());
        for line in lines_before + 1.. {
            let mut pair = RawPair::default();
            columns.iter_mut().for_each(|(column, lines)| pair.0[*column] = lines.next());
            // Whether files may end at different lines is settled once they all have.
            if pair.0.iter().flatten().count() < columns.len() {
                break;
            }
            self.failed_parses += u64::from(pair.has_failed_parse());
            let origin = Origin { corpus: self.index, line }.pack();
            detail.clear();
            detail.extend_from_slice(&origin);
            pack_content(self.corpus.tiers, pair, &mut detail);
            records.push(&xxh3_128(&detail[origin.len()..]).to_be_bytes(), &detail, 1);
        }
        crew.send(&records, |key| Slot::new(Collection::Pairs, pair_shard(key, self.shards)))
    }
}
