//! The pipeline file, and the jobs that it asks for.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use schemars::JsonSchema;
use serde::Deserialize;

use super::export::ExportStage;
use super::lm::{LmSection, LmStage};
use super::stage::Stage;
use super::test::{TestSection, TestStage};
use super::tune::{TuneSection, TuneStage};
use super::{Places, TABLE};
use crate::corpus::{CorpusFiles, InputLimits};
use crate::dataflow::{Corpus, Request, RunOptions};
use crate::decode::{Config, DecoderSettings, GrammarFile, LmFile, starting_weights};
use crate::export::ExportOptions;
use crate::extract::{GrammarOptions, TierSet};

/// A treegraft pipeline. Inputs are relative to this file, and outputs to the work folder.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Pipeline {
    /// The parts of the training data. List each part once, however many tiers use it.
    corpus: Vec<CorpusFiles>,
    #[serde(default)]
    input: InputLimits,
    grammar: GrammarOptions,
    #[serde(default)]
    export: Vec<ExportOptions>,
    #[serde(default)]
    lm: Vec<LmSection>,
    /// More grammars to translate with, beside the table.
    #[serde(default)]
    extra_grammar: Vec<GrammarFile>,
    #[serde(default)]
    decoder: DecoderSettings,
    /// The weights that tuning starts from, by feature name.
    #[serde(default)]
    weights: BTreeMap<String, f64>,
    tune: Option<TuneSection>,
    test: Option<TestSection>,
}

impl Pipeline {
    pub(super) fn request(&self, places: &Places, options: &RunOptions) -> Result<Request> {
        ensure!(!self.corpus.is_empty(), "there is no corpus; add a [[corpus]]");
        let grammar = self.grammar.resolve()?;
        let corpus = |(files, tiers): (&CorpusFiles, _)| Corpus {
            files: files.relative_to(&places.folder),
            tiers,
        };
        let corpora = self.corpus.iter().zip(self.tiers()?).map(corpus).collect();
        Ok(Request {
            corpora,
            grammar,
            input: self.input,
            table: places.table(),
            options: options.clone(),
        })
    }

    /// The tiers of each corpus.
    fn tiers(&self) -> Result<Vec<TierSet>> {
        let names: Vec<_> = self.corpus.iter().map(|corpus| corpus.name.as_deref()).collect();
        for (index, name) in names.iter().enumerate() {
            if let Some(text) = name {
                ensure!(
                    !names[..index].contains(name),
                    "two corpora are named \"{text}\"; rename one"
                );
            }
        }
        if self.grammar.tier.is_empty() {
            return Ok(vec![TierSet::FIRST; names.len()]);
        }
        let mut sets = vec![TierSet::default(); names.len()];
        for (index, tier) in self.grammar.tier.iter().enumerate() {
            let Some(members) = &tier.corpora else {
                sets.iter_mut().for_each(|set| set.insert(index));
                continue;
            };
            for member in members {
                let Some(corpus) = names.iter().position(|&name| name == Some(member)) else {
                    let known = names.iter().flatten().copied().collect::<Vec<_>>().join(", ");
                    let tier = tier.name.clone().unwrap_or_else(|| (index + 1).to_string());
                    bail!(
                        "tier {tier} names the corpus \"{member}\", but the corpora are: {known}"
                    );
                };
                sets[corpus].insert(index);
            }
        }
        if let Some(unused) = sets.iter().position(|set| set.iter().next().is_none()) {
            bail!(
                "corpus {} is in no tier; add its name to a tier's `corpora`, or remove it",
                unused + 1
            );
        }
        Ok(sets)
    }

    /// The stages after the table, in order.
    pub(super) fn stages<'a>(&'a self, places: &'a Places) -> Result<Vec<Box<dyn Stage + 'a>>> {
        let mut stages: Vec<Box<dyn Stage>> = Vec::new();
        for export in &self.export {
            stages.push(Box::new(ExportStage::new(export, places)?));
        }
        for (index, section) in self.lm.iter().enumerate() {
            stages.push(Box::new(LmStage::new(index, section, &self.corpus, places)?));
        }
        let config = self.decoder_config(&places.folder)?;
        if !self.lm.is_empty() || self.tune.is_some() || self.test.is_some() {
            stages.push(Box::new(TuneStage::new(config.clone(), self.tune.as_ref(), places)?));
        }
        if let Some(section) = &self.test {
            stages.push(Box::new(TestStage::new(&config, section, places)?));
        }
        Ok(stages)
    }

    /// The untuned configuration, as it is written in the work folder.
    fn decoder_config(&self, folder: &Path) -> Result<Config> {
        let mut grammar = vec![GrammarFile { path: TABLE.into(), ..GrammarFile::default() }];
        for file in &self.extra_grammar {
            grammar.push(GrammarFile {
                path: std::path::absolute(folder.join(&file.path))?,
                ..file.clone()
            });
        }
        let lm = (0..self.lm.len()).map(|index| LmFile { path: LmStage::store(index) }).collect();
        let mut weights = starting_weights(self.lm.len());
        weights.extend(self.weights.clone());
        let syntax_features = self.decoder.syntax_features.or(Some(
            self.grammar.resolve()?.kind.has_labels()
                && !self.tune.as_ref().is_some_and(TuneSection::is_dense_only),
        ));
        Ok(Config {
            grammar,
            lm,
            decoder: DecoderSettings { syntax_features, ..self.decoder.clone() },
            weights,
        })
    }
}
