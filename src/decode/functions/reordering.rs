//! The log probability that two blocks keep or swap their order, given their outer words.
//!
//! The blocks are the two fillers of a BTG rule.

use std::cell::RefCell;

use anyhow::Result;
use hashbrown::HashMap;

use super::{FeatureFunction, FeatureValues, Filler, GapScorer, StatefulFeature, numbered};
use crate::classify::Reordering;
use crate::corpus::Side;
use crate::decode::config::Config;
use crate::decode::feature::Feature;
use crate::decode::name::Name;
use crate::decode::rule::{Rule, Token};

pub fn open(config: &Config) -> Result<Option<Box<dyn FeatureFunction>>> {
    let Some(file) = &config.reordering else { return Ok(None) };
    Ok(Some(Box::new(Reordering::open(&file.path)?)))
}

const NAME: &str = "reordering";

impl FeatureFunction for Reordering {
    fn dense_features(&self) -> Vec<Feature> {
        vec![Feature::plain(NAME)]
    }

    fn gap_scorer<'a>(&'a self, sentence: &[&str]) -> Option<Box<dyn GapScorer + 'a>> {
        Some(numbered(BlockScorer {
            model: self,
            feature: Feature::plain(NAME),
            source_weights: sentence.iter().map(|word| self.weights(Side::Source, word)).collect(),
            target_weights: RefCell::default(),
        }))
    }
}

/// A translation's first and last word, if it has any.
type OuterWords = Option<[Name; 2]>;

struct BlockScorer<'a> {
    model: &'a Reordering,
    feature: Feature,
    /// The result of [`Reordering::weights`] for each word of the sentence.
    source_weights: Vec<[f32; 4]>,
    /// The same for each target word that has been met.
    target_weights: RefCell<HashMap<Name, [f32; 4]>>,
}

impl BlockScorer<'_> {
    /// The sum of the weights of a block's outer words. `block` is 0 for the left, and 1 for the
    /// right.
    fn block_score(&self, block: usize, Filler { state, span }: &Filler<&OuterWords>) -> f32 {
        let mut known = self.target_weights.borrow_mut();
        let mut target = |word: Name| {
            *known.entry(word).or_insert_with(|| self.model.weights(Side::Target, &word.text()))
        };
        let (first, last) = (2 * block, 2 * block + 1);
        self.source_weights[span.start][first]
            + self.source_weights[span.end - 1][last]
            + state.map_or(0.0, |outer| target(outer[0])[first] + target(outer[1])[last])
    }
}

impl StatefulFeature for BlockScorer<'_> {
    type State = OuterWords;

    fn state(&self, rule: Rule, fillers: &[Filler<&OuterWords>]) -> OuterWords {
        let of_token = |token: &Token| match *token {
            Token::Word(word) => Some([word; 2]),
            Token::Gap(gap) => *fillers[gap as usize].state,
        };
        let [first, _] = rule.target().iter().find_map(of_token)?;
        let [_, last] = rule.target().iter().rev().find_map(of_token)?;
        Some([first, last])
    }

    fn score(&self, rule: Rule, fillers: &[Filler<&OuterWords>], features: &mut FeatureValues) {
        if let (Some(is_inverted), [left, right]) = (rule.set.is_inverted, fillers) {
            let score = self.model.bias() + self.block_score(0, left) + self.block_score(1, right);
            features.push((self.feature, Reordering::log_probability(score, is_inverted)));
        }
    }
}
