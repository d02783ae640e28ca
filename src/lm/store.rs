//! The layout of a store: a model compiled so that it can be mapped into memory and used at once.
//!
//! Its body is the magic, the length of a JSON header (4 bytes), the header, and the sections that it
//! lists. `image` adds the checksums. An ARPA file that is queried is compiled in memory to such a body.

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::entry::Entry;
use super::randomised::Level;
use super::{MARKERS, exact};
use crate::counts::image::{Image, Sealing};
use crate::counts::{Mapped, Store};
use crate::support::bytes::Strings;
use crate::support::progress;

const MAGIC: &[u8; 8] = b"TREEGRLM";

/// Version 2 has a checksum for each block, where version 1 had one for the whole. Version 3 divides the
/// n-grams among many tables, where both had one, or one for each order.
const VERSION: u64 = 3;

/// The bytes before the JSON header: the magic, and the header's length.
const PREAMBLE: usize = MAGIC.len() + 4;

/// Sections start at multiples of this, so that no slot lies across two cache lines.
const ALIGNMENT: usize = 64;

/// A version 1 store above this size takes long enough to check that the user is told why.
const SLOW_TO_CHECK: usize = 256 << 20;

/// An empty slot of the index of words.
pub const NO_WORD: u32 = u32::MAX;

/// Where each section is. In the file, the ranges count from the end of the header.
#[derive(Serialize, Deserialize)]
pub struct Header {
    pub version: u64,
    /// The text of all the words, end to end.
    pub text: Range<usize>,
    /// Where each word starts in `text`, and where the last ends.
    pub bounds: Range<usize>,
    /// A hash table from a word's text to its number.
    pub index: Range<usize>,
    pub unigrams: Range<usize>,
    /// The longer n-grams, as the exact or the randomised store lays them out.
    pub ngrams: Range<usize>,
    /// In an exact store, the first slot of each table, and the end of the last.
    #[serde(default)]
    pub tables: Vec<usize>,
    /// Absent in an exact store.
    pub levels: Option<Vec<Level>>,
}

/// The bits that a randomised store needs for an error rate.
pub fn fingerprint_bits(error_rate: Option<f64>) -> Result<Option<u32>> {
    let Some(rate) = error_rate else { return Ok(None) };
    ensure!(
        (1e-9..1.0).contains(&rate),
        "the error rate is {rate}; give one from 1e-9 up to 1, such as 0.001"
    );
    Ok(Some(-rate.log2().floor() as u32))
}

/// The sections that come before the longer n-grams, and the header of a store that has none of those.
pub fn pack_words(words: &Strings, unigrams: &[Entry]) -> (Header, Vec<u8>) {
    let mut sections = Vec::new();
    let mut section = |bytes: Vec<u8>| {
        sections.resize(sections.len().next_multiple_of(ALIGNMENT), 0);
        sections.extend_from_slice(&bytes);
        sections.len() - bytes.len()..sections.len()
    };
    let bounds = (0..=words.len()).flat_map(|word| (words.offset(word) as u32).to_le_bytes());
    let header = Header {
        version: VERSION,
        text: section(words.joined().into()),
        bounds: section(bounds.collect()),
        index: section(index_words(words.iter(), words.len())),
        unigrams: section(unigrams.iter().flat_map(|entry| entry.pack()).collect()),
        ngrams: section(Vec::new()),
        tables: Vec::new(),
        levels: None,
    };
    (header, sections)
}

/// The slots of a hash table of `size`, in the order that linear probing tries them for a word.
pub fn probes(word: &[u8], size: usize) -> impl Iterator<Item = usize> + use<> {
    let first = (xxh3_64(word) % size as u64) as usize;
    (first..size).chain(0..first)
}

fn index_words<'a>(words: impl Iterator<Item = &'a [u8]>, count: usize) -> Vec<u8> {
    let mut slots = vec![NO_WORD; count * 3 / 2 + 1];
    for (number, word) in (0..).zip(words) {
        let free = probes(word, slots.len()).find(|&slot| slots[slot] == NO_WORD);
        slots[free.expect("there are more slots than words")] = number;
    }
    slots.into_iter().flat_map(u32::to_le_bytes).collect()
}

/// Where the JSON header is in an image that starts with these bytes.
fn header_range(start: &[u8]) -> Option<Range<usize>> {
    let len = u32::from_le_bytes(*start.get(MAGIC.len()..)?.first_chunk()?);
    Some(PREAMBLE..PREAMBLE + len as usize)
}

/// The version that an image claims to have. It is not checked, since it tells how to check.
fn claimed_version(image: &[u8]) -> Option<u64> {
    #[derive(Deserialize)]
    struct Version {
        version: u64,
    }
    let json = image.get(header_range(image)?)?;
    serde_json::from_slice(json).ok().map(|Version { version }| version)
}

pub fn unusable(path: &Path) -> String {
    format!("cannot use {}; compile it again", path.display())
}

/// Maps a store, and checks it at once if it has no more than `max_checked` bytes.
pub fn open(path: &Path, max_checked: usize) -> Result<Image> {
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    let file = Mapped::new(Store { file, path: path.into() }.into())?;
    let version = claimed_version(&file);
    if version == Some(1) && file.len() > SLOW_TO_CHECK {
        progress::note(format_args!(
            "{} is a version 1 store, so all of it is read to check it; compile it again, and it will open at once",
            path.display()
        ));
    }
    let image = || {
        ensure!(version <= Some(VERSION), "it is damaged, or from a later release of treegraft");
        let sealing = if version == Some(1) { Sealing::Whole } else { Sealing::ByBlock };
        Image::of_file(file, sealing, max_checked)
    };
    image().with_context(|| unusable(path))
}

impl Header {
    /// The bytes of a body that come before its sections.
    pub fn pack(&self) -> Result<Vec<u8>> {
        let mut json = serde_json::to_vec(self)?;
        json.resize((json.len() + PREAMBLE).next_multiple_of(ALIGNMENT) - PREAMBLE, b' ');
        Ok([MAGIC, &(json.len() as u32).to_le_bytes()[..], &json].concat())
    }

    /// The header of an image, with its ranges counted from the start of the image.
    pub fn read(image: &Image) -> Result<Self> {
        let header = Self::parse(image).filter(|header| header.fits(image.body_len()));
        image.check()?;
        header.context("it is damaged or cut short: its header does not describe it")
    }

    fn parse(image: &Image) -> Option<Self> {
        let body = image.section(&(0..image.body_len()));
        let json = header_range(body.get(0..PREAMBLE)?)?;
        let mut header: Self = serde_json::from_slice(body.get(json.clone())?).ok()?;
        let Self { text, bounds, index, unigrams, ngrams, .. } = &mut header;
        for range in [text, bounds, index, unigrams, ngrams] {
            *range = json.end.checked_add(range.start)?..json.end.checked_add(range.end)?;
        }
        if header.version < 3 {
            header.tables = vec![0, header.ngrams.len() / exact::SLOT_BYTES];
            header.levels.iter_mut().flatten().for_each(Level::upgrade);
        }
        Some(header)
    }

    /// Whether the sections lie in order within the body, and have sizes that agree.
    fn fits(&self, body_len: usize) -> bool {
        let Self { text, bounds, index, unigrams, ngrams, tables, levels, .. } = self;
        let edges = [text, bounds, index, unigrams, ngrams].map(|range| [range.start, range.end]);
        edges.as_flattened().is_sorted()
            && ngrams.end == body_len
            && self.words() >= MARKERS.len()
            && bounds.len() == 4 * (self.words() + 1)
            && index.len() >= 4 * self.words()
            && match (levels, &tables[..]) {
                (Some(levels), _) => levels.iter().all(|level| level.fits(ngrams.len())),
                (None, [_, .., end]) => {
                    tables.is_sorted() && *end <= ngrams.len() / exact::SLOT_BYTES
                }
                (None, _) => false,
            }
    }

    /// The size of the vocabulary.
    #[inline]
    pub fn words(&self) -> usize {
        self.unigrams.len() / 8
    }
}

/// Gives an image that has been edited the checksums of its new body.
#[cfg(any(test, fuzzing))]
pub fn reseal(bytes: &mut Vec<u8>) {
    if claimed_version(bytes) == Some(1) {
        bytes.truncate(Sealing::Whole.body_len(bytes.len()));
        bytes.extend(xxh3_64(bytes).to_le_bytes());
    } else {
        crate::counts::image::reseal(bytes);
    }
}
