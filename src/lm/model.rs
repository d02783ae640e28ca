//! A language model that can be queried.

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::entry::{Entry, UNKNOWN_PROBABILITY};
use super::exact::Exact;
use super::ngrams::compile_in_memory;
use super::randomised::Randomised;
use super::state::State;
use super::store::{self, Header, NO_WORD, probes, unusable};
use super::{BEGIN, Classes, END, MARKERS, UNKNOWN, spell};
use crate::corpus::{TextOptions, WordId};
use crate::counts::image::Image;
use crate::support::file_kind::FileKind;
use crate::support::progress;

/// A store up to this size is checked whole on opening. That takes some milliseconds, and spares
/// its queries from asking which blocks have been checked.
const MAX_CHECKED: usize = 64 << 20;

/// Queries cannot fail, so call [`Self::check`] before their results are used.
pub struct Model {
    path: PathBuf,
    image: Image,
    header: Header,
    /// Present if it is a model of classes.
    classes: Option<Classes>,
}

/// Some adjacent words, scored as if nothing came before them.
pub struct Phrase {
    pub state: State,
    /// The base-10 log probability.
    pub score: f32,
}

impl Model {
    /// Opens a store or reads an ARPA file, told by content. `unescape` is for the ARPA file's words.
    pub fn open(path: &Path, unescape: bool) -> Result<Self> {
        if FileKind::at(path) != Some(FileKind::Store) {
            let body = compile_in_memory(path, TextOptions { unescape, encoding: None })?;
            return Self::new(path, Image::in_memory(&body)?);
        }
        ensure!(
            !unescape,
            "{} is a store, whose words cannot be unescaped; drop `unescape`, and give --unescape to `lm compile`",
            path.display()
        );
        Self::open_store(path, MAX_CHECKED)
    }

    /// Checks a store of up to `max_checked` bytes whole, and a larger one as it is read.
    pub fn open_store(path: &Path, max_checked: usize) -> Result<Self> {
        let model = Self::new(path, store::open(path, max_checked)?)?;
        let lacks_unknown = model.unigram(UNKNOWN).score == UNKNOWN_PROBABILITY;
        if model.header.version == 1 && lacks_unknown && model.word("<UNK>") != UNKNOWN {
            progress::warn(format_args!(
                "{} was compiled with <UNK> as an ordinary word, so unknown words score {UNKNOWN_PROBABILITY}; compile it again",
                path.display()
            ));
        }
        Ok(model)
    }

    fn new(path: &Path, image: Image) -> Result<Self> {
        let header = Header::read(&image).with_context(|| unusable(path))?;
        Ok(Self { path: path.into(), image, header, classes: None })
    }

    /// Prepares it for running text. A model of classes needs the file that it was trained with, and would
    /// otherwise find every word unknown.
    pub fn with_classes(self, file: Option<&Path>) -> Result<Self> {
        let classes = file.map(|file| Classes::read(file, TextOptions::default())).transpose()?;
        let all = (0..self.words() as u32).filter_map(|word| self.text_of(WordId(word)));
        let mut words = all.filter(|word| !MARKERS.iter().any(|it| it.as_bytes() == *word));
        let model = self.path.display();
        match file.zip(classes.as_ref()) {
            Some((file, classes)) => ensure!(
                words.all(|word| classes.has(word)),
                "{model} is not a model of the classes of {}; train it with `lm train --classes`",
                file.display()
            ),
            None => {
                let has_only_classes =
                    words.next().is_some_and(Classes::is_class) && words.all(Classes::is_class);
                ensure!(
                    !has_only_classes,
                    "{model} is a model of word classes; name their file too, as `classes` or --classes"
                );
            }
        }
        drop(words);
        Ok(Self { classes, ..self })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The size of the vocabulary, with the markers.
    pub fn words(&self) -> usize {
        self.header.words()
    }

    /// Fails if any query so far may have had a wrong answer, because the store is damaged or has
    /// been overwritten.
    pub fn check(&self) -> Result<()> {
        self.image.check_unchanged()?;
        self.image.check().with_context(|| unusable(&self.path))
    }

    /// Reads a section as an array of `u32`.
    fn u32_at(&self, section: &Range<usize>, index: usize) -> Option<u32> {
        self.image.section(section).array(4 * index).copied().map(u32::from_le_bytes)
    }

    fn text_of(&self, word: WordId) -> Option<&[u8]> {
        let bound = |index| self.u32_at(&self.header.bounds, index).map(|at| at as usize);
        self.image.section(&self.header.text).get(bound(word.index())?..bound(word.index() + 1)?)
    }

    /// The number of a word of running text, or of its class, or else that of `<unk>`.
    pub fn word(&self, text: &str) -> WordId {
        let text = self.classes.as_ref().map_or(spell(text), |classes| classes.of(spell(text)));
        let (text, index) = (text.as_bytes(), &self.header.index);
        probes(text, index.len() / 4)
            .map_while(|slot| self.u32_at(index, slot).filter(|&word| word != NO_WORD).map(WordId))
            .find(|&word| self.text_of(word) == Some(text))
            .unwrap_or(UNKNOWN)
    }

    pub fn is_unknown(word: WordId) -> bool {
        word == UNKNOWN
    }

    /// The phrase of one word.
    #[inline]
    pub fn unigram(&self, word: WordId) -> Phrase {
        let packed = self.image.section(&self.header.unigrams).array(8 * word.index());
        let entry = Entry::unpack(packed.copied().unwrap_or_default());
        Phrase { state: State::of_word(word, entry), score: entry.probability }
    }

    /// As [`Self::unigram`], except that `<s>` is context only, and has no score.
    #[inline]
    pub fn phrase(&self, word: WordId) -> Phrase {
        let alone = self.unigram(word);
        match word {
            BEGIN => Phrase { state: alone.state.at_sentence_start(), score: 0.0 },
            _ => alone,
        }
    }

    /// Appends `next` to `state`, and returns the correction to the sum of their log probabilities.
    #[inline]
    pub fn join(&self, state: &mut State, next: &State) -> f32 {
        let section = self.image.section(&self.header.ngrams);
        match &self.header.levels {
            None => state.join(
                next,
                &Exact { words: self.header.words(), tables: &self.header.tables, slots: section },
            ),
            Some(levels) => state.join(next, &Randomised { levels, cells: section }),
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
        let mut state = self.phrase(BEGIN).state;
        words.chain([END]).map(move |word| (word, self.append(&mut state, word)))
    }
}
