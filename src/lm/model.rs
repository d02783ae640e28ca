//! A model that can be queried: a store's file mapped into memory, or its image made from ARPA.
//!
//! The file is the magic, the length of a JSON header (4 bytes), the header, the sections that it
//! lists, and the XXH3-64 of all that.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use memmap2::Mmap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::exact::{self, Exact};
use super::ngrams::{Entry, Ngrams};
use super::randomised::{self, Level, Randomised};
use super::state::State;
use super::{BEGIN, END, UNKNOWN, spell};
use crate::corpus::{WordId, check_readable};
use crate::counts::{map_file, zeroed_memory};
use crate::support::bytes::Unpacker;
use crate::support::output::{Output, check_spares};

const MAGIC: &[u8; 8] = b"TREEGRLM";
const VERSION: u32 = 1;

/// A larger store is not read whole on opening, and so its checksum is not checked.
const MAX_CHECKED: usize = 256 << 20;

/// Sections start at multiples of this, so that no slot lies across two cache lines.
const ALIGNMENT: usize = 64;

const NO_WORD: u32 = u32::MAX;

/// Ranges count from the end of the header.
#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    /// The words' text, where each starts and the last ends, and a probing table of their numbers.
    text: Range<usize>,
    bounds: Range<usize>,
    index: Range<usize>,
    unigrams: Range<usize>,
    ngrams: Range<usize>,
    /// Absent in an exact store.
    levels: Option<Vec<Level>>,
}

pub struct Model {
    image: Mmap,
    header: Header,
}

/// Writes a store, which is randomised if there is an `error_rate`.
pub fn compile(arpa: &Path, store: &Path, error_rate: Option<f64>) -> Result<()> {
    check_spares(store, [arpa])?;
    // A store is mapped, so it is never compressed, whatever its name.
    let mut output = Output::create(Some(store))?;
    output.write_packed(&image(arpa, error_rate)?)?;
    output.finish()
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

fn image(arpa: &Path, error_rate: Option<f64>) -> Result<Vec<u8>> {
    let bits = fingerprint_bits(error_rate)?;
    let ngrams = Ngrams::read(arpa)?;
    let (levels, cells) = bits.map(|bits| randomised::build(&ngrams, bits)).unzip();
    let words = &ngrams.vocabulary.names;
    let mut body = Vec::new();
    let mut section = |bytes: Vec<u8>| {
        body.resize(body.len().next_multiple_of(ALIGNMENT), 0);
        body.extend_from_slice(&bytes);
        body.len() - bytes.len()..body.len()
    };
    let ends = words
        .iter()
        .scan(0, |end, word| Some(std::mem::replace(end, *end + word.len()) + word.len()));
    let header = Header {
        version: VERSION,
        text: section(words.iter().flatten().copied().collect()),
        bounds: section(
            [0].into_iter().chain(ends).flat_map(|end| (end as u32).to_le_bytes()).collect(),
        ),
        index: section(index_words(words.iter(), words.len())),
        unigrams: section(
            ngrams.all[..words.len()].iter().flat_map(|ngram| ngram.entry.pack()).collect(),
        ),
        ngrams: section(cells.unwrap_or_else(|| exact::build(&ngrams))),
        levels,
    };
    let mut json = serde_json::to_vec(&header)?;
    json.resize((json.len() + 12).next_multiple_of(ALIGNMENT) - 12, b' ');
    let mut image = [MAGIC, &(json.len() as u32).to_le_bytes()[..], &json, &body].concat();
    image.extend(xxh3_64(&image).to_le_bytes());
    Ok(image)
}

/// The slots of a probing table of `size`, in the order that a word tries them.
fn probes(word: &[u8], size: usize) -> impl Iterator<Item = usize> + use<> {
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

impl Model {
    /// Opens a store or reads an ARPA file, told by content.
    pub fn open(path: &Path) -> Result<Self> {
        check_readable(path)?;
        let has_magic = |file: &File| {
            let mut start = [0; 8];
            file.read_exact_at(&mut start, 0).is_ok() && start == *MAGIC
        };
        let image = match path.is_file().then(|| File::open(path).ok()).flatten().filter(has_magic)
        {
            Some(store) => map_file(&store, path)?,
            None => {
                let bytes = self::image(path, None)?;
                let mut memory = zeroed_memory(bytes.len())?;
                memory.copy_from_slice(&bytes);
                memory.make_read_only()?
            }
        };
        let header = read_header(&image)
            .with_context(|| format!("cannot use {}; compile it again", path.display()))?;
        Ok(Self { image, header })
    }

    fn number(&self, section: &Range<usize>, index: usize) -> u32 {
        u32::from_le_bytes(Unpacker(&self.image[section.start + 4 * index..]).array())
    }

    /// The number of a word of running text, or that of `<unk>`.
    pub fn word(&self, text: &str) -> WordId {
        let (text, Header { index, bounds, .. }) = (spell(text).as_bytes(), &self.header);
        let candidates = probes(text, index.len() / 4).map(|slot| self.number(index, slot));
        let is_it = |&word: &u32| {
            let [start, end] =
                [word, word + 1].map(|bound| self.number(bounds, bound as usize) as usize);
            self.image[self.header.text.clone()].get(start..end) == Some(text)
        };
        candidates.take_while(|&word| word != NO_WORD).find(is_it).map_or(UNKNOWN, WordId)
    }

    /// A piece of one word, and its base-10 log probability.
    #[inline]
    pub fn piece(&self, word: WordId) -> (State, f32) {
        let entry = Entry::unpack(
            Unpacker(&self.image[self.header.unigrams.start + 8 * word.index()..]).array(),
        );
        (State::of_word(word, entry), entry.probability)
    }

    /// The pieces for the start and the end of a sentence.
    pub fn markers(&self) -> [(State, f32); 2] {
        [(self.piece(BEGIN).0.sealed(), 0.0), self.piece(END)]
    }

    /// Appends `next` to `state`, and returns the correction to the sum of their log probabilities.
    #[inline]
    pub fn join(&self, state: &mut State, next: &State) -> f32 {
        let bytes = &self.image[self.header.ngrams.clone()];
        match &self.header.levels {
            None => state.join(
                next,
                &Exact { words: self.header.unigrams.len() / 8, slots: bytes.as_chunks().0 },
            ),
            Some(levels) => state.join(next, &Randomised { levels, bytes }),
        }
    }

    /// Appends a word to `state`, and returns its log probability there.
    #[inline]
    pub fn append(&self, state: &mut State, word: WordId) -> f32 {
        let (piece, alone) = self.piece(word);
        alone + self.join(state, &piece)
    }

    /// The log probability of each word of a sentence, and of its end.
    pub fn score_sentence(
        &self,
        words: impl Iterator<Item = WordId>,
    ) -> impl Iterator<Item = (WordId, f32)> {
        let mut state = self.markers()[0].0;
        words.chain([END]).map(move |word| (word, self.append(&mut state, word)))
    }
}

/// Returns the header with its ranges counted from the start of the image.
fn read_header(image: &[u8]) -> Result<Header> {
    let (contents, checksum) = image.split_last_chunk().context("it is cut short")?;
    let is_whole = image.len() > MAX_CHECKED || xxh3_64(contents) == u64::from_le_bytes(*checksum);
    ensure!(is_whole && contents.len() >= 12, "it is damaged or cut short");
    let start = 12 + u32::from_le_bytes(Unpacker(&image[8..]).array()) as usize;
    let json: serde_json::Value =
        serde_json::from_slice(image.get(12..start).context("it is cut short")?)?;
    ensure!(
        json["version"].as_u64() <= Some(VERSION.into()),
        "it is from a later release of treegraft"
    );
    let mut header: Header = serde_json::from_value(json)?;
    let Header { text, bounds, index, unigrams, ngrams, .. } = &mut header;
    for range in [text, bounds, index, unigrams, ngrams] {
        *range = start + range.start..start + range.end;
    }
    ensure!(header.ngrams.end == contents.len(), "it is cut short");
    Ok(header)
}
