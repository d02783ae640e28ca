//! Translations as the tuners see them: numbered features, and BLEU statistics.
//!
//! The *pool* is the union of every iteration's n-best lists. Batch MIRA and MERT optimise on it.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::bleu::Statistics;
use super::tuning_set::Sentence;
use crate::decode::{Derivation, Feature, Weights};
use crate::support::argmax::argmax;

/// Numbers the features, so that weights can be an array. They are numbered as they are met, which
/// is in the same order in every run.
#[derive(Default, Serialize, Deserialize)]
pub struct FeatureSpace {
    names: Vec<String>,
    #[serde(skip)]
    features: Vec<Feature>,
    #[serde(skip)]
    numbers: HashMap<Feature, u32>,
}

impl FeatureSpace {
    pub fn len(&self) -> usize {
        self.features.len()
    }

    /// Only the names are saved, so this must be called after reading a space from a file.
    pub fn restore(&mut self) -> Result<()> {
        std::mem::take(&mut self.names)
            .iter()
            .try_for_each(|name| Feature::parse(name).map(|f| _ = self.number(f)))
    }

    pub fn number(&mut self, feature: Feature) -> u32 {
        *self.numbers.entry(feature).or_insert_with(|| {
            self.names.push(feature.to_string());
            self.features.push(feature);
            self.features.len() as u32 - 1
        })
    }

    pub fn candidate(&mut self, Judged { features, statistics, .. }: Judged) -> Candidate {
        Candidate {
            features: features
                .into_iter()
                .map(|(feature, value)| (self.number(feature), value))
                .collect(),
            statistics,
        }
    }

    pub fn feature(&self, number: u32) -> Feature {
        self.features[number as usize]
    }

    pub fn weights(&self, values: &[f64]) -> Weights {
        self.features.iter().zip(values).map(|(&feature, &value)| (feature, value as f32)).collect()
    }

    /// The weights by name, for a configuration file. Sparse features of weight 0 are left out.
    pub fn named(&self, values: &[f64]) -> BTreeMap<String, f64> {
        let all = self.names.iter().zip(&self.features).zip(values);
        // The decoder keeps weights as `f32`, so any more digits would be noise.
        let short = |value: f64| (value as f32).to_string().parse().expect("it was just a number");
        all.filter(|((_, f), value)| !f.is_sparse() || **value != 0.0)
            .map(|((name, _), &value)| (name.clone(), short(value)))
            .collect()
    }
}

/// A derivation that has been compared with its references.
pub struct Judged {
    features: Vec<(Feature, f32)>,
    pub statistics: Statistics,
    /// A hash of its words and its features' values, by which the pool spots a repeat.
    identity: u128,
}

impl Judged {
    pub fn new(derivation: &Derivation, sentence: &Sentence) -> Self {
        let (words, mut hasher) = (derivation.words(), Xxh3::new());
        let features = derivation.features(&words).values;
        hasher.update(words.join(" ").as_bytes());
        features.iter().for_each(|(_, value)| hasher.update(&value.to_le_bytes()));
        Self { features, statistics: sentence.compare(&words), identity: hasher.digest128() }
    }
}

/// A translation, with its features numbered by a [`FeatureSpace`].
#[derive(Serialize, Deserialize)]
pub struct Candidate {
    pub features: Vec<(u32, f32)>,
    pub statistics: Statistics,
}

impl Candidate {
    #[inline]
    pub fn score(&self, weights: &[f64]) -> f64 {
        self.features
            .iter()
            .map(|&(feature, value)| weights[feature as usize] * f64::from(value))
            .sum()
    }
}

/// Every distinct translation of each sentence that any iteration has found.
#[derive(Default, Serialize, Deserialize)]
pub struct Pool {
    pub sentences: Vec<Vec<Candidate>>,
    /// For each sentence, the identities of its candidates.
    seen: Vec<BTreeSet<u128>>,
}

impl Pool {
    /// Adds translations of a sentence, and returns how many were new. The first time round, the
    /// sentences must come in order.
    pub fn add(
        &mut self,
        sentence: usize,
        translations: Vec<Judged>,
        space: &mut FeatureSpace,
    ) -> usize {
        if sentence == self.sentences.len() {
            self.sentences.push(Vec::new());
            self.seen.push(BTreeSet::new());
        }
        let before = self.sentences[sentence].len();
        let new =
            translations.into_iter().filter(|judged| self.seen[sentence].insert(judged.identity));
        self.sentences[sentence].extend(new.map(|judged| space.candidate(judged)));
        self.sentences[sentence].len() - before
    }

    /// The BLEU of the translations that these weights would choose.
    pub fn bleu(&self, weights: &[f64]) -> f64 {
        self.sentences
            .iter()
            .filter_map(|all| Some(argmax(all, |c| c.score(weights))?.statistics))
            .sum::<Statistics>()
            .bleu()
    }

    #[cfg(test)]
    pub fn of(sentences: Vec<Vec<Candidate>>) -> Self {
        Self { sentences, seen: Vec::new() }
    }
}
