//! Works out the words and the features of whole derivations, since the search keeps only their scores.

use std::f32::consts::LN_10;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::derivation::Derivation;
use super::feature::FeatureVector;
use super::forest::Forest;
use super::model::Model;
use super::name::Name;
use crate::lm::{BEGIN, END, JoinCache, StateId};

struct Word {
    text: String,
    /// Its state and its score on its own, under each language model.
    alone: SmallVec<[(StateId, f32); 2]>,
}

/// The derivations of one sentence have much in common, so it remembers their words and n-grams.
pub struct FeaturesReader<'a> {
    model: &'a Model,
    lms: Vec<JoinCache<'a>>,
    words: Vec<Word>,
    indices: HashMap<Name, usize>,
    /// The last derivation's, as indices into `words`.
    sentence: Vec<usize>,
    features: FeatureVector,
}

impl<'a> FeaturesReader<'a> {
    pub fn new(forest: &Forest<'a>) -> Self {
        let (model, (words, indices, sentence, features)) =
            (forest.scorer.model, Default::default());
        let lms = model.lms.iter().map(|lm| JoinCache::with_capacity(lm, 128)).collect();
        Self { model, lms, words, indices, sentence, features }
    }

    /// A whole sentence's words, and its features.
    pub fn read(&mut self, derivation: &Derivation) -> (Vec<&str>, &FeatureVector) {
        self.sentence.clear();
        derivation.for_each_word(&mut |name, _, _| self.push_word(name));
        self.features.clear();
        for (index, &feature) in self.model.lm_features.iter().enumerate() {
            let score = self.lm_score(index);
            self.features.add(feature, LN_10 * score);
        }
        derivation.for_each(&mut |part| part.add_own_features(&mut self.features));
        (self.sentence.iter().map(|&word| &*self.words[word].text).collect(), &self.features)
    }

    fn push_word(&mut self, name: Name) {
        let index = self.indices.entry(name).or_insert_with(|| {
            let text = name.text();
            let alone = self.model.lms.iter().zip(&mut self.lms).map(|(lm, cache)| {
                let word = lm.word(&text);
                (cache.word(word), lm.unigram(word).score)
            });
            let alone = alone.collect();
            self.words.push(Word { text, alone });
            self.words.len() - 1
        });
        self.sentence.push(*index);
    }

    fn lm_score(&mut self, index: usize) -> f32 {
        let (lm, cache) = (&self.model.lms[index], &mut self.lms[index]);
        let (mut state, end) = (cache.word(BEGIN), (cache.word(END), lm.unigram(END).score));
        let words = self.sentence.iter().map(|&word| self.words[word].alone[index]);
        words.chain([end]).map(|(next, alone)| alone + cache.join(&mut state, next)).sum()
    }
}
