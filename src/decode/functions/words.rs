//! A feature for each linked pair of words, and for each inserted target word.

use anyhow::Result;

use super::{FeatureFunction, FeatureValues};
use crate::decode::config::Config;
use crate::decode::draft::Draft;
use crate::decode::feature::Template;
use crate::decode::name::Name;
use crate::decode::rule::Token;

pub fn open(config: &Config) -> Result<Option<Box<dyn FeatureFunction>>> {
    let [pair, insert] = ["pair", "insert"].map(Template::named);
    Ok(config.decoder.word_features.then(|| Box::new(Words { pair, insert }) as _))
}

struct Words {
    pair: Template,
    insert: Template,
}

impl FeatureFunction for Words {
    fn score_rule(&self, source: &[Option<&str>], rule: &Draft, features: &mut FeatureValues) {
        for (position, token) in rule.target.iter().enumerate() {
            let Token::Word(word) = *token else { continue };
            let before = features.len();
            let linked = rule.links.iter().filter(|link| usize::from(link.target) == position);
            let sources = linked.filter_map(|link| source[usize::from(link.source)]);
            features
                .extend(sources.map(|source| (self.pair.of([Name::of(source), word.name]), 1.0)));
            if features.len() == before {
                features.push((self.insert.of([word.name]), 1.0));
            }
        }
    }
}
