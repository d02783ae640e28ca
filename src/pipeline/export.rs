//! The stage that writes one export.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde_json::Value;

use super::Places;
use super::prepare::Preparation;
use super::stage::{Stage, numbered, without};
use super::stamps::Inputs;
use crate::corpus::Side;
use crate::export::ExportOptions;
use crate::extract::GrammarKind;
use crate::jobs::{self, ProfileOption};
use crate::support::paths::check_outside;

pub struct ExportStage<'a> {
    places: &'a Places,
    /// The output as the pipeline names it.
    file: PathBuf,
    options: ExportOptions,
    kind: GrammarKind,
}

impl<'a> ExportStage<'a> {
    /// `own` has the pipeline's decoder.toml and ARPA files, if the export takes them.
    pub fn new(
        given: &ExportOptions,
        kind: GrammarKind,
        own: Option<(PathBuf, Vec<PathBuf>)>,
        places: &'a Places,
    ) -> Result<Self> {
        let under =
            |folder: &Path, path: &Option<PathBuf>| path.as_ref().map(|path| folder.join(path));
        let file = given.output.clone().unwrap_or_else(|| format!("rules.{}", given.format).into());
        let options = ExportOptions {
            output: Some(places.work.join(&file)),
            filter: under(&places.folder, &given.filter),
            glue: under(&places.work, &given.glue),
            lexical_tables: under(&places.work, &given.lexical_tables),
            per_sentence: under(&places.work, &given.per_sentence),
            config: under(&places.work, &given.config),
            weights: under(&places.folder, &given.weights).or(own.clone().map(|own| own.0)),
            lm: match own {
                Some((_, lms)) if given.lm.is_empty() => lms,
                _ => given.lm.iter().map(|path| places.folder.join(path)).collect(),
            },
            ..given.clone()
        };
        options.check()?;
        ensure!(
            !places.is_scored || options.smoothing.is_none(),
            "the exports take their rules from [scores]; move `smoothing` there"
        );
        options.check_holds(kind)?;
        Ok(Self { places, file, options, kind })
    }

    /// Present if it has a filter of raw text.
    fn preparation(&self) -> Option<&Preparation> {
        self.options.filter.as_ref().and(self.places.prepared.as_ref())
    }
}

impl Stage for ExportStage<'_> {
    fn name(&self) -> String {
        format!("export:{}", self.file.display())
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        let filter = self.options.filter.clone().map(|path| ("the filter".into(), path));
        [("the table".into(), self.places.rules())]
            .into_iter()
            .chain(filter)
            .chain(self.preparation().and_then(|it| it.reads(Side::Source)))
            .chain(numbered("model", self.options.weights.iter().chain(&self.options.lm)))
            .collect()
    }

    fn settings(&self) -> Value {
        let paths = [
            "output",
            "filter",
            "glue",
            "lexical_tables",
            "per_sentence",
            "config",
            "weights",
            "lm",
        ];
        let mut settings = without(&self.options, &paths);
        if let Some(preparation) = self.preparation() {
            settings["[prepare]"] = preparation.settings(Side::Source);
        }
        // What these two write holds absolute paths, so it is stale once the folder has moved.
        let ExportOptions { config, per_sentence, .. } = &self.options;
        for (key, path) in [("config", config), ("per_sentence", per_sentence)] {
            if let Some(path) = path.as_ref().and_then(|path| std::path::absolute(path).ok()) {
                settings[key] = path.to_string_lossy().into();
            }
        }
        settings
    }

    fn writes(&self) -> Vec<PathBuf> {
        self.options.outputs(self.kind)
    }

    fn check_places(&self) -> Result<()> {
        [self.places.table(), self.places.rules()].iter().try_for_each(|table| {
            self.options.destinations(self.kind).try_for_each(|path| check_outside(&path, table))
        })
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        let (Places { resources, .. }, mut options) = (self.places, self.options.clone());
        if let Some((preparation, raw)) = self.preparation().zip(self.options.filter.as_ref()) {
            options.filter =
                Some(preparation.prepare_filter(raw, options.text_options(), &self.file)?);
            (options.encoding, options.unescape) = Default::default();
        }
        jobs::export::run(&self.places.rules(), &options, resources, &ProfileOption::default())
    }
}
