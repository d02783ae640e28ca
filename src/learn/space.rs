//! The features that a tuner has met.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use crate::decode::{Feature, Weights};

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

    pub fn feature(&self, number: u32) -> Feature {
        self.features[number as usize]
    }

    pub fn weights(&self, values: &[f64]) -> Weights {
        // Most sparse weights stay 0, and without them the decoder's table fits the processor's cache.
        let set = self.features.iter().zip(values).filter(|(_, value)| **value != 0.0);
        set.map(|(&feature, &value)| (feature, value as f32)).collect()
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
