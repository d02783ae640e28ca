//! For each language model that asks for it, the number of target words that it lacks.

use anyhow::Result;

use super::{FeatureFunction, FeatureValues};
use crate::decode::config::Config;
use crate::decode::draft::Draft;
use crate::decode::feature::Feature;
use crate::decode::rule::Token;
use crate::lm;

pub fn open(config: &Config) -> Result<Option<Box<dyn FeatureFunction>>> {
    let counted = config.lm.iter().enumerate().filter(|(_, file)| file.oov_feature);
    let features =
        Vec::from_iter(counted.map(|(at, _)| (at, Feature::plain(&format!("lm{at}_oov")))));
    Ok((!features.is_empty()).then(|| Box::new(Oov(features)) as _))
}

/// The index of each model, with its feature.
struct Oov(Vec<(usize, Feature)>);

impl FeatureFunction for Oov {
    fn dense_features(&self) -> Vec<Feature> {
        self.0.iter().map(|&(_, feature)| feature).collect()
    }

    fn score_rule(&self, _: &[Option<&str>], rule: &Draft, features: &mut FeatureValues) {
        for token in &rule.target {
            let Token::Word(word) = token else { continue };
            let lacking = self.0.iter().filter(|(at, _)| lm::Model::is_unknown(word.lm_ids[*at]));
            features.extend(lacking.map(|&(_, feature)| (feature, 1.0)));
        }
    }
}
