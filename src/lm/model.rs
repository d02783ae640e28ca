//! A language model that can be queried, and the file that stores one.
//!
//! A *store* is a model compiled so that it can be mapped into memory and used at once. An ARPA
//! file is compiled in memory to the same bytes, which are called its *image*.
//!
//! An image is the magic, the length of a JSON header (4 bytes), the header, the sections that it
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

/// The bytes before the JSON header: the magic, and the header's length.
const PREAMBLE: usize = MAGIC.len() + 4;

/// A larger store is not read whole on opening, and so its checksum is not checked.
const MAX_CHECKED: usize = 256 << 20;

/// Sections start at multiples of this, so that no slot lies across two cache lines.
const ALIGNMENT: usize = 64;

/// An empty slot of the index of words.
const NO_WORD: u32 = u32::MAX;

/// Where each section is. In the file, the ranges count from the end of the header.
#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    /// The text of all the words, end to end.
    text: Range<usize>,
    /// Where each word starts in `text`, and where the last ends.
    bounds: Range<usize>,
    /// A hash table from a word's text to its number.
    index: Range<usize>,
    unigrams: Range<usize>,
    /// The longer n-grams, as the exact or the randomised store lays them out.
    ngrams: Range<usize>,
    /// Absent in an exact store.
    levels: Option<Vec<Level>>,
}

pub struct Model {
    image: Mmap,
    header: Header,
}

/// Some adjacent words, scored as if nothing came before them.
pub struct Phrase {
    pub state: State,
    /// The base-10 log probability.
    pub score: f32,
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
    let ends = words.iter().scan(0, |end, word| {
        *end += word.len();
        Some(*end)
    });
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
    json.resize((json.len() + PREAMBLE).next_multiple_of(ALIGNMENT) - PREAMBLE, b' ');
    let mut image = [MAGIC, &(json.len() as u32).to_le_bytes()[..], &json, &body].concat();
    image.extend(xxh3_64(&image).to_le_bytes());
    Ok(image)
}

/// The slots of a hash table of `size`, in the order that linear probing tries them for a word.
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

    /// Reads a section as an array of `u32`.
    fn u32_at(&self, section: &Range<usize>, index: usize) -> u32 {
        u32::from_le_bytes(Unpacker(&self.image[section.start + 4 * index..]).array())
    }

    /// The number of a word of running text, or that of `<unk>`.
    pub fn word(&self, text: &str) -> WordId {
        let (text, Header { index, bounds, .. }) = (spell(text).as_bytes(), &self.header);
        let candidates = probes(text, index.len() / 4).map(|slot| self.u32_at(index, slot));
        let has_text = |&word: &u32| {
            let [start, end] =
                [word, word + 1].map(|bound| self.u32_at(bounds, bound as usize) as usize);
            self.image[self.header.text.clone()].get(start..end) == Some(text)
        };
        candidates.take_while(|&word| word != NO_WORD).find(has_text).map_or(UNKNOWN, WordId)
    }

    /// The phrase of one word.
    #[inline]
    pub fn unigram(&self, word: WordId) -> Phrase {
        let entry = Entry::unpack(
            Unpacker(&self.image[self.header.unigrams.start + 8 * word.index()..]).array(),
        );
        Phrase { state: State::of_word(word, entry), score: entry.probability }
    }

    /// The phrase `<s>`, which is context only, and has no score.
    pub fn sentence_start(&self) -> Phrase {
        Phrase { state: self.unigram(BEGIN).state.at_sentence_start(), score: 0.0 }
    }

    /// The phrase `</s>`.
    pub fn sentence_end(&self) -> Phrase {
        self.unigram(END)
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
        let alone = self.unigram(word);
        alone.score + self.join(state, &alone.state)
    }

    /// The log probability of each word of a sentence, and of its end.
    pub fn score_sentence(
        &self,
        words: impl Iterator<Item = WordId>,
    ) -> impl Iterator<Item = (WordId, f32)> {
        let mut state = self.sentence_start().state;
        words.chain([END]).map(move |word| (word, self.append(&mut state, word)))
    }
}

/// Returns the header with its ranges counted from the start of the image.
fn read_header(image: &[u8]) -> Result<Header> {
    let (contents, checksum) = image.split_last_chunk().context("it is cut short")?;
    let is_whole = image.len() > MAX_CHECKED || xxh3_64(contents) == u64::from_le_bytes(*checksum);
    ensure!(is_whole && contents.len() >= PREAMBLE, "it is damaged or cut short");
    let start = PREAMBLE + u32::from_le_bytes(Unpacker(&image[MAGIC.len()..]).array()) as usize;
    let json: serde_json::Value =
        serde_json::from_slice(image.get(PREAMBLE..start).context("it is cut short")?)?;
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
