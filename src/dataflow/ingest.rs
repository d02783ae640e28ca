//! Reads the corpus, and sends each pair, unparsed, to the owner of its hash.
//!
//! A compressed file can only be read from its start, so the files are dealt out among the workers.
//! In each round every file's reader posts the next batch of lines to each worker in turn, and each
//! worker joins the batches that it gets into pairs.

use anyhow::Result;
use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::crew::{Crew, Slot};
use super::job::Corpus;
use crate::corpus::{BATCH_LINES, Batch, FileReader, RawPair, join};
use crate::counts::Records;
use crate::extract::TierSet;
use crate::support::bytes::{Unpacker, put_varint};
use crate::support::progress::{Meter, Stage};
use crate::table::{Collection, Shards};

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

/// A pair's key is the 128-bit hash of its tiers and lines, seeded with its corpus' conventions.
pub fn pair_shard(key: &[u8], shards: usize) -> usize {
    Shards::pick(u32::from_be_bytes(Unpacker(key).array()), shards)
}

/// Appends what a pair is known by.
fn pack_content(tiers: TierSet, pair: RawPair, out: &mut Vec<u8>) {
    out.push(tiers.0);
    for line in pair.columns {
        put_varint(out, line.map_or(0, |line| line.len() as u64 + 1));
        out.extend_from_slice(line.unwrap_or_default().as_bytes());
    }
}

/// Reads what follows the origin in a pair's detail.
pub fn unpack_content(mut from: Unpacker<'_>) -> (TierSet, RawPair<'_>) {
    let (tree_lines, tiers) = ([from.varint(), from.varint()], TierSet(from.byte()));
    let text = |bytes| std::str::from_utf8(bytes).expect("checked on reading");
    let columns =
        std::array::from_fn(|_| from.size().checked_sub(1).map(|len| text(from.take(len))));
    (tiers, RawPair { columns, tree_lines })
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
                own.push(column);
            }
            files_dealt += 1;
        }
        readers.push(own);
    }
    let (mut pairs, mut failed_parses) = (Vec::new(), 0);
    for (index, (corpus, own)) in corpora.iter().zip(readers).enumerate() {
        let open = |column| Ok((FileReader::of_corpus(&corpus.files, column)?, 0));
        let readers = own.into_iter().map(open).collect::<Result<_>>()?;
        let mut ingest = Ingest { index, corpus, readers, shards, meter, failed_parses: 0 };
        pairs.push(ingest.run(crew)?);
        failed_parses += ingest.failed_parses;
    }
    crew.barrier()?;
    Ok((pairs, failed_parses))
}

/// The reading of one corpus.
struct Ingest<'a> {
    index: usize,
    corpus: &'a Corpus,
    /// The files that this worker reads, and how far.
    readers: Vec<(FileReader, u64)>,
    shards: usize,
    meter: &'a Meter,
    failed_parses: u64,
}

impl Ingest<'_> {
    /// Returns the number of pairs.
    fn run(&mut self, crew: &mut Crew) -> Result<u64> {
        let mut lines_before = 0;
        loop {
            self.post_batches(crew)?;
            let mut batches = Vec::new();
            for letter in crew.barrier()? {
                batches.extend(postcard::from_bytes::<Vec<Batch>>(&letter)?);
            }
            self.send_pairs(crew, &batches, lines_before + (crew.index() * BATCH_LINES) as u64)?;
            lines_before += (crew.peers() * BATCH_LINES) as u64;
            if batches.iter().all(|batch| batch.read.all < lines_before) {
                return self.corpus.files.count_pairs(&batches);
            }
        }
    }

    fn post_batches(&mut self, crew: &mut Crew) -> Result<()> {
        for (reader, position) in &mut self.readers {
            let letters = (0..crew.peers()).map(|_| reader.batches());
            let mut letters = letters.collect::<Result<Vec<_>>>()?;
            let read: Vec<_> = letters[crew.peers() - 1].iter().map(|batch| batch.read).collect();
            for (to, batches) in letters.iter_mut().enumerate() {
                batches.iter_mut().zip(&read).for_each(|(batch, &read)| batch.read = read);
                crew.post(to, postcard::to_stdvec(batches)?);
            }
            let before = std::mem::replace(position, reader.position());
            self.meter.add(Stage::Read, *position - before);
        }
        Ok(())
    }

    fn send_pairs(&mut self, crew: &mut Crew, batches: &[Batch], lines_before: u64) -> Result<()> {
        let (mut records, mut detail) = (Records::default(), Vec::new());
        // Whether files may end at different lines is settled once they all have.
        for (line, pair) in (lines_before + 1..).zip(join(batches)) {
            self.failed_parses += u64::from(pair.has_failed_parse());
            detail.clear();
            detail.extend_from_slice(&Origin { corpus: self.index, line }.pack());
            pair.tree_lines.iter().for_each(|&line| put_varint(&mut detail, line));
            let start = detail.len();
            pack_content(self.corpus.tiers, pair, &mut detail);
            let hash = xxh3_128_with_seed(&detail[start..], self.corpus.files.conventions());
            records.push(&hash.to_be_bytes(), &detail, 1);
        }
        crew.send(&records, |key| Slot::new(Collection::Pairs, pair_shard(key, self.shards)))
    }
}
