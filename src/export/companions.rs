//! The files that go with a decoder's rules: glue, the labels of unknown words, lexical tables, and a
//! configuration with its weights and language models.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf, absolute};

use anyhow::{Result, bail};

use super::peer::{ConfigFiles, Peer, Roots, System};
use super::{ExportOptions, moses};
use crate::corpus::Side;
use crate::decode::{Config, starting_weights};
use crate::lm;
use crate::support::output::Output;
use crate::support::progress;
use crate::table::word_labels::WordLabels;
use crate::table::{COUNT_BINS, Scores, Table};

/// The files whose paths the user gave. They are created before the rules are exported, so that a
/// bad path is reported at once.
pub struct Companions<'a> {
    options: &'a ExportOptions,
    glue: Option<Output>,
    lexical_tables: Vec<Output>,
    config: Option<(Output, Config)>,
}

impl<'a> Companions<'a> {
    pub fn create(options: &'a ExportOptions) -> Result<Self> {
        let create = |path: PathBuf| Output::create(Some(&path));
        let untuned =
            || Ok(Config { weights: starting_weights(options.lm.len()), ..Config::default() });
        let config = |path| {
            let ours = options.weights.as_deref().map_or_else(untuned, Config::read)?;
            ours.weights()?;
            if let Some(index) =
                ours.lm.iter().take(options.lm.len()).position(|it| it.classes.is_some())
            {
                bail!(
                    "lm{index} is a model of word classes, which another decoder cannot read; give only the --lm before it"
                );
            }
            anyhow::Ok((create(path)?, ours))
        };
        Ok(Self {
            options,
            glue: options.glue_path().map(create).transpose()?,
            lexical_tables: options
                .lexical_paths()
                .into_iter()
                .flatten()
                .map(create)
                .collect::<Result<_>>()?,
            config: options.config.clone().map(config).transpose()?,
        })
    }

    /// `root_labels` has the source and target label of the root of every rule that was exported.
    pub fn write(self, table: &Table, mut root_labels: BTreeSet<[String; 2]>) -> Result<()> {
        let (options, spec) = (self.options, self.options.format.spec());
        let Some(peer) = &spec.peer else { return Ok(()) };
        if !self.lexical_tables.is_empty() {
            moses::write_lexical_tables(table, self.lexical_tables)?;
        }
        let Some(mut glue) = self.glue else { return Ok(()) };
        let has_labels =
            table.grammar().kind.has_hard_labels() && options.labels.keeps(Side::Target);
        let learnt = if has_labels {
            WordLabels::load(table, &table.vocabulary()?)?
        } else {
            WordLabels::default()
        };
        let spell = |label: &String| {
            let mut spelled = Vec::new();
            (spec.category)(label.as_bytes(), &mut spelled);
            String::from_utf8_lossy(&spelled).into_owned()
        };
        let unknown: Vec<_> =
            learnt.unknown.iter().map(|(label, share)| (spell(label), share)).collect();
        root_labels.extend(
            unknown
                .iter()
                .map(|(label, _)| label.as_str())
                .chain(["X"])
                .map(|label| ["X", label].map(String::from)),
        );
        let roots =
            Roots { rules: root_labels, sentences: learnt.roots.iter().map(spell).collect() };
        glue.write(&mut (peer.glue)(&roots).into())?;
        glue.finish()?;
        let unknown_labels = options.unknown_path(table.grammar().kind);
        if let Some(path) = &unknown_labels {
            let lines = unknown.iter().map(|(label, share)| format!("{label} {share:.6}\n"));
            Output::save(Some(path), lines.collect::<String>())?;
        }
        for path in &options.lm {
            let words = &table.vocabulary()?[crate::corpus::NameKind::Word(Side::Target)];
            lm::warn_of_arpa_escaping(path, words.iter())?;
        }
        let provenance = table.grammar().provenance_features();
        self.config.map_or(Ok(()), |config| {
            configure(options, peer, config, &roots, unknown_labels, provenance)
        })
    }
}

/// Writes the peer's configuration, weights and language models. `ours` supplies the settings.
fn configure(
    options: &ExportOptions,
    peer: &Peer,
    (mut output, ours): (Output, Config),
    roots: &Roots,
    unknown_labels: Option<PathBuf>,
    provenance: Vec<String>,
) -> Result<()> {
    let given = |path: Option<&Path>| absolute(path.expect("the options were checked"));
    let mut lms = Vec::new();
    for (from, to) in options.lm.iter().zip(options.lm_paths()) {
        lms.push((absolute(&to)?, lm::respell(from, &to, peer.escape)?));
    }
    warn_of_losses(&ours, lms.len(), &provenance);
    let system = System {
        rules: given(options.output.as_deref())?,
        glue: given(options.glue_path().as_deref())?,
        unknown_labels: unknown_labels.map(absolute).transpose()?,
        weights_file: given(options.weights_path().as_deref())?,
        lms,
        roots,
        provenance,
        weights: ours.weights,
        settings: ours.decoder,
    };
    let ConfigFiles { config, weights } = (peer.configure)(&system);
    if !weights.is_empty() {
        Output::save(Some(&system.weights_file), weights)?;
    }
    output.write(&mut config.into())?;
    output.finish()
}

/// Warns of the weights and grammars of `config` that a peer's configuration cannot carry.
fn warn_of_losses(config: &Config, lms: usize, provenance: &[String]) {
    let dense = Scores::NAMES
        .into_iter()
        .chain(COUNT_BINS.map(|(_, name)| name))
        .chain(provenance.iter().map(String::as_str))
        .chain(["words", "rules", "glue", "unknown"]);
    let carried: Vec<_> =
        dense.map(String::from).chain((0..lms).map(|index| format!("lm{index}"))).collect();
    let lost =
        config.weights.iter().filter(|&(name, &weight)| weight != 0.0 && !carried.contains(name));
    let lost: Vec<_> = lost.map(|(name, _)| name).collect();
    if let [first, rest @ ..] = &lost[..] {
        let more =
            if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
        progress::warn(format_args!(
            "the configuration leaves out the weights of {first}{more}, since that decoder lacks such features; tune it again"
        ));
    }
    for index in (0..lms).filter(|index| !config.weights.contains_key(&format!("lm{index}"))) {
        let why = format_args!("--weights gives lm{index} no weight");
        progress::warn_ignored(format_args!("--lm number {}", index + 1), why);
    }
    if let Some(settings) = &config.prepare {
        let [before, after] = settings.commands();
        progress::warn(format_args!(
            "that decoder takes and gives tokens; put `{before}` before it, and `{after}` after it"
        ));
    }
    for grammar in config.grammar.iter().skip(1) {
        progress::warn(format_args!(
            "the configuration leaves out the rules of {}; add them to it, or tune it again",
            grammar.path.display()
        ));
    }
}
