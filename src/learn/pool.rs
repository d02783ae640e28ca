//! Translations as the tuners see them: numbered features, and BLEU statistics.
//!
//! The *pool* is the union of every iteration's n-best lists. Batch MIRA and MERT optimise on it.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::bleu::Statistics;
use super::tuning_set::Sentence;
use crate::decode::{Derivation, Feature, Weights};
use crate::support::argmax::argmax;

/// Numbers the features, so that weights can be an array. They are numbered as they are met, which
/// is in the same order in every run.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "Vec<Feature>", into = "Vec<Feature>")]
pub struct FeatureSpace {
    features: Vec<Feature>,
    numbers: HashMap<Feature, u32>,
}

impl From<Vec<Feature>> for FeatureSpace {
    fn from(features: Vec<Feature>) -> Self {
        Self { numbers: features.iter().copied().zip(0..).collect(), features }
    }
}

impl From<FeatureSpace> for Vec<Feature> {
    fn from(space: FeatureSpace) -> Self {
        space.features
    }
}

impl FeatureSpace {
    pub fn len(&self) -> usize {
        self.features.len()
    }

    pub fn number(&mut self, feature: Feature) -> u32 {
        *self.numbers.entry(feature).or_insert_with(|| {
            self.features.push(feature);
            self.features.len() as u32 - 1
        })
    }

    /// Gives a candidate this space's numbers, in place of positions in a list of features.
    fn adopt(&mut self, mut candidate: Candidate, features: &[Feature]) -> Candidate {
        for (number, _) in &mut candidate.features {
            *number = self.number(features[*number as usize]);
        }
        candidate
    }

    pub fn candidates(
        &mut self,
        JudgedList { features, translations }: JudgedList,
    ) -> Vec<Candidate> {
        translations.into_iter().map(|judged| self.adopt(judged.candidate, &features)).collect()
    }

    pub fn feature(&self, number: u32) -> Feature {
        self.features[number as usize]
    }

    pub fn weights(&self, values: &[f64]) -> Weights {
        self.features.iter().zip(values).map(|(&feature, &value)| (feature, value as f32)).collect()
    }

    /// The weights by name, for a configuration file. Sparse features of weight 0 are left out.
    pub fn named(&self, values: &[f64]) -> BTreeMap<String, f64> {
        let all = self.features.iter().zip(values);
        // The decoder keeps weights as `f32`, so any more digits would be noise.
        let short = |value: f64| (value as f32).to_string().parse().expect("it was just a number");
        all.filter(|(feature, value)| !feature.is_sparse() || **value != 0.0)
            .map(|(feature, &value)| (feature.to_string(), short(value)))
            .collect()
    }
}

/// Some translations of one sentence, which have been compared with its references.
#[derive(Serialize, Deserialize)]
pub struct JudgedList {
    /// Its candidates number their features by this, so that each name is sent once.
    features: Vec<Feature>,
    translations: Vec<Judged>,
}

#[derive(Serialize, Deserialize)]
struct Judged {
    candidate: Candidate,
    /// A hash of its words and its features' values, by which the pool spots a repeat.
    identity: u128,
}

impl JudgedList {
    pub fn new(derivations: &[Derivation], sentence: &Sentence) -> Self {
        let mut space = FeatureSpace::default();
        let judge = |derivation: &Derivation| {
            let (words, mut hasher) = (derivation.words(), Xxh3::new());
            let (values, text) = (derivation.features(&words).values, words.join(" "));
            hasher.update(text.as_bytes());
            values.iter().for_each(|(_, value)| hasher.update(&value.to_le_bytes()));
            let features =
                values.into_iter().map(|(it, value)| (space.number(it), value)).collect();
            let candidate = Candidate { features, statistics: sentence.references.compare(&text) };
            Judged { candidate, identity: hasher.digest128() }
        };
        let translations = derivations.iter().map(judge).collect();
        Self { features: space.features, translations }
    }

    /// Those of the first translation.
    pub fn statistics(&self) -> Statistics {
        self.translations[0].candidate.statistics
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
        JudgedList { features, translations }: JudgedList,
        space: &mut FeatureSpace,
    ) -> usize {
        if sentence == self.sentences.len() {
            self.sentences.push(Vec::new());
            self.seen.push(BTreeSet::new());
        }
        let before = self.sentences[sentence].len();
        let new =
            translations.into_iter().filter(|judged| self.seen[sentence].insert(judged.identity));
        self.sentences[sentence].extend(new.map(|judged| space.adopt(judged.candidate, &features)));
        self.sentences[sentence].len() - before
    }

    /// Those of the translations that these weights would choose.
    pub fn statistics(&self, weights: &[f64]) -> Statistics {
        let chosen = self.sentences.iter().filter_map(|all| argmax(all, |it| it.score(weights)));
        chosen.map(|candidate| candidate.statistics).sum()
    }

    /// A pool that is only to be searched, and not added to.
    pub fn of(sentences: Vec<Vec<Candidate>>) -> Self {
        Self { sentences, seen: Vec::new() }
    }
}
