//! The stored alignment model, which also remembers the links that it gave each pair of its corpus.
//!
//! | bytes | hold |
//! |---|---|
//! | 8 and 4 | [`MAGIC`] and the version |
//! | a section | the options, as JSON |
//! | a section | the vocabularies and the [`Counts`], in postcard's format |
//! | 256 sections | the pairs, by the last byte of their hash |
//! | 8 | the XXH3-64 of all that comes before |
//!
//! A section starts with its length, in 8 bytes. One of pairs has their number, in 8 bytes, then an entry
//! for each in order of hash, and then their records. An entry is the 16 bytes of a hash, and 8 for where its
//! record starts among the records. A record is a sized string: a byte that is 1 if the model was trained on
//! the pair, and then a varint for each position of each link. Numbers are little-endian.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use serde::Deserialize;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::{AlignOptions, Counts, Model, VERSION, Vocabulary};
use crate::corpus::{Link, check_readable};
use crate::counts::{Mapped, Store};
use crate::support::bytes::{Unpacker, put_sized, put_varint};
use crate::support::file_kind;
use crate::support::output::Output;

const MAGIC: &[u8; 8] = b"TREEGRAL";

pub const SHARDS: usize = 256;

/// The XXH3-128 of a pair's words.
pub type PairHash = [u8; 16];

pub fn shard_of(hash: &PairHash) -> usize {
    hash[hash.len() - 1].into()
}

const ENTRY: usize = size_of::<PairHash>() + size_of::<u64>();

/// The second section.
#[derive(Deserialize)]
struct Trained<'a> {
    #[serde(borrow)]
    words: [Vec<(&'a str, u64)>; 2],
    counts: Counts,
}

/// Packs the second section. The pairs are put in order, so that its bytes do not depend on the workers.
pub fn pack_model(vocabularies: &[Vocabulary; 2], mut counts: Counts) -> Result<Vec<u8>> {
    counts.pairs.iter_mut().for_each(|pairs| pairs.sort_unstable_by_key(|pair| pair.ids));
    let words = vocabularies.each_ref().map(|it| Vec::from_iter(it.words()));
    Ok(postcard::to_stdvec(&(words, counts))?)
}

/// What is remembered of a pair.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub was_trained_on: bool,
    packed_links: &'a [u8],
}

impl<'a> Record<'a> {
    pub fn pack(was_trained_on: bool, links: &[Link], out: &mut Vec<u8>) {
        out.push(was_trained_on.into());
        let positions = links.iter().flat_map(|link| [link.source, link.target]);
        positions.for_each(|position| put_varint(out, position.into()));
    }

    pub fn links(self) -> impl Iterator<Item = Link> + 'a {
        let mut from = Unpacker(self.packed_links);
        let mut position = move || from.try_varint().map(|position| position as u16);
        std::iter::from_fn(move || Some(Link { source: position()?, target: position()? }))
    }
}

/// Makes a section of pairs, which must come in order of hash.
#[derive(Default)]
pub struct ShardWriter {
    entries: Vec<u8>,
    records: Vec<u8>,
}

impl ShardWriter {
    pub fn add(&mut self, hash: &[u8], record: &[u8]) {
        self.entries.extend_from_slice(hash);
        self.entries.extend((self.records.len() as u64).to_le_bytes());
        put_sized(&mut self.records, record);
    }

    pub fn finish(self) -> Vec<u8> {
        let pairs = (self.entries.len() / ENTRY) as u64;
        [&pairs.to_le_bytes()[..], &self.entries, &self.records].concat()
    }
}

/// Writes the sections in order. Unless it is finished, any old file stays as it was.
pub struct Writer {
    output: Output,
    checksum: Xxh3,
}

impl Writer {
    pub fn create(path: &Path, options: &AlignOptions) -> Result<Self> {
        let mut writer = Self { output: Output::create(Some(path))?, checksum: Xxh3::new() };
        writer.write(&[&MAGIC[..], &VERSION.to_le_bytes()].concat())?;
        writer.section(&serde_json::to_vec(options)?).map(|()| writer)
    }

    pub fn section(&mut self, bytes: &[u8]) -> Result<()> {
        self.write(&(bytes.len() as u64).to_le_bytes())?;
        self.write(bytes)
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.checksum.update(bytes);
        self.output.write_packed(bytes)
    }

    pub fn finish(mut self) -> Result<()> {
        self.output.write_packed(&self.checksum.digest().to_le_bytes())?;
        self.output.finish()
    }
}

/// A stored model, mapped into memory.
pub struct StoredModel {
    pub options: AlignOptions,
    /// Tells this file from any other.
    pub checksum: u64,
    bytes: Mapped,
    path: PathBuf,
    sections: Vec<Range<usize>>,
}

fn damaged(path: &Path) -> anyhow::Error {
    anyhow!(
        "{} is damaged; restore it from a copy, or delete it to train a new model",
        path.display()
    )
}

impl StoredModel {
    /// Fails if the file is something else, which must then not be overwritten.
    pub fn check_kind(path: &Path) -> Result<()> {
        check_readable(path)?;
        let mut start = Vec::new();
        std::io::Read::read_to_end(&mut std::io::Read::take(File::open(path)?, 8), &mut start)?;
        let other =
            anyhow!("{} is not an alignment model; name a model, or a new file", path.display());
        ensure!(MAGIC.starts_with(&start), file_kind::explain(path, "an alignment model", other));
        Ok(())
    }

    pub fn open(path: &Path) -> Result<Self> {
        Self::check_kind(path)?;
        // The path names a new file after each run, so its descriptor is not shared.
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        let bytes = Mapped::new(Arc::new(Store { file, path: path.into() }))?;
        let version = bytes.get(MAGIC.len()..).and_then(|rest| rest.first_chunk());
        let version = u32::from_le_bytes(*version.ok_or_else(|| damaged(path))?);
        ensure!(
            version <= VERSION,
            "{} is an alignment model of version {version}, and this treegraft reads up to {VERSION}; upgrade treegraft",
            path.display()
        );
        Self::index(bytes, path).ok_or_else(|| damaged(path))
    }

    fn index(bytes: Mapped, path: &Path) -> Option<Self> {
        let (body, checksum) = checked(&bytes)?;
        let (mut from, mut sections) =
            (Unpacker(body.get(MAGIC.len() + size_of::<u32>()..)?), Vec::new());
        for _ in 0..2 + SHARDS {
            let len = u64::from_le_bytes(from.try_array()?) as usize;
            let start = body.len() - from.0.len();
            sections.push(start..start + from.try_take(len)?.len());
        }
        let options = serde_json::from_slice(&body[sections[0].clone()]).ok()?;
        Some(Self { options, checksum, bytes, path: path.into(), sections })
    }

    /// What [`pack_model`] gave.
    pub fn packed_model(&self) -> &[u8] {
        &self.bytes[self.sections[1].clone()]
    }

    pub fn model(&self) -> Result<Model> {
        let Trained { words, counts } =
            postcard::from_bytes(self.packed_model()).map_err(|_| damaged(&self.path))?;
        let vocabularies = words.map(Vocabulary::new);
        ensure!(counts.fits(&vocabularies), damaged(&self.path));
        Ok(Model::new(vocabularies.into(), &counts))
    }

    pub fn find(&self, hash: &PairHash) -> Option<Record<'_>> {
        let (entries, records) = self.shard(shard_of(hash))?;
        let number = |hash: &[u8]| hash.first_chunk().copied().map(u128::from_be_bytes);
        let at = entries.binary_search_by_key(&number(hash), |entry| number(entry)).ok()?;
        let start = u64::from_le_bytes(*entries[at].last_chunk()?) as usize;
        let (&was_trained_on, packed_links) =
            Unpacker(records.get(start..)?).try_sized()?.split_first()?;
        Some(Record { was_trained_on: was_trained_on == 1, packed_links })
    }

    /// How many distinct pairs it remembers.
    pub fn pairs(&self) -> usize {
        (0..SHARDS).filter_map(|shard| self.shard(shard)).map(|(entries, _)| entries.len()).sum()
    }

    fn shard(&self, shard: usize) -> Option<(&[[u8; ENTRY]], &[u8])> {
        let mut from = Unpacker(&self.bytes[self.sections[2 + shard].clone()]);
        let pairs = u64::from_le_bytes(from.try_array()?) as usize;
        Some((from.try_take(pairs.checked_mul(ENTRY)?)?.as_chunks().0, from.0))
    }

    /// Fails if the file has been written to since it was opened.
    pub fn check(&self) -> Result<()> {
        self.bytes.check(|| checked(&self.bytes).is_some_and(|it| it.1 == self.checksum))
    }
}

/// The bytes before the checksum, and that, if it is right.
fn checked(bytes: &[u8]) -> Option<(&[u8], u64)> {
    let (body, checksum) = bytes.split_last_chunk()?;
    Some((body, xxh3_64(body))).filter(|it| it.1 == u64::from_le_bytes(*checksum))
}
