//! The pipeline file, and the corpus and the grammar that it describes.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use schemars::JsonSchema;
use serde::Deserialize;

use super::Places;
use super::classify::SelectionSection;
use super::lm::LmSection;
use super::prepare::{Preparation, PrepareSection};
use super::system::GivenSystem;
use super::test::TestSections;
use super::tune::TuneSection;
use super::variants::{ExperimentSection, VariantSection};
use crate::align::AlignOptions;
use crate::corpus::{CorpusFiles, InputLimits};
use crate::decode::{DecoderSettings, GrammarFile};
use crate::export::ExportOptions;
use crate::extract::{GrammarOptions, TierSet};
use crate::jobs::extract::{Corpus, Request, RunOptions};
use crate::table::Scoring;

/// A treegraft pipeline. Inputs are relative to this file, and outputs to the work folder.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Pipeline {
    /// Text that any string of the file can use as ${name}, and that --define can replace.
    #[serde(default, rename = "variables")]
    _variables: BTreeMap<String, String>,
    #[serde(rename = "experiment")]
    _experiment: Option<ExperimentSection>,
    #[serde(default, rename = "variant")]
    _variants: Vec<VariantSection>,
    prepare: Option<PrepareSection>,
    /// How [prepare] aligns the corpora that have no links.
    pub(super) align: Option<AlignOptions>,
    /// A decoder.toml to tune and test, such as `treegraft import` makes. The pipeline then has no corpus.
    system: Option<PathBuf>,
    /// The parts of the training data. List each part once, however many tiers use it.
    #[serde(default)]
    pub(super) corpus: Vec<CorpusFiles>,
    #[serde(default)]
    pub(super) input: InputLimits,
    grammar: Option<GrammarOptions>,
    /// Smoothing and pruning, for the exports and the decoder alike.
    #[serde(default)]
    pub(super) scores: Scoring,
    #[serde(default)]
    pub(super) export: Vec<ExportOptions>,
    #[serde(default)]
    pub(super) lm: Vec<LmSection>,
    pub(super) selection: Option<SelectionSection>,
    /// More grammars to translate with, beside the table.
    #[serde(default)]
    pub(super) extra_grammar: Vec<GrammarFile>,
    #[serde(default)]
    pub(super) decoder: DecoderSettings,
    /// The weights that tuning starts from, by feature name.
    #[serde(default)]
    pub(super) weights: BTreeMap<String, f64>,
    pub(super) tune: Option<TuneSection>,
    pub(super) test: Option<TestSections>,
}

impl Pipeline {
    pub(super) fn is_scored(&self) -> bool {
        self.scores != Scoring::default()
    }

    pub(super) fn has_test(&self) -> bool {
        self.test.as_ref().is_some_and(|sections| !sections.all().is_empty())
    }

    /// The tuning seed, if there is a `[tune]`.
    pub(super) fn seed(&self) -> Option<u64> {
        self.tune.as_ref().map(TuneSection::seed)
    }

    pub(super) fn with_seed(mut self, seed: u64) -> Self {
        self.tune.iter_mut().for_each(|section| section.seed = Some(seed));
        self
    }

    fn grammar(&self) -> Result<&GrammarOptions> {
        self.grammar
            .as_ref()
            .context("there is no [grammar]; add one, with a `kind` such as \"hiero\"")
    }

    /// The system that `system` names, if any.
    pub(super) fn given_system(&self, places: &Places) -> Result<Option<GivenSystem>> {
        let Some(path) = &self.system else { return Ok(None) };
        let of_building = [
            ("[prepare]", self.prepare.is_some()),
            ("[align]", self.align.is_some()),
            ("[[corpus]]", !self.corpus.is_empty()),
            ("[grammar]", self.grammar.is_some()),
            ("[scores]", self.is_scored()),
            ("[[export]]", !self.export.is_empty()),
            ("[[lm]]", !self.lm.is_empty()),
            ("[selection]", self.selection.is_some()),
            ("[[extra_grammar]]", !self.extra_grammar.is_empty()),
            ("[decoder]", self.decoder != DecoderSettings::default()),
        ];
        if let Some((table, _)) = of_building.into_iter().find(|&(_, is_given)| is_given) {
            bail!("{} has the whole system; drop {table}, or `system`", path.display());
        }
        GivenSystem::open(&places.folder.join(path), &self.weights).map(Some)
    }

    fn given_corpora(&self, places: &Places) -> Result<Vec<CorpusFiles>> {
        self.corpus.iter().map(|files| files.expand_in(&places.folder)).collect()
    }

    pub(super) fn preparation(&self, places: &Places) -> Result<Option<Preparation>> {
        let Some(section) = &self.prepare else {
            ensure!(
                self.align.is_none(),
                "only a pipeline with [prepare] aligns; add it, or drop [align]"
            );
            return Ok(None);
        };
        let preparation = Preparation::new(section, &self.given_corpora(places)?, places)?;
        preparation.check_trees(&self.grammar()?.resolve()?, self.selection.is_some())?;
        Ok(Some(preparation))
    }

    pub(super) fn request(&self, places: &Places, options: &RunOptions) -> Result<Request> {
        ensure!(
            !self.corpus.is_empty(),
            "there is no corpus; add a [[corpus]], or name a `system`"
        );
        let mut grammar = self.grammar()?.resolve()?;
        let settings = self.corpus.iter().zip(self.tiers()?);
        let settings =
            settings.map(|(it, tiers)| (it.name.as_deref(), tiers, it.weight.unwrap_or(1.0)));
        let domains = grammar.set_corpora(&Vec::from_iter(settings))?;
        let files = match &places.prepared {
            Some(preparation) => preparation.corpora(),
            None => self.given_corpora(places)?,
        };
        let corpora = files
            .into_iter()
            .zip(domains)
            .map(|(files, domain)| Corpus { files, domain })
            .collect();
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
        if self.grammar()?.tier.is_empty() {
            return Ok(vec![TierSet::FIRST; names.len()]);
        }
        let mut sets = vec![TierSet::default(); names.len()];
        for (index, tier) in self.grammar()?.tier.iter().enumerate() {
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
}
