//! Searches a sentence with the grammars and models of a configuration.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::choose::Purpose;
use super::feature::{Feature, Weights};
use super::forest::Forest;
use super::glue::{Glue, GlueGrammar, OwnGlue};
use super::grammar::{CompiledGrammar, Grammar};
use super::model::Model;
use super::name::Name;
use super::parse::{Setup, parse};
use super::rule::RuleSet;
use super::search::{Pruning, search};
use super::sentence_scorer::SentenceScorer;
use super::settings::DecoderSettings;
use super::target::Target;
use super::unknown::UnknownLabel;
use super::{Derivation, force, mbr, unary};
use crate::corpus::{Source, excerpt};
use crate::extract::GrammarKind;
use crate::prepare::Finisher;
use crate::support::budget::Budget;
use crate::support::machine::Decoding;
use crate::support::progress;
use crate::syntax::{Shape, entities};

/// The grammars and models. Any number of threads can translate with one.
pub struct Decoder {
    pub(super) grammars: Vec<Box<dyn Grammar>>,
    /// The kind of the first table, which decides how sentences are parsed.
    pub(super) kind: GrammarKind,
    pub(super) model: Model,
    pub(super) settings: DecoderSettings,
    pub(super) own_glue: Option<OwnGlue>,
    pub(super) joins: Joins,
    /// The labels with which one span may be the whole sentence, without glue. An empty list allows
    /// any label, and `None` means that every sentence is glued.
    pub(super) roots: Option<Vec<Name>>,
    pub(super) unknown_labels: Vec<UnknownLabel>,
    /// The labels that a text rule with the root `X` gets instead.
    pub(super) labels_for_x: Vec<Name>,
    /// The dense features that lattices and sentences' own grammars may bring.
    pub(super) input_features: Vec<Feature>,
    /// Present if the system gives raw text.
    pub(super) finisher: Option<Finisher>,
    /// Whether it gives text as Moses escapes it.
    pub(super) is_escaped: bool,
    /// That of the whole process, if the process is ours and not a library user's.
    pub(super) budget: Option<Budget>,
    /// Present if that is large. It comes last, so that it is dropped after all the rules.
    pub(super) _decoding: Option<Decoding>,
}

/// The rules without words, which every sentence may use. They are scored with the model's weights.
pub(super) struct Joins {
    glue: Glue,
    own_glue: Option<GlueGrammar>,
    pub unary: Vec<Arc<RuleSet>>,
}

impl Joins {
    pub fn new(
        model: &Model,
        grammars: &[Box<dyn Grammar>],
        (own_glue, roots): (Option<&OwnGlue>, Option<&[Name]>),
        settings: &DecoderSettings,
    ) -> Result<Self> {
        Ok(Self {
            glue: Glue::new(model, roots, settings.allows_inversion()),
            own_glue: own_glue.map(|own| own.build(model)),
            unary: unary::layers(&Vec::from_iter(grammars.iter().map(Box::as_ref)), model)?,
        })
    }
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
    pub fn kind(&self) -> GrammarKind {
        self.kind
    }

    /// A translation's tokens as the system writes them: cased and detokenised, if it takes raw text.
    pub fn text_of(&self, tokens: String) -> String {
        match &self.finisher {
            Some(finisher) => finisher.finish(&tokens),
            None if self.is_escaped => entities::escaped(&tokens),
            None => tokens,
        }
    }

    /// Visits each feature of each rule of the text grammars, with its value.
    pub fn for_each_text_value(&self, mut visit: impl FnMut(Feature, f32)) -> Result<()> {
        self.grammars.iter().try_for_each(|grammar| grammar.for_each_text_value(&mut visit))
    }

    /// Fails if a file has been overwritten since it was opened, or was found to be damaged by a
    /// query that could not say so.
    pub fn check(&self) -> Result<()> {
        self.model.check()?;
        self.grammars.iter().try_for_each(|grammar| grammar.check())
    }

    pub fn tree_shape(&self) -> Option<Shape> {
        tree_shape(self.kind, self.model.selector.is_some())
    }

    /// Replaces the weights. If `shortlisting` is given, and is what it was, the rules that have been read are
    /// ranked again. Otherwise they are dropped.
    pub fn set_weights(
        &mut self,
        weights: Weights,
        shortlisting: Option<Weights>,
        threads: usize,
    ) -> Result<()> {
        let keeps_rules = shortlisting.is_some() && shortlisting == self.model.shortlisting;
        (self.model.weights, self.model.shortlisting) = (weights, shortlisting);
        let model = &self.model;
        let rank = |set: &mut Arc<RuleSet>| {
            Arc::get_mut(set).map(|set| set.rank(model, model.rule_limit)).is_some()
        };
        for cache in self.grammars.iter().map(|grammar| grammar.chosen()) {
            if keeps_rules { cache.retain_mut(threads, rank)? } else { cache.clear() }
        }
        let glue = (self.own_glue.as_ref(), self.roots.as_deref());
        self.joins = Joins::new(&self.model, &self.grammars, glue, &self.settings)?;
        Ok(())
    }

    /// The features that every n-best line shows, and that MERT tunes.
    pub fn dense_features(&self) -> Vec<Feature> {
        let mut all = self.model.dense_features();
        all.extend(self.grammars.iter().flat_map(|grammar| grammar.features()));
        all.extend(self.own_glue.iter().flat_map(OwnGlue::features));
        all.extend(&self.input_features);
        let mut seen = hashbrown::HashSet::new();
        all.retain(|&feature| seen.insert(feature));
        all
    }

    /// The unit of the settings that are differences of score.
    pub fn score_of_one_nat(&self) -> f32 {
        self.model.score_of_one_nat(&self.model.weights).unwrap_or(1.0)
    }

    /// Searches one sentence, which must have a word.
    ///
    /// `weights`, if given, replace the decoder's own in this search. The decoder's own still
    /// decide which rules each source side keeps.
    pub fn search<'a>(
        &'a self,
        source: &'a Source,
        weights: Option<&'a Weights>,
    ) -> Result<Forest<'a>> {
        self.try_search(source, weights)?.with_context(|| {
            format!("no derivation gives the target of \"{}\"", excerpt(&source.line))
        })
    }

    /// The same, but gives `None` if the sentence's forced target has no derivation.
    pub fn try_search<'a>(
        &'a self,
        source: &'a Source,
        weights: Option<&'a Weights>,
    ) -> Result<Option<Forest<'a>>> {
        let Self { kind, model, settings, joins, unknown_labels, .. } = self;
        self.check()?;
        let open = |path: &std::path::PathBuf| {
            CompiledGrammar::of_sentence(path, model, &self.labels_for_x)
        };
        let own = source.steering.grammars.iter().map(open).collect::<Result<Vec<_>>>()?;
        let mut grammars = Vec::from_iter(self.grammars.iter().map(Box::as_ref));
        grammars.extend(own.iter().map(|grammar| grammar as &dyn Grammar));
        let unary =
            if own.is_empty() { joins.unary.clone() } else { unary::layers(&grammars, model)? };
        ensure!(
            unary.is_empty() || !kind.is_dependency(),
            "{kind} has no use for a unary rule; remove it"
        );
        let target = source
            .steering
            .target
            .as_ref()
            .map(|it| Target::new(&it.tokens, self.finisher.is_some()));
        let setup = Setup {
            grammars: &grammars,
            kind: *kind,
            purpose: Purpose { model, target: target.as_ref() },
            settings,
            glue: &joins.glue,
            own_glue: joins.own_glue.as_ref(),
            unary: &unary,
            is_last_resort: false,
            unknown_labels,
            budget: self.budget.as_ref(),
        };
        let mut forest = self.search_with(setup, source, weights)?;
        if forest.is_none() && target.is_none() {
            progress::warn(format_args!(
                "the grammar has no derivation of \"{}\", so the built-in glue joins its parts, and unknown words are copied",
                excerpt(&source.line)
            ));
            forest = self.search_with(
                Setup { own_glue: None, is_last_resort: true, ..setup },
                source,
                weights,
            )?;
        }
        self.check()?;
        ensure!(
            forest.is_some() || target.is_some(),
            "the scores of \"{}\" are not numbers; make the models again",
            excerpt(&source.line)
        );
        Ok(forest)
    }

    fn search_with<'a>(
        &'a self,
        setup: Setup,
        source: &'a Source,
        weights: Option<&'a Weights>,
    ) -> Result<Option<Forest<'a>>> {
        let (model, words) = (&self.model, source.words());
        let scorer = SentenceScorer::new(model, weights.unwrap_or(&model.weights), source, &words);
        let graph = parse(setup, source, &words)?;
        setup.enforce_budget();
        let (graph, pruning) = match setup.purpose.target {
            Some(target) => {
                (graph.and_then(|graph| force::intersect(&graph, target)), Pruning::NONE)
            }
            None => {
                let unit = model.score_of_one_nat(scorer.weights);
                let beam = unit.map_or(f32::INFINITY, |unit| self.settings.beam as f32 * unit);
                let (pop_limit, focuses) =
                    (self.settings.pop_limit.get(), self.kind.has_adjacent_gaps());
                (graph, Pruning { pop_limit, beam, focuses })
            }
        };
        graph.map_or(Ok(None), |graph| search(graph, scorer, weights.is_some(), pruning))
    }

    /// Up to `k` derivations with their scores, in the order that the system prefers them.
    pub fn choose<'a>(&self, forest: &'a Forest, k: usize) -> Vec<(f32, Derivation<'a>)> {
        let Some(voters) = self.settings.mbr.map(usize::from) else { return forest.best(k) };
        let best = forest.best(k.max(voters));
        let names =
            Vec::from_iter(best.iter().take(voters).map(|(score, it)| (*score, it.names())));
        let gains = mbr::expected_gains(&names, self.score_of_one_nat()).into_iter();
        let mut ranked = Vec::from_iter(gains.chain(std::iter::repeat(f32::MIN)).zip(best));
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        ranked.into_iter().take(k).map(|(_, it)| it).collect()
    }
}
