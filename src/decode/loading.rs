//! Opens the grammars and models of a configuration, and warns of what in them will go unused.

use anyhow::{Result, ensure};

use super::config::{Config, GrammarFile, GrammarFormat};
use super::decoder::{Decoder, Joins};
use super::feature::Feature;
use super::forms::SOURCE_WORDS;
use super::glue::OwnGlue;
use super::grammar::{CompiledGrammar, Grammar, TableGrammar};
use super::model::Model;
use super::name::Name;
use super::settings::{DecoderSettings, MustMatch};
use super::unknown::UnknownLabel;
use crate::extract::GrammarKind;
use crate::prepare::Finisher;
use crate::support::budget::Budget;
use crate::support::machine::Decoding;
use crate::table::word_labels::WordLabels;

/// A smaller budget cannot spare what the faster allocator holds back.
const ROOMY: usize = 1 << 30;

impl Decoder {
    /// `memory` bounds the whole process: the caches of rules get what everything else leaves.
    pub fn load_within(config: &Config, memory: usize) -> Result<Self> {
        let budget = Budget::new(memory);
        let decoder = Self::load(config, budget.target())?;
        Ok(Self {
            budget: Some(budget),
            _decoding: (memory >= ROOMY).then(Decoding::start),
            ..decoder
        })
    }

    /// `memory` bounds the caches of rules, which the grammars share equally.
    pub fn load(config: &Config, memory: usize) -> Result<Self> {
        config.check()?;
        let files = Vec::from_iter(config.grammar.iter().filter(|file| !file.glue));
        let memory = memory / files.len().max(1);
        // Tables are opened first, since the model depends on their kind, and text grammars on it.
        let tables = open_tables(&files, memory)?;
        let kind = common_kind(&tables)?;
        let model = Model::open(config, kind)?;
        let WordLabels { roots, unknown } = match tables.iter().flatten().next() {
            Some(first) if model.must_match != MustMatch::None => first.word_labels()?,
            _ => WordLabels::default(),
        };
        let roots: Option<Vec<_>> = (kind.is_dependency() || !roots.is_empty())
            .then(|| roots.iter().map(Name::of).collect());
        let labels_for_x = Vec::from_iter(unknown.iter().map(|(label, _)| Name::of(label)));

        let mut grammars = Vec::<Box<dyn Grammar>>::new();
        for (table, file) in tables.into_iter().zip(files) {
            grammars.push(match table {
                Some(table) => Box::new(table),
                None => {
                    let grammar = CompiledGrammar::open(file, &model, &labels_for_x, memory)?;
                    warn_of_ignored_labels(file, &grammar, kind, config);
                    Box::new(grammar)
                }
            });
        }
        for lm in &model.lms {
            grammars.iter().for_each(|grammar| grammar.warn_of_escaping(lm));
        }

        let (settings, own_glue) = (config.decoder.clone(), OwnGlue::read(config, &model)?);
        let decoder = Self {
            joins: Joins::new(&model, &grammars, (own_glue.as_ref(), roots.as_deref()), &settings)?,
            unknown_labels: unknown_labels(&unknown, &settings, &model),
            input_features: input_features(config),
            finisher: config.prepare.as_ref().map(Finisher::new),
            is_escaped: config.input.escaped,
            budget: None,
            _decoding: None,
            grammars,
            kind,
            model,
            settings,
            own_glue,
            roots,
            labels_for_x,
        };
        ensure!(
            !kind.is_dependency() || decoder.joins.unary.is_empty(),
            "{kind} has no labels for a unary rule to rewrite; remove those rules"
        );
        decoder.warn_of_unused_weights(config);
        Ok(decoder)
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
}

/// Those that the settings list, or else those that the first table learnt.
fn unknown_labels(
    learnt: &[(String, f64)],
    settings: &DecoderSettings,
    model: &Model,
) -> Vec<UnknownLabel> {
    let (labels, feature) = match model.built_in.unknown_label {
        Some(feature) => (Vec::from_iter(settings.unknown_labels.clone()), feature),
        None => (learnt.to_vec(), Feature::plain("p_e_given_f")),
    };
    labels.iter().map(|(label, share)| UnknownLabel::new(label, *share, feature)).collect()
}

/// The dense features that lines of input may bring. They can name any, so all that have weights count.
fn input_features(Config { input, weights, .. }: &Config) -> Vec<Feature> {
    let of_lattices =
        [input.lattice_feature(), SOURCE_WORDS].into_iter().filter(|_| input.lattices);
    let weighted = weights.keys().map(String::as_str).filter(|_| input.names_features());
    of_lattices.chain(weighted).map(Feature::foreign).filter(|it| !it.is_sparse()).collect()
}

/// A text grammar's own decoder matches labels. Here that must be asked for, so a user who has said
/// nothing about them is told.
fn warn_of_ignored_labels(
    file: &GrammarFile,
    grammar: &CompiledGrammar,
    kind: GrammarKind,
    config: &Config,
) {
    let (settings, has_hard_labels) =
        (&config.decoder, kind.has_hard_labels() || config.has_own_glue());
    if settings.must_match.is_some() || settings.syntax_features == Some(true) {
        return;
    }
    let advice = |sides| {
        format!(
            "set must_match = \"{sides}\" under [decoder] to enforce them, or \"none\" to keep this"
        )
    };
    let (labels, remedy) = match grammar.file.header.labelled_sides {
        [false, false] => return,
        [false, true] if has_hard_labels => return,
        _ if kind.is_dependency() => ("labels", format!("{kind} has no use for labels")),
        [true, _] if has_hard_labels => ("source labels", advice("both")),
        [true, _] => ("labels", advice("both")),
        [false, true] => ("labels", advice("target")),
    };
    crate::support::progress::warn(format_args!(
        "the {labels} of {} are ignored, so a gap takes any of them; {remedy}",
        file.path.display()
    ));
}

/// Opens each file that is a table, and gives `None` for each text grammar.
fn open_tables(files: &[&GrammarFile], memory: usize) -> Result<Vec<Option<TableGrammar>>> {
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
