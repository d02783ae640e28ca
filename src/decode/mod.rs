//! Translates with synchronous grammars and language models.
//!
//! `parse` finds every rule that applies, as one `hypergraph`. `search` applies the language models,
//! the labels and the other features that need more than one rule, which gives a `forest` of
//! hypotheses. `kbest` reads derivations off that, best first.

mod config;
mod context;
mod derivation;
mod feature;
mod forest;
mod functions;
mod glue;
mod grammar;
mod hypergraph;
mod kbest;
mod maker;
mod parse;
mod rule;
mod search;
mod translation;
mod usage;

pub use config::{
    Config, DecoderSettings, GrammarFile, LmFile, ModelFile, MustMatch, starting_weights,
};
pub use derivation::Derivation;
pub use feature::{Feature, FeatureVector, Name, Weights};
pub use forest::{Forest, HypothesisId, Step};
pub use rule::Token;
pub use translation::Translation;
pub use usage::{Usage, UsageSummary};

use anyhow::{Result, ensure};

use crate::corpus::Source;
use crate::extract::GrammarKind;
use crate::syntax::Shape;
use crate::table::word_labels::WordLabels;
use config::GrammarFormat;
use context::Surroundings;
use glue::Glue;
use grammar::{Grammar, TableGrammar, TextGrammar};
use maker::RuleMaker;

/// The grammars and models. Any number of threads can translate with one.
pub struct Decoder {
    grammars: Vec<Box<dyn Grammar>>,
    /// That of the first table, which decides how sentences are parsed.
    kind: GrammarKind,
    maker: RuleMaker,
    settings: DecoderSettings,
    glue: Glue,
    /// The labels that a sentence may have without glue, if it may do without. None listed means any.
    roots: Option<Vec<Name>>,
    /// The labels of a copied word, each with its log probability as a feature.
    unknown_labels: Vec<(Name, (Feature, f32))>,
}

/// The shape of the source trees that a system reads, if it reads any.
pub fn tree_shape(kind: GrammarKind, has_selection: bool) -> Option<Shape> {
    if kind.is_dependency() {
        Some(Shape::Dependencies)
    } else {
        has_selection.then_some(Shape::Phrases)
    }
}

impl Decoder {
    /// `memory` bounds what is kept of the tables' rules.
    pub fn load(config: &Config, memory: usize) -> Result<Self> {
        config.check()?;
        let (memory, settings) = (memory / config.grammar.len(), config.decoder.clone());
        let open = |file: &GrammarFile| {
            (file.format == GrammarFormat::Table).then(|| TableGrammar::open(&file.path, memory))
        };
        let tables =
            config.grammar.iter().map(|file| open(file).transpose()).collect::<Result<Vec<_>>>()?;
        let first = tables.iter().flatten().next();
        let kind = first.map_or(GrammarKind::Hiero, TableGrammar::kind);
        ensure!(
            tables
                .iter()
                .flatten()
                .all(|table| table.kind().is_dependency() == kind.is_dependency()),
            "a dependency table and a table of another kind cannot be combined; drop one"
        );
        let maker = RuleMaker::new(config, kind)?;
        let labels =
            first.filter(|_| maker.must_match != MustMatch::None).map(TableGrammar::word_labels);
        let WordLabels { roots, unknown } = labels.transpose()?.unwrap_or_default();
        let roots = (kind.is_dependency() || !roots.is_empty())
            .then(|| roots.iter().map(Name::of).collect());
        let probability = |share: f64| (Feature::plain("p_e_given_f"), share.ln() as f32);
        let stand_ins: Vec<_> = unknown.iter().map(|label| Name::of(&label.0)).collect();
        let unknown_labels = unknown
            .into_iter()
            .map(|(label, share)| (Name::of(label), probability(share)))
            .collect();
        let read = |(table, file): (Option<TableGrammar>, _)| -> Result<Box<dyn Grammar>> {
            Ok(if let Some(table) = table {
                Box::new(table)
            } else {
                Box::new(TextGrammar::read(file, &maker, &stand_ins, memory)?)
            })
        };
        let grammars = tables.into_iter().zip(&config.grammar).map(read).collect::<Result<_>>()?;
        let glue = Glue::new(&maker, roots.as_deref(), settings.inversion.unwrap_or(true));
        let decoder = Self { grammars, kind, maker, settings, glue, roots, unknown_labels };
        decoder.warn_of_unused_weights(config);
        Ok(decoder)
    }

    pub fn tree_shape(&self) -> Option<Shape> {
        tree_shape(self.kind, self.maker.selector.is_some())
    }

    fn warn_of_unused_weights(&self, config: &Config) {
        let known: Vec<_> = self.dense_features().iter().map(Feature::to_string).collect();
        for name in
            config.weights.keys().filter(|name| !name.contains(':') && !known.contains(name))
        {
            let distance = |known: &&String| strsim::damerau_levenshtein(name, known);
            let hint = match known.iter().min_by_key(distance).filter(|it| distance(it) <= 2) {
                Some(nearest) => format!("did you mean {nearest}?"),
                None => format!("the features are {}", known.join(", ")),
            };
            crate::support::progress::warn(format_args!(
                "nothing has the feature {name}, so its weight is unused; {hint}"
            ));
        }
    }

    pub fn set_weights(&mut self, weights: Weights) {
        self.maker.weights = weights;
        self.glue = Glue::new(&self.maker, self.roots.as_deref(), self.glue.btg.len() > 1);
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

    /// Searches one sentence, which must have a word. Other `weights` than the decoder's own do not
    /// change which rules each source side keeps.
    pub fn search<'a>(
        &'a self,
        source: &'a Source,
        weights: Option<&Weights>,
    ) -> Result<Forest<'a>> {
        let words = source.words();
        let graph = parse::parse(self, source, &words)?;
        Ok(search::search(
            graph,
            Surroundings::new(&self.maker, source, &words),
            weights,
            &self.settings,
        ))
    }
}
