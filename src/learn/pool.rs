//! Translations as the tuners see them: numbered features, and BLEU statistics.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::bleu::Statistics;
use super::tuning_set::Sentence;
use crate::decode::{Derivation, Feature, Weights};
use crate::support::argmax::argmax;

/// Numbers features as they are met, which is the same order in every run.
#[derive(Default, Serialize, Deserialize)]
pub struct Space {
    names: Vec<String>,
    #[serde(skip)]
    features: Vec<Feature>,
    #[serde(skip)]
    numbers: HashMap<Feature, u32>,
}

impl Space {
    pub fn len(&self) -> usize {
        self.features.len()
    }

    /// Makes a space usable again after it was read from a file.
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

    pub fn candidate(&mut self, Scored { features, statistics, .. }: Scored) -> Candidate {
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

    /// Sparse features with no weight are left out.
    pub fn named(&self, values: &[f64]) -> BTreeMap<String, f64> {
        let all = self.names.iter().zip(&self.features).zip(values);
        // The shortest decimal that is the same weight to the decoder.
        let short = |value: f64| (value as f32).to_string().parse().expect("it was just a number");
        all.filter(|((_, f), value)| !f.is_sparse() || **value != 0.0)
            .map(|((name, _), &value)| (name.clone(), short(value)))
            .collect()
    }
}

/// A derivation that has been compared with its references.
pub struct Scored {
    features: Vec<(Feature, f32)>,
    pub statistics: Statistics,
    /// A hash of its words and its features' values.
    identity: u128,
}

impl Scored {
    pub fn new(derivation: &Derivation, sentence: &Sentence) -> Self {
        let (words, mut hasher) = (derivation.words(), Xxh3::new());
        let features = derivation.features(&words).values;
        hasher.update(words.join(" ").as_bytes());
        features.iter().for_each(|(_, value)| hasher.update(&value.to_le_bytes()));
        Self { features, statistics: sentence.compare(&words), identity: hasher.digest128() }
    }
}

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
    seen: Vec<BTreeSet<u128>>,
}

impl Pool {
    /// Returns how many were new.
    pub fn add(&mut self, sentence: usize, translations: Vec<Scored>, space: &mut Space) -> usize {
        if sentence == self.sentences.len() {
            self.sentences.push(Vec::new());
            self.seen.push(BTreeSet::new());
        }
        let before = self.sentences[sentence].len();
        let new =
            translations.into_iter().filter(|scored| self.seen[sentence].insert(scored.identity));
        self.sentences[sentence].extend(new.map(|scored| space.candidate(scored)));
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
