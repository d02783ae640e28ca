//! A `cdec.ini` for synchronous grammars, and its weights.

use std::f64::consts::LOG10_E;
use std::num::NonZeroUsize;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::file::{Entry, PeerFile};
use super::{NO_LIMIT, PeerGrammar, PeerSystem, Renamed, rename};
use crate::decode::{GrammarFormat, InputForms, SOURCE_WORDS, UnknownWords, Unnamed};

struct Reader<'a> {
    system: PeerSystem,
    renamed: Renamed,
    weights: Option<std::path::PathBuf>,
    goal: &'a str,
    /// The label of a copied word, and of what the built-in glue joins.
    default_label: &'a str,
    has_glue: bool,
    max_span: Option<NonZeroUsize>,
}

pub fn read(file: &PeerFile, weights: Option<&Path>) -> Result<PeerSystem> {
    let mut reader = Reader {
        system: defaults(),
        renamed: Renamed::new(),
        weights: None,
        goal: "S",
        default_label: "X",
        has_glue: true,
        max_span: NonZeroUsize::new(10),
    };
    file.entries.iter().try_for_each(|entry| reader.read_setting(entry))?;
    let Reader { mut system, mut renamed, goal, default_label, .. } = reader;
    let beside = Some(file.path.with_file_name("weights")).filter(|it| it.is_file());
    let path = weights.map(Into::into).or(reader.weights).or(beside);
    let path = path.with_context(|| {
        format!("{} names no weights; give their file as --weights", file.path.display())
    })?;
    rename(&mut renamed, "PassThrough", "unknown", 1.0);
    // cdec ignores the weight of a feature function that is not switched on.
    for name in ["WordPenalty", "SourceWordPenalty", "LanguageModel", "LanguageModel_OOV"] {
        renamed.entry(name.into()).or_default();
    }
    system.add_weights(&PeerFile::read(&path)?.entries, &renamed)?;
    let limited = system.grammars.iter_mut().filter(|grammar| !grammar.is_glue);
    limited.for_each(|grammar| grammar.max_span = reader.max_span);
    system.built_in_glue = reader.has_glue.then(|| {
        let start = format!("[{goal}] ||| [{default_label},1] ||| [1]\n");
        (
            start
                + &format!("[{goal}] ||| [{goal},1] [{default_label},2] ||| [1] [2] ||| Glue=1\n"),
            Vec::new(),
        )
    });
    let decoder = &mut system.config.decoder;
    (decoder.goal, decoder.distortion_limit) =
        (Some(goal.into()), reader.max_span.unwrap_or(NO_LIMIT));
    decoder.unknown_labels.extend((default_label != "X").then(|| (default_label.into(), 1.0)));
    Ok(system)
}

fn defaults() -> PeerSystem {
    let mut system = PeerSystem { format: GrammarFormat::Cdec, ..PeerSystem::default() };
    let lattice_feature = Some("LatticeCost_0".into());
    system.config.input = InputForms {
        lattices: true,
        lattice_feature,
        grammars: true,
        targets: true,
        ..InputForms::default()
    };
    let decoder = &mut system.config.decoder;
    (decoder.rule_limit, decoder.beam, decoder.unknown_words) =
        (NO_LIMIT, f64::INFINITY, UnknownWords::Avoid);
    system
}

impl<'a> Reader<'a> {
    fn read_setting(&mut self, entry: &'a Entry) -> Result<()> {
        let (key, value) =
            entry.key_and_value().with_context(|| entry.error("write it as key=value"))?;
        let (value, decoder) =
            (value.split('#').next().unwrap_or_default().trim(), &mut self.system.config.decoder);
        match key {
            "formalism" => ensure!(
                value.eq_ignore_ascii_case("scfg"),
                entry.error("only formalism=scfg can be carried over; give such a system")
            ),
            "grammar" | "scfg_extra_glue_grammar" => self.system.grammars.push(PeerGrammar {
                path: entry.find_grammar(value)?,
                unnamed: Unnamed::numbered(Unnamed::CDEC_PREFIX),
                counter: None,
                is_glue: key != "grammar",
                max_span: None,
            }),
            "scfg_no_hiero_glue_grammar" => self.has_glue = !entry.is_true(value)?,
            "goal" => self.goal = value,
            "scfg_default_nt" => self.default_label = value,
            "scfg_max_span_limit" => self.max_span = entry.limit(value)?,
            "cubepruning_pop_limit" => decoder.pop_limit = entry.limit(value)?.unwrap_or(NO_LIMIT),
            "add_pass_through_rules" if entry.is_true(value)? => {
                (decoder.unknown_words, decoder.copy_known_words) = (UnknownWords::Copy, true);
            }
            "weights" => self.weights = Some(entry.find(value)?),
            "feature_function" => self.add_function(entry, value)?,
            "add_pass_through_rules" | "quiet" => {}
            "intersection_strategy" if value.eq_ignore_ascii_case("cube_pruning") => {}
            "k_best" | "unique_k_best" => {
                self.system.lose(entry, "give the decoder --n-best instead")
            }
            "aligner" => self.system.lose(entry, "give the decoder --alignment instead"),
            _ => self.system.lose(entry, "this setting has no counterpart"),
        }
        Ok(())
    }

    /// cdec's logarithms are in base 10, and so are its word penalties.
    fn add_function(&mut self, entry: &Entry, function: &str) -> Result<()> {
        match Vec::from_iter(function.split_whitespace())[..] {
            ["WordPenalty"] => rename(&mut self.renamed, "WordPenalty", "words", -LOG10_E),
            ["SourceWordPenalty"] => {
                rename(&mut self.renamed, "SourceWordPenalty", SOURCE_WORDS, -LOG10_E)
            }
            ["KLanguageModel", ref options @ .., path] => {
                let (name, is_plain) = match *options {
                    [] => ("LanguageModel", true),
                    ["-n", name] => (name, true),
                    _ => ("", false),
                };
                ensure!(
                    is_plain,
                    entry.error("only the option -n can be carried over; remove the others")
                );
                let ours = self.system.add_lm(entry.find(path)?, true, None);
                rename(&mut self.renamed, name, &ours, LOG10_E);
                rename(&mut self.renamed, &format!("{name}_OOV"), &format!("{ours}_oov"), 1.0);
            }
            _ => self.system.lose(
                entry,
                "this feature has no counterpart, so its weights are unused; tune again",
            ),
        }
        Ok(())
    }
}
