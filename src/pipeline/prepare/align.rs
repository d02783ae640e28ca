//! The stage that aligns every corpus that has no links of its own.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use super::{Preparation, corpus_files, corpus_settings};
use crate::align::store::StoredModel;
use crate::align::{AlignOptions, VERSION};
use crate::corpus::CorpusFiles;
use crate::jobs::align::{self, Request, Training};
use crate::pipeline::Places;
use crate::pipeline::stage::Stage;
use crate::pipeline::stamps::Inputs;
use crate::support::disk::if_intact;
use crate::support::progress;

pub const NAME: &str = "align";

/// In the work folder.
const MODEL: &str = "align.model";

pub struct AlignStage<'a> {
    corpora: Vec<CorpusFiles>,
    /// One for each of those.
    links: Vec<PathBuf>,
    options: AlignOptions,
    must_train: bool,
    places: &'a Places,
}

impl<'a> AlignStage<'a> {
    /// Gives `None` if every corpus has links.
    pub fn new(
        preparation: &Preparation,
        options: Option<AlignOptions>,
        must_train: bool,
        places: &'a Places,
    ) -> Result<Option<Self>> {
        let parts = preparation.all_parts().filter(|part| part.is_aligned);
        let (corpora, links): (Vec<_>, _) = parts.map(|part| (part.text(), part.links())).unzip();
        if corpora.is_empty() && options.is_some() {
            progress::warn_ignored("[align]", "every corpus has links of its own");
        }
        let options = options.unwrap_or_default();
        options.check()?;
        Ok((!corpora.is_empty()).then_some(Self { corpora, links, options, must_train, places }))
    }

    fn model(&self) -> PathBuf {
        self.places.work.join(MODEL)
    }

    fn align(&self, training: Training) -> Result<()> {
        let request = Request {
            corpora: self.corpora.clone(),
            links: self.links.clone(),
            model: Some(self.model()),
            training,
            options: self.options,
            ..Request::default()
        };
        align::run(&request, &self.places.resources).map(progress::note)
    }
}

impl Stage for AlignStage<'_> {
    fn name(&self) -> String {
        NAME.into()
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        corpus_files(&self.corpora)
    }

    fn settings(&self) -> Value {
        // As text, since JSON may not give a float back exactly.
        json!({
            "[align]": json!(self.options).to_string(),
            "the aligner": VERSION,
            "the corpora's options": corpus_settings(&self.corpora),
        })
    }

    fn writes(&self) -> Vec<PathBuf> {
        self.links.iter().cloned().chain([self.model()]).collect()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        let (model, training) =
            (self.model(), if self.must_train { Training::Always } else { Training::IfStale });
        let result = self.align(training);
        // The model is the pipeline's own, so one that cannot be read is replaced.
        if result.is_err() && model.is_file() && if_intact(StoredModel::open(&model))?.is_none() {
            progress::warn(format_args!(
                "{} cannot be read, so it is trained again",
                model.display()
            ));
            std::fs::remove_file(&model)?;
            return self.align(training);
        }
        result
    }
}
