//! Translates with synchronous grammars and language models.
//!
//! `parse` finds every rule that applies, as one `hypergraph`. `cube` searches it with the language
//! models and the other features that need more than one rule, which gives a forest of hypotheses.
//! `kbest` reads derivations off that, best first.

mod config;
mod cube;
mod derivation;
mod feature;
mod grammar;
mod hypergraph;
mod kbest;
mod parse;
mod rule;
mod translation;
mod usage;

pub use config::{Config, DecoderSettings, GrammarFile, LmFile, starting_weights};
pub use cube::{Forest, HypothesisId, Step};
pub use derivation::Derivation;
pub use feature::{Feature, FeatureVector, Name, Weights};
pub use rule::Token;
pub use translation::{MAX_PIECE, Translation};
pub use usage::{Usage, UsageSummary};

use anyhow::Result;

use crate::lm::Model;
use grammar::Grammar;
use rule::RuleMaker;

/// The grammars and models. Any number of threads can translate with one.
pub struct Decoder {
    grammars: Vec<Box<dyn Grammar>>,
    maker: RuleMaker,
    settings: DecoderSettings,
}

impl Decoder {
    /// `memory` bounds what is kept of the tables' rules.
    pub fn load(config: &Config, memory: usize) -> Result<Self> {
        config.check()?;
        let lms = config.lm.iter().map(|lm| Model::open(&lm.path)).collect::<Result<_>>()?;
        let maker = RuleMaker::new(lms, &config.decoder, config.weights()?);
        let open = |file| grammar::open(file, &maker, memory / config.grammar.len());
        let grammars = config.grammar.iter().map(open).collect::<Result<_>>()?;
        let decoder = Self { grammars, maker, settings: config.decoder.clone() };
        decoder.warn_of_unused_weights(config);
        Ok(decoder)
    }

    fn warn_of_unused_weights(&self, config: &Config) {
        let known: Vec<_> = self.dense_features().iter().map(Feature::to_string).collect();
        for name in
            config.weights.keys().filter(|name| !name.contains(':') && !known.contains(name))
        {
            let nearest = known.iter().min_by_key(|known| strsim::damerau_levenshtein(name, known));
            crate::progress::warn(format_args!(
                "nothing has the feature {name}, so its weight is unused; did you mean {}?",
                nearest.expect("there are always some")
            ));
        }
    }

    /// The weights that choose the best rules of each source side.
    pub fn weights(&self) -> &Weights {
        &self.maker.weights
    }

    pub fn set_weights(&mut self, weights: Weights) {
        self.maker.weights = weights;
        self.grammars.iter().for_each(|grammar| grammar.forget_choices());
    }

    /// The features that every n-best line shows, and that MERT tunes.
    pub fn dense_features(&self) -> Vec<Feature> {
        let mut features = self.maker.dense_features();
        for feature in self.grammars.iter().flat_map(|grammar| grammar.features()) {
            if !features.contains(&feature) {
                features.push(feature);
            }
        }
        features
    }

    /// Searches one sentence, which must have a word.
    pub fn search(&self, words: &[&str], weights: &Weights) -> Result<Forest<'_>> {
        let graph =
            parse::parse(words, &self.grammars, &self.maker, self.settings.distortion_limit)?;
        Ok(Forest::grow(graph, &self.maker, weights, &self.settings))
    }
}
