//! The pipeline file, and the jobs that it asks for.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use schemars::JsonSchema;
use serde::Deserialize;

use super::classify::{ClassifierStage, REORDERING, SELECTION, SelectionSection, model};
use super::export::ExportStage;
use super::extract::ExtractStage;
use super::lm::{LmSection, LmStage};
use super::prepare::{Preparation, PrepareSection};
use super::report::ReportStage;
use super::score::ScoreStage;
use super::stage::Stage;
use super::system::GivenSystem;
use super::test::{TestSections, TestStage};
use super::tune::{CONFIG, TuneSection, TuneStage};
use super::variants::{ExperimentSection, VariantSection};
use super::{PipelineOptions, Places};
use crate::align::AlignOptions;
use crate::corpus::{CorpusFiles, InputLimits};
use crate::decode::{
    Config, DecoderSettings, GrammarFile, ModelFile, starting_weights, tree_shape,
};
use crate::export::ExportOptions;
use crate::extract::{GrammarKind, GrammarOptions, LabelUse, TierSet};
use crate::jobs::extract::{Corpus, Request, RunOptions};
use crate::learn::TreeStyle;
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
    align: Option<AlignOptions>,
    /// A decoder.toml to tune and test, such as `treegraft import` makes. The pipeline then has no corpus.
    system: Option<PathBuf>,
    /// The parts of the training data. List each part once, however many tiers use it.
    #[serde(default)]
    corpus: Vec<CorpusFiles>,
    #[serde(default)]
    input: InputLimits,
    grammar: Option<GrammarOptions>,
    /// Smoothing and pruning, for the exports and the decoder alike.
    #[serde(default)]
    scores: Scoring,
    #[serde(default)]
    export: Vec<ExportOptions>,
    #[serde(default)]
    lm: Vec<LmSection>,
    selection: Option<SelectionSection>,
    /// More grammars to translate with, beside the table.
    #[serde(default)]
    extra_grammar: Vec<GrammarFile>,
    #[serde(default)]
    decoder: DecoderSettings,
    /// The weights that tuning starts from, by feature name.
    #[serde(default)]
    weights: BTreeMap<String, f64>,
    tune: Option<TuneSection>,
    test: Option<TestSections>,
}

impl Pipeline {
    pub(super) fn is_scored(&self) -> bool {
        self.scores != Scoring::default()
    }

    pub(super) fn has_test(&self) -> bool {
        self.test.as_ref().is_some_and(|sections| !sections.all().is_empty())
    }

    /// That of tuning, if it is tuned.
    pub(super) fn seed(&self) -> Option<u64> {
        self.tune.as_ref().map(|section| section.seed.unwrap_or(1))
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

    /// The system that it names, if it builds none.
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

    /// The stages, in order. There is a `request` unless the pipeline names its system.
    pub(super) fn stages<'a>(
        &'a self,
        request: Option<&'a Request>,
        options: &PipelineOptions,
        places: &'a Places,
    ) -> Result<Vec<Box<dyn Stage + 'a>>> {
        let mut stages = Vec::new();
        if let Some(request) = request {
            stages = self.building_stages(request, options, places)?;
        }
        if let Some(GivenSystem { config, style, .. }) = &places.system {
            stages = self.translating_stages(config, *style, options, places)?;
        }
        let names = stages.iter().map(|stage| stage.name()).collect();
        let tuning = self.tune.as_ref().map(TuneSection::describe).unwrap_or_default();
        stages.push(Box::new(ReportStage { request, places, stages: names, tuning }));
        Ok(stages)
    }

    /// Those that tune a system and test it.
    fn translating_stages<'a>(
        &'a self,
        config: &Config,
        style: TreeStyle,
        options: &PipelineOptions,
        places: &'a Places,
    ) -> Result<Vec<Box<dyn Stage + 'a>>> {
        let mut tune = TuneStage::new(config.clone(), self.tune.as_ref(), style, places)?;
        tune.is_forced = options.forces(&tune.name());
        let mut stages = vec![Box::new(tune) as Box<dyn Stage>];
        self.test.iter().try_for_each(TestSections::check)?;
        for section in self.test.iter().flat_map(TestSections::all) {
            stages.push(Box::new(TestStage::new(config, section, style, places)?));
        }
        Ok(stages)
    }

    /// All those from a corpus to its exports and its test.
    fn building_stages<'a>(
        &'a self,
        request: &'a Request,
        options: &PipelineOptions,
        places: &'a Places,
    ) -> Result<Vec<Box<dyn Stage + 'a>>> {
        let mut stages = match &places.prepared {
            Some(it) => it.stages(self.input, self.align, options, places)?,
            None => Vec::new(),
        };
        stages.push(Box::new(ExtractStage { request, places }));
        if self.is_scored() {
            self.scores.check()?;
            stages.push(Box::new(ScoreStage { scoring: self.scores, places }));
        }
        let (kind, mut arpas) = (request.grammar.kind, Vec::new());
        for export in self.export.iter().filter(|export| export.config.is_none()) {
            stages.push(Box::new(ExportStage::new(export, kind, None, places)?));
        }
        for (index, section) in self.lm.iter().enumerate() {
            let mut stage = LmStage::new(index, section, &request.corpora, places)?;
            stages.extend(stage.prepare_text().map(|it| Box::new(it) as _));
            arpas.push(stage.arpa());
            stages.push(Box::new(stage));
        }
        let config = self.decoder_config(kind, places)?;
        config.check_suits(kind)?;
        // A label style that was only passed on from the corpus deserves no warning.
        let DecoderSettings { xpos, drop_function_tags, .. } = self.decoder;
        let decoder = DecoderSettings { xpos, drop_function_tags, ..config.decoder.clone() };
        Config { decoder, ..config.clone() }.warn_of_unused(kind);
        if let Some(section) = &self.selection {
            let top = config.decoder.competitors();
            stages.push(Box::new(ClassifierStage::selection(section, top, request, places)?));
        }
        let style =
            tree_shape(kind, self.selection.is_some()).map(|it| (it, config.decoder.label_style()));
        let translates = !self.lm.is_empty()
            || self.selection.is_some()
            || self.tune.is_some()
            || self.test.is_some()
            || !(self.weights.is_empty() && self.extra_grammar.is_empty())
            || self.decoder != DecoderSettings::default();
        if translates {
            if config.reordering.is_some() {
                stages.push(Box::new(ClassifierStage::reordering(request, places)));
            }
            stages.extend(self.translating_stages(&config, style, options, places)?);
        }
        for export in self.export.iter().filter(|export| export.config.is_some()) {
            ensure!(
                !export.lm.is_empty() || config.lm.iter().all(|file| file.classes.is_none()),
                "another decoder cannot read a language model of classes; drop that [[lm]], or give the [[export]] with `config` its own `lm`"
            );
            ensure!(
                !export.lm.is_empty() || arpas.iter().all(Option::is_some),
                "an [[export]] with `config` needs each language model as ARPA; drop `write_arpa = false`, or give the export its own `lm`"
            );
            let arpas = arpas.iter().flatten().cloned().collect();
            let own = translates.then(|| (places.work.join(CONFIG), arpas));
            stages.push(Box::new(ExportStage::new(export, kind, own, places)?));
        }
        Ok(stages)
    }

    /// The untuned configuration, as it is written in the work folder.
    fn decoder_config(&self, kind: GrammarKind, places: &Places) -> Result<Config> {
        let mut grammar =
            vec![GrammarFile { path: places.rules_name().into(), ..GrammarFile::default() }];
        for file in &self.extra_grammar {
            grammar.push(GrammarFile {
                path: std::path::absolute(places.folder.join(&file.path))?,
                ..file.clone()
            });
        }
        let lm = self.lm.iter().enumerate().map(|(index, section)| section.files(index)).collect();
        let (mut weights, inverts) =
            (starting_weights(self.lm.len()), self.decoder.inversion != Some(false));
        let classifiers =
            [(SELECTION, self.selection.is_some()), (REORDERING, kind.has_btg_rules() && inverts)];
        let [selection, reordering] = classifiers.map(|(name, is_used)| {
            weights.extend(is_used.then(|| (name.into(), 0.2)));
            is_used.then(|| ModelFile { path: model(name) })
        });
        weights.extend(self.weights.clone());
        let is_dense_only = self.tune.as_ref().is_some_and(TuneSection::is_dense_only);
        let decoder = DecoderSettings {
            syntax_features: self
                .decoder
                .syntax_features
                .or(Some(kind.spec().labels == LabelUse::Soft && !is_dense_only)),
            xpos: self.decoder.xpos.or(self.corpus[0].xpos.then_some(true)),
            drop_function_tags: self
                .decoder
                .drop_function_tags
                .or(self.corpus[0].drop_function_tags.then_some(true)),
            ..self.decoder.clone()
        };
        let reads_trees = tree_shape(kind, self.selection.is_some()).is_some();
        let prepare = places.prepared.as_ref().map(|it| it.for_decoder(reads_trees)).transpose()?;
        Ok(Config {
            prepare,
            grammar,
            lm,
            selection,
            reordering,
            decoder,
            weights,
            ..Config::default()
        })
    }
}
