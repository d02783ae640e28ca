//! A backoff model in memory.

use std::path::Path;

use anyhow::{Context, Result};
use hashbrown::HashMap;

use super::arpa::{self, Line};
use super::{UNKNOWN, new_vocabulary, spell};
use crate::corpus::{Interner, WordId, excerpt};

/// What a model with no `<unk>` gives an unknown word, as KenLM does.
const IF_MISSING: f32 = -100.0;

/// An n-gram's number. A unigram's is that of its word.
type NgramId = u32;

#[derive(Clone, Copy, Default)]
struct Ngram {
    /// Absent if the file has only longer forms of it, as a pruned model may.
    probability: Option<f32>,
    backoff: f32,
}

/// N-grams form a tree that grows to the left, so a look-up goes from short to long.
pub struct Model {
    order: usize,
    vocabulary: Interner,
    ngrams: Vec<Ngram>,
    /// An n-gram and a word, to the n-gram with that word before it.
    longer: HashMap<(NgramId, WordId), NgramId>,
}

impl Model {
    pub fn read(path: &Path) -> Result<Self> {
        let vocabulary = new_vocabulary();
        let ngrams = vec![Ngram::default(); vocabulary.names.len()];
        let mut model = Self { order: 0, vocabulary, ngrams, longer: HashMap::new() };
        model.order = arpa::read(path, |line| model.add(line))?;
        Ok(model)
    }

    fn add(&mut self, Line { words, probability, backoff }: Line) -> Result<()> {
        if let [word] = words {
            self.vocabulary.intern(word.as_bytes());
            self.ngrams.resize(self.vocabulary.names.len(), Ngram::default());
        }
        let number = |word: &str| {
            self.vocabulary
                .find(word.as_bytes())
                .with_context(|| format!("the word \"{}\" is not among the 1-grams", excerpt(word)))
        };
        let (last, before) = words.split_last().expect("an order is at least 1");
        let mut id = number(last)?;
        for word in before.iter().rev() {
            let next =
                NgramId::try_from(self.ngrams.len()).context("the model has too many n-grams")?;
            id = *self.longer.entry((id, WordId(number(word)?))).or_insert(next);
            self.ngrams.extend((id == next).then(Ngram::default));
        }
        self.ngrams[id as usize] = Ngram { probability: Some(probability), backoff };
        Ok(())
    }

    /// The number of a word of running text, if the model knows it.
    pub(super) fn word(&self, text: &str) -> Option<WordId> {
        self.vocabulary.find(spell(text).as_bytes()).map(WordId).filter(|&word| word != UNKNOWN)
    }

    /// The base-10 log probability of the last word, given those before it.
    pub(super) fn score(&self, words: &[WordId]) -> f32 {
        let known = self
            .endings(words)
            .enumerate()
            .filter_map(|(context, ngram)| Some((context, ngram.probability?)));
        let (context, probability) = known.last().unwrap_or((0, IF_MISSING));
        let unused = self.endings(&words[..words.len() - 1]).take(self.order - 1).skip(context);
        probability + unused.map(|ngram| ngram.backoff).sum::<f32>()
    }

    /// The n-grams that `words` ends with, shortest first.
    fn endings(&self, words: &[WordId]) -> impl Iterator<Item = Ngram> {
        let mut words = words.iter().rev();
        let last = words.next().map(|word| word.0);
        let ids =
            std::iter::successors(last, move |&id| self.longer.get(&(id, *words.next()?)).copied());
        ids.map(|id| self.ngrams[id as usize])
    }
}
