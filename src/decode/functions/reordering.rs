//! The log probability of a BTG rule's order, given the outer words of its two blocks.

use std::cell::RefCell;

use hashbrown::HashMap;

use super::{Filler, Fired, Function, FunctionSpec, GapScorer, Reads};
use crate::classify::Reordering;
use crate::corpus::Side;
use crate::decode::rule::Rule;
use crate::decode::{Feature, Name};

pub const SPEC: FunctionSpec = FunctionSpec {
    sparse: &[],
    open: |config| {
        let model = config.reordering.as_ref().map(|file| Reordering::open(&file.path));
        Ok(model.transpose()?.map(|model| Box::new(model) as _))
    },
};

const NAME: &str = "reordering";

impl Function for Reordering {
    fn dense_features(&self) -> Vec<Feature> {
        vec![Feature::plain(NAME)]
    }

    fn of_gaps<'a>(&'a self, sentence: &[&str]) -> Option<Box<dyn GapScorer + 'a>> {
        Some(Box::new(Scorer {
            model: self,
            feature: Feature::plain(NAME),
            source_weights: sentence.iter().map(|word| self.weights(Side::Source, word)).collect(),
            target_weights: RefCell::default(),
        }))
    }
}

struct Scorer<'a> {
    model: &'a Reordering,
    feature: Feature,
    /// Of the source words, and of the target words met so far.
    source_weights: Vec<[f32; 4]>,
    target_weights: RefCell<HashMap<Name, [f32; 4]>>,
}

impl Scorer<'_> {
    fn block_score(&self, block: usize, Filler { marks, span }: &Filler) -> f32 {
        let mut known = self.target_weights.borrow_mut();
        let mut target = |word: Name| {
            *known.entry(word).or_insert_with(|| self.model.weights(Side::Target, &word.text()))
        };
        let (first, last) = (2 * block, 2 * block + 1);
        self.source_weights[span.start][first]
            + self.source_weights[span.end - 1][last]
            + marks
                .outer_words
                .map_or(0.0, |outer| target(outer[0])[first] + target(outer[1])[last])
    }
}

impl GapScorer for Scorer<'_> {
    fn reads(&self) -> Reads {
        Reads::OuterWords
    }

    fn score(&self, rule: Rule, fillers: &[Filler], fired: &mut Fired) {
        if let (Some(is_inverted), [left, right]) = (rule.set.inverts, fillers) {
            let score = self.model.bias() + self.block_score(0, left) + self.block_score(1, right);
            fired.push((self.feature, Reordering::log_probability(score, is_inverted)));
        }
    }
}
