//! Loads the grammars and models of a configuration, and searches a sentence with them.

use anyhow::{Result, ensure};

use super::config::{Config, DecoderSettings, GrammarFile, GrammarFormat, MustMatch};
use super::feature::{Feature, Weights};
use super::forest::Forest;
use super::glue::Glue;
use super::grammar::{Grammar, TableGrammar, TextGrammar};
use super::model::Model;
use super::name::Name;
use super::parse::{Setup, parse};
use super::search::search;
use super::sentence_scorer::SentenceScorer;
use super::unknown::UnknownLabel;
use super::{Derivation, mbr};
use crate::corpus::Source;
use crate::extract::GrammarKind;
use crate::prepare::Finisher;
use crate::support::budget::Budget;
use crate::syntax::Shape;
use crate::table::word_labels::WordLabels;

/// The grammars and models. Any number of threads can translate with one.
pub struct Decoder {
    grammars: Vec<Box<dyn Grammar>>,
    /// The kind of the first table, which decides how sentences are parsed.
    kind: GrammarKind,
    model: Model,
    settings: DecoderSettings,
    glue: Glue,
    /// The labels with which one span may be the whole sentence, without glue. An empty list allows
    /// any label, and `None` means that every sentence is glued.
    roots: Option<Vec<Name>>,
    unknown_labels: Vec<UnknownLabel>,
    /// Present if the system gives raw text.
    finisher: Option<Finisher>,
    /// That of the whole process, if the process is ours and not a library user's.
    budget: Option<Budget>,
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
    /// `memory` bounds the whole process: the caches of rules get what everything else leaves.
    pub fn load_within(config: &Config, memory: usize) -> Result<Self> {
        let budget = Budget::new(memory);
        let decoder = Self::load(config, budget.target())?;
        Ok(Self { budget: Some(budget), ..decoder })
    }

    /// `memory` bounds the caches of rules, which the grammars share equally.
    pub fn load(config: &Config, memory: usize) -> Result<Self> {
        config.check()?;
        let memory = memory / config.grammar.len();
        // Tables are opened first, since the model depends on their kind, and text grammars on it.
        let tables = open_tables(&config.grammar, memory)?;
        let kind = common_kind(&tables)?;
        let model = Model::open(config, kind)?;

        let WordLabels { roots, unknown } = match tables.iter().flatten().next() {
            Some(first) if model.must_match != MustMatch::None => first.word_labels()?,
            _ => WordLabels::default(),
        };
        let roots: Option<Vec<_>> = (kind.is_dependency() || !roots.is_empty())
            .then(|| roots.iter().map(Name::of).collect());
        let unknown_labels: Vec<_> =
            unknown.iter().map(|(label, share)| UnknownLabel::new(label, *share)).collect();

        let labels_for_x: Vec<_> = unknown_labels.iter().map(|unknown| unknown.label).collect();
        let mut grammars = Vec::<Box<dyn Grammar>>::new();
        for (table, file) in tables.into_iter().zip(&config.grammar) {
            grammars.push(match table {
                Some(table) => Box::new(table),
                None => {
                    let grammar = TextGrammar::read(file, &model, &labels_for_x, memory)?;
                    warn_of_ignored_labels(file, &grammar, kind, &config.decoder);
                    Box::new(grammar)
                }
            });
        }

        for lm in &model.lms {
            grammars.iter().for_each(|grammar| grammar.warn_of_escaping(lm));
        }

        let settings = config.decoder.clone();
        let glue = Glue::new(&model, roots.as_deref(), settings.allows_inversion());
        let finisher = config.prepare.as_ref().map(Finisher::new);
        let decoder = Self {
            grammars,
            kind,
            model,
            settings,
            glue,
            roots,
            unknown_labels,
            finisher,
            budget: None,
        };
        decoder.warn_of_unused_weights(config);
        Ok(decoder)
    }

    pub fn kind(&self) -> GrammarKind {
        self.kind
    }

    /// A translation's words as the system writes them: cased and detokenised, if it takes raw text.
    pub fn text_of(&self, words: &[String]) -> String {
        let tokens = words.join(" ");
        self.finisher.as_ref().map(|finisher| finisher.finish(&tokens)).unwrap_or(tokens)
    }

    /// Visits each feature of each rule of the text grammars, with its value.
    pub fn for_each_text_value(&self, mut visit: impl FnMut(Feature, f32)) {
        self.grammars.iter().for_each(|grammar| grammar.for_each_text_value(&mut visit));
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

    /// Replaces the weights, and drops every rule that was scored with the old ones.
    pub fn set_weights(&mut self, weights: Weights) {
        self.model.weights = weights;
        self.glue = Glue::new(&self.model, self.roots.as_deref(), self.settings.allows_inversion());
        self.grammars.iter().for_each(|grammar| grammar.clear_cache());
    }

    /// The features that every n-best line shows, and that MERT tunes.
    pub fn dense_features(&self) -> Vec<Feature> {
        let of_grammars = self.grammars.iter().flat_map(|grammar| grammar.features());
        let mut seen = hashbrown::HashSet::new();
        self.model
            .dense_features()
            .into_iter()
            .chain(of_grammars)
            .filter(|&it| seen.insert(it))
            .collect()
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
        let Self { grammars, kind, model, settings, glue, unknown_labels, .. } = self;
        let (kind, budget) = (*kind, self.budget.as_ref());
        let setup = Setup { grammars, kind, model, settings, glue, unknown_labels, budget };
        let words = source.words();
        self.check()?;
        let graph = parse(setup, source, &words)?;
        setup.enforce_budget();
        let scorer = SentenceScorer::new(model, weights.unwrap_or(&model.weights), source, &words);
        let forest = search(graph, scorer, weights.is_some(), settings)?;
        self.check().map(|()| forest)
    }

    /// Up to `k` derivations with their scores, in the order that the system prefers them.
    pub fn choose<'a>(&self, forest: &'a Forest, k: usize) -> Vec<(f32, Derivation<'a>)> {
        let Some(voters) = self.settings.mbr.map(usize::from) else { return forest.best(k) };
        let best = forest.best(k.max(voters));
        let names =
            Vec::from_iter(best.iter().take(voters).map(|(score, it)| (*score, it.names())));
        let unit = self.model.score_of_one_nat(&self.model.weights).unwrap_or(1.0);
        let gains = mbr::expected_gains(&names, unit).into_iter();
        let mut ranked = Vec::from_iter(gains.chain(std::iter::repeat(f32::MIN)).zip(best));
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        ranked.into_iter().take(k).map(|(_, it)| it).collect()
    }
}

/// A text grammar's own decoder matches labels. Here that must be asked for, so a user who has said
/// nothing about them is told.
fn warn_of_ignored_labels(
    file: &GrammarFile,
    grammar: &TextGrammar,
    kind: GrammarKind,
    settings: &DecoderSettings,
) {
    if settings.must_match.is_some() || settings.syntax_features == Some(true) {
        return;
    }
    let advice = |sides| {
        format!(
            "set must_match = \"{sides}\" under [decoder] to enforce them, or \"none\" to keep this"
        )
    };
    let (labels, remedy) = match grammar.labelled_sides() {
        [false, false] => return,
        [false, true] if kind.has_hard_labels() => return,
        _ if kind.is_dependency() => ("labels", format!("{kind} has no use for labels")),
        [true, _] if kind.has_hard_labels() => ("source labels", advice("both")),
        [true, _] => ("labels", advice("both")),
        [false, true] => ("labels", advice("target")),
    };
    crate::support::progress::warn(format_args!(
        "the {labels} of {} are ignored, so a gap takes any of them; {remedy}",
        file.path.display()
    ));
}

/// Opens each file that is a table, and gives `None` for each text grammar.
fn open_tables(files: &[GrammarFile], memory: usize) -> Result<Vec<Option<TableGrammar>>> {
    let open = |file: &GrammarFile| {
        (file.format == GrammarFormat::Table).then(|| TableGrammar::open(file, memory))
    };
    files.iter().map(|file| open(file).transpose()).collect()
}

/// The kind of the first table. The others must suit the same parser.
fn common_kind(tables: &[Option<TableGrammar>]) -> Result<GrammarKind> {
    let mut kinds = tables.iter().flatten().map(TableGrammar::kind);
    let first = kinds.next().unwrap_or(GrammarKind::Hiero);
    ensure!(
        kinds.all(|kind| kind.is_dependency() == first.is_dependency()),
        "a dependency table and a table of another kind cannot be combined; drop one"
    );
    Ok(first)
}
