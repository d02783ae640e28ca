//! The stages that a pipeline file asks for, in order.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::classify::{ClassifierStage, REORDERING, SELECTION, model};
use super::export::ExportStage;
use super::extract::ExtractStage;
use super::lm::LmStage;
use super::report::ReportStage;
use super::score::ScoreStage;
use super::stage::Stage;
use super::system::GivenSystem;
use super::test::{TestSections, TestStage};
use super::tune::{CONFIG, TuneSection, TuneStage};
use super::{Pipeline, PipelineOptions, Places};
use crate::decode::{
    Config, DecoderSettings, GrammarFile, ModelFile, starting_weights, tree_shape,
};
use crate::extract::{GrammarKind, LabelUse};
use crate::jobs::extract::Request;
use crate::learn::TreeStyle;

impl Pipeline {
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

    /// The tuning and test stages.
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

    /// Every stage from the corpus to the exports and the tests.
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
        if self.translates() {
            if config.reordering.is_some() {
                stages.push(Box::new(ClassifierStage::reordering(request, places)));
            }
            stages.extend(self.translating_stages(&config, style, options, places)?);
        }
        stages.extend(self.system_exports(&config, &arpas, kind, places)?);
        Ok(stages)
    }

    /// Whether the file says anything of a decoder.
    fn translates(&self) -> bool {
        !self.lm.is_empty()
            || self.selection.is_some()
            || self.tune.is_some()
            || self.test.is_some()
            || !(self.weights.is_empty() && self.extra_grammar.is_empty())
            || self.decoder != DecoderSettings::default()
    }

    /// The exports of whole systems, which need the tuned weights. `arpas` has each language model's file.
    fn system_exports<'a>(
        &'a self,
        config: &Config,
        arpas: &[Option<PathBuf>],
        kind: GrammarKind,
        places: &'a Places,
    ) -> Result<Vec<Box<dyn Stage + 'a>>> {
        let mut stages = Vec::<Box<dyn Stage>>::new();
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
            let own = self.translates().then(|| (places.work.join(CONFIG), arpas));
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
