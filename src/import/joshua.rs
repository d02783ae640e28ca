//! A `joshua.config`, which has `key = value` for a setting and `name value` for a weight.

use std::f64::consts::LOG10_E;
use std::num::NonZeroUsize;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::file::{Entry, PeerFile};
use super::{NO_LIMIT, PeerGrammar, PeerSystem, Renamed, label_shares, read_label_shares, rename};
use crate::decode::{GrammarFormat, PEER_UNKNOWN_PENALTY, UnknownWords, Unnamed};

#[derive(Default)]
struct Reader<'a> {
    system: PeerSystem,
    renamed: Renamed,
    weights: Vec<Entry>,
    /// Each grammar's `-owner`, which names its scores `tm_OWNER_N`.
    owners: Vec<&'a str>,
    /// They are read last, since they depend on the settings.
    functions: Vec<(&'a Entry, Vec<&'a str>)>,
    goal: Option<&'a str>,
    default_label: Option<&'a str>,
}

pub fn read(file: &PeerFile, weights: Option<&Path>) -> Result<PeerSystem> {
    let mut reader = Reader::default();
    let PeerSystem { format, config, .. } = &mut reader.system;
    (*format, config.input.targets, config.decoder.copy_known_words) =
        (GrammarFormat::Joshua, true, true);
    (config.decoder.rule_limit, config.decoder.beam) = (NO_LIMIT, f64::INFINITY);
    config.decoder.pop_limit = NonZeroUsize::new(100).expect("not zero");
    for entry in &file.entries {
        match entry.key_and_value() {
            Some((key, value)) => reader.read_setting(entry, key, value)?,
            None => reader.weights.push(entry.clone()),
        }
    }
    for (entry, words) in std::mem::take(&mut reader.functions) {
        reader.add_function(entry, &words)?;
    }
    let Reader { mut system, mut renamed, weights: mut entries, goal, default_label, .. } = reader;
    entries
        .extend(weights.map(PeerFile::read).transpose()?.into_iter().flat_map(|file| file.entries));
    // Joshua ignores the weight of a feature function that is not switched on.
    for name in ["WordPenalty", "OOVPenalty", "PhrasePenalty", "SourcePath"] {
        renamed.entry(name.into()).or_default();
    }
    system.add_weights(&entries, &renamed)?;
    let (goal, label) = (goal.unwrap_or("GOAL"), default_label.unwrap_or("X"));
    if !system.grammars.iter().any(|grammar| grammar.is_glue) {
        let rule =
            |side: String, value: i8| format!("[{goal}] ||| {side} ||| {side} ||| {value}\n");
        let rules = [
            rule("<s>".into(), 0),
            rule(format!("[{goal},1] [{label},2]"), -1),
            rule(format!("[{goal},1] </s>"), 0),
        ];
        system.built_in_glue = Some((rules.concat(), vec!["tm_glue_0".into()]));
    }
    let decoder = &mut system.config.decoder;
    decoder.goal = Some(goal.into());
    if decoder.unknown_labels.is_empty() && label != "X" {
        decoder.unknown_labels.insert(label.into(), 1.0);
    }
    Ok(system)
}

/// The value of an option such as `-path`.
fn option<'a>(words: &[&'a str], key: &str) -> Option<&'a str> {
    words.windows(2).find(|pair| pair[0] == key).map(|pair| pair[1])
}

/// The words that name options, unlike a value such as -1.
fn keys<'a>(words: &[&'a str]) -> impl Iterator<Item = &'a str> {
    words.iter().copied().filter(|word| word.starts_with('-') && word.parse::<f64>().is_err())
}

impl<'a> Reader<'a> {
    fn read_setting(&mut self, entry: &'a Entry, key: &str, value: &'a str) -> Result<()> {
        let (words, label) =
            (Vec::from_iter(value.split_whitespace()), value.trim_matches(['[', ']']));
        let (input, decoder) = (&mut self.system.config.input, &mut self.system.config.decoder);
        match key.to_lowercase().replace(['-', '_'], "").as_str() {
            "tm" => self.add_grammar(entry, &words)?,
            "lm" => self
                .functions
                .push((entry, vec!["LanguageModel", "-lm_file", words.last().unwrap_or(&"")])),
            "featurefunction" => self.functions.push((entry, words)),
            "weightsfile" => self.weights.extend(PeerFile::read(&entry.find(value)?)?.entries),
            "goalsymbol" => self.goal = Some(label),
            "defaultnonterminal" => self.default_label = Some(label),
            "poplimit" => decoder.pop_limit = entry.limit(value)?.unwrap_or(NO_LIMIT),
            "numtranslationoptions" => decoder.rule_limit = entry.limit(value)?.unwrap_or(NO_LIMIT),
            "trueoovsonly" => decoder.copy_known_words = !entry.is_true(value)?,
            "latticedecoding" => input.lattices = entry.is_true(value)?,
            "markoovs" if entry.is_true(value)? => {
                (decoder.unknown_words, decoder.unknown_mark) =
                    (UnknownWords::Mark, Some("{}_OOV".into()));
            }
            "oovlist" if words.len() == 1 => {
                decoder.unknown_labels.extend(read_label_shares(&entry.find(value)?)?);
            }
            "oovlist" => decoder.unknown_labels.extend(label_shares(entry, words.into_iter())?),
            "search" => ensure!(
                value == "cky",
                entry.error("this is a phrase-based system; give a hierarchical one")
            ),
            "markoovs" | "threads" | "numparalleldecoders" | "useuniquenbest" => {}
            "topn" | "outputformat" | "includealignindex" | "usetreenbest" => {
                self.system.lose(
                    entry,
                    "the decoder's flags choose its output, such as --n-best and --json",
                );
            }
            _ => self.system.lose(entry, "this setting has no counterpart"),
        }
        Ok(())
    }

    fn add_grammar(&mut self, entry: &Entry, words: &[&'a str]) -> Result<()> {
        let fields = match *words {
            [kind, owner, span, path] if !owner.starts_with('-') => Some((kind, owner, span, path)),
            [kind, ..] => {
                option(words, "-owner").zip(option(words, "-path")).map(|(owner, path)| {
                    (kind, owner, option(words, "-maxspan").unwrap_or("20"), path)
                })
            }
            [] => None,
        };
        let (kind, owner, span, path) = fields.with_context(|| {
            entry.error("write it as tm = thrax -owner pt -maxspan 20 -path FILE")
        })?;
        ensure!(
            ["thrax", "hiero"].contains(&kind),
            entry.error(
                "only a hierarchical grammar can be carried over; give one of the type thrax"
            )
        );
        let (path, max_span) = (entry.find_grammar(path)?, entry.limit(span)?);
        let unnamed = Unnamed::numbered(&format!("tm_{owner}_"));
        self.system.grammars.push(PeerGrammar {
            path,
            unnamed,
            counter: None,
            is_glue: owner == "glue",
            max_span,
        });
        self.owners.push(owner);
        self.system.lose_options(entry, keys(words), "-owner -path -maxspan");
        Ok(())
    }

    /// Joshua's language models are in base 10, and so is its word penalty.
    fn add_function(&mut self, entry: &Entry, words: &[&str]) -> Result<()> {
        let (system, renamed) = (&mut self.system, &mut self.renamed);
        match words.first().copied().unwrap_or_default() {
            "WordPenalty" => rename(renamed, "WordPenalty", "words", -LOG10_E),
            "SourcePath" => {
                rename(renamed, "SourcePath", system.config.input.lattice_feature(), 1.0)
            }
            "OOVPenalty" if system.config.decoder.unknown_labels.is_empty() => {
                rename(renamed, "OOVPenalty", "unknown", PEER_UNKNOWN_PENALTY)
            }
            "OOVPenalty" => rename(renamed, "OOVPenalty", "unknown_label", 1.0),
            "PhrasePenalty" => match option(words, "-owner").unwrap_or("pt") {
                "oov" => rename(renamed, "PhrasePenalty", "unknown", 1.0),
                owner => {
                    let owned = system
                        .grammars
                        .iter_mut()
                        .zip(&self.owners)
                        .filter(|(_, it)| **it == owner);
                    owned.for_each(|(grammar, _)| grammar.counter = Some("PhrasePenalty".into()));
                    rename(renamed, "PhrasePenalty", "PhrasePenalty", 1.0);
                }
            },
            "LanguageModel" | "StateMinimizingLanguageModel" => {
                let path = option(words, "-lm_file")
                    .with_context(|| entry.error("it names no model; add -lm_file FILE"))?;
                if words.contains(&"-lm_class") {
                    bail!(entry.error(
                        "a model of Joshua's word classes cannot be carried over; remove it"
                    ));
                }
                let theirs = format!("lm_{}", system.lms.len());
                let order = option(words, "-lm_order").map_or(Ok(None), |it| entry.limit(it))?;
                let ours = system.add_lm(entry.find(path)?, words.contains(&"-oov_feature"), order);
                system.lose_options(
                    entry,
                    keys(words),
                    "-lm_file -lm_type -lm_order -oov_feature -minimizing",
                );
                rename(renamed, &theirs, &ours, LOG10_E);
                rename(renamed, &format!("{theirs}_oov"), &format!("{ours}_oov"), 1.0);
            }
            _ => system.lose(
                entry,
                "this feature has no counterpart, so its weights are unused; tune again",
            ),
        }
        Ok(())
    }
}
