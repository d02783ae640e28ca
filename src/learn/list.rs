//! Translations as the tuners see them: numbered features and BLEU statistics, packed into bytes.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::bleu::{ORDER, Statistics};
use super::space::FeatureSpace;
use super::tuning_set::Sentence;
use crate::decode::{Decoder, Derivation, Feature, FeatureVector, FeaturesReader, Forest};
use crate::support::bytes::Unpacker;

const STATISTICS: usize = 2 * ORDER + 1;

/// A translation, read in place from a packed list.
#[derive(Clone, Copy)]
pub struct Candidate<'a> {
    /// A hash of its words and its features' values, by which the pool spots a repeat.
    pub identity: u128,
    /// They count words, so an `f32` holds each exactly.
    statistics: &'a [[u8; 4]],
    /// Each is a number and a value.
    features: &'a [[[u8; 4]; 2]],
}

impl<'a> Candidate<'a> {
    pub fn pack(
        identity: u128,
        statistics: Statistics,
        features: &[(u32, f32)],
        out: &mut Vec<u8>,
    ) {
        let Statistics { matches, ngrams, reference_length } = statistics;
        out.extend(identity.to_le_bytes());
        let counts = matches.into_iter().chain(ngrams).chain([reference_length]);
        out.extend(counts.flat_map(|count| (count as f32).to_le_bytes()));
        out.extend((features.len() as u32).to_le_bytes());
        for (number, value) in features {
            out.extend_from_slice([number.to_le_bytes(), value.to_le_bytes()].as_flattened());
        }
    }

    pub fn unpack_all(list: &'a [u8]) -> impl Iterator<Item = Self> {
        let mut rest = Unpacker(list);
        std::iter::from_fn(move || {
            (!rest.is_empty()).then(|| {
                let identity = u128::from_le_bytes(rest.array());
                let statistics = rest.take(4 * STATISTICS).as_chunks().0;
                let count = u32::from_le_bytes(rest.array()) as usize;
                Self {
                    identity,
                    statistics,
                    features: rest.take(8 * count).as_chunks().0.as_chunks().0,
                }
            })
        })
    }

    #[inline]
    pub fn statistics(&self) -> Statistics {
        let count = |index: usize| f64::from(f32::from_le_bytes(self.statistics[index]));
        Statistics {
            matches: std::array::from_fn(count),
            ngrams: std::array::from_fn(|order| count(ORDER + order)),
            reference_length: count(2 * ORDER),
        }
    }

    #[inline]
    pub fn features(&self) -> impl Iterator<Item = (u32, f32)> {
        self.features
            .iter()
            .map(|&[number, value]| (u32::from_le_bytes(number), f32::from_le_bytes(value)))
    }

    #[inline]
    pub fn score(&self, weights: &[f64]) -> f64 {
        self.features().map(|(feature, value)| weights[feature as usize] * f64::from(value)).sum()
    }
}

/// Some translations of one sentence, fresh from a decoder.
#[derive(Serialize, Deserialize)]
pub struct JudgedList {
    /// Its candidates number their features by this, so that each name is sent once.
    features: Vec<Feature>,
    #[serde(with = "serde_bytes")]
    candidates: Vec<u8>,
}

impl JudgedList {
    /// Compares each derivation with the sentence's references.
    pub fn new(
        forest: &Forest,
        derivations: &[Derivation],
        sentence: &Sentence,
        decoder: &Decoder,
    ) -> Self {
        let (mut space, mut candidates) = (FeatureSpace::default(), Vec::new());
        let (mut reader, mut identity) = (FeaturesReader::new(forest), Vec::new());
        for derivation in derivations {
            let (words, FeatureVector { values, .. }) = reader.read(derivation);
            let text = words.join(" ");
            text.as_bytes().clone_into(&mut identity);
            identity.extend(values.iter().flat_map(|(_, value)| value.to_le_bytes()));
            let features: Vec<_> =
                values.iter().map(|&(it, value)| (space.number(it), value)).collect();
            let statistics = match &sentence.raw_references {
                Some((tokenise, raw)) => raw.compare(&tokenise.apply(&decoder.text_of(text))),
                None => sentence.references.compare(&text),
            };
            Candidate::pack(xxh3_128(&identity), statistics, &features, &mut candidates);
        }
        Self { features: space.into(), candidates }
    }

    /// Those of the first translation.
    pub fn statistics(&self) -> Statistics {
        Candidate::unpack_all(&self.candidates)
            .next()
            .expect("a sentence has a translation")
            .statistics()
    }

    /// Packs the candidates whose identity `is_wanted`, with their features numbered by `space`.
    pub fn renumber(
        &self,
        space: &mut FeatureSpace,
        mut is_wanted: impl FnMut(u128) -> bool,
    ) -> Vec<u8> {
        let (mut list, mut features) = (Vec::new(), Vec::new());
        for candidate in Candidate::unpack_all(&self.candidates).filter(|it| is_wanted(it.identity))
        {
            features.clear();
            let renumber =
                |(old, value): (u32, f32)| (space.number(self.features[old as usize]), value);
            features.extend(candidate.features().map(renumber));
            Candidate::pack(candidate.identity, candidate.statistics(), &features, &mut list);
        }
        list
    }
}
