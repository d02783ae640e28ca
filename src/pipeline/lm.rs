//! The stage that makes one language model's store.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Places;
use super::stage::{Stage, numbered, without};
use super::stamps::Inputs;
use crate::corpus::CorpusFiles;
use crate::lm::{self, Source};
use crate::resources::Resources;

/// A language model. It is trained on the corpora's target side, unless `text` or `arpa` is given.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LmSection {
    /// The length of the longest n-grams [default: 5]
    order: Option<usize>,
    /// Sentences to train on.
    text: Option<PathBuf>,
    /// A model that is already trained.
    arpa: Option<PathBuf>,
    /// Makes the store a small randomised one, which takes an unseen n-gram for a seen one at most this often.
    error_rate: Option<f64>,
}

pub struct LmStage<'a> {
    index: usize,
    section: &'a LmSection,
    places: &'a Places,
    /// Empty if the model is given.
    sources: Vec<Source>,
}

impl<'a> LmStage<'a> {
    pub fn new(
        index: usize,
        section: &'a LmSection,
        corpora: &[CorpusFiles],
        places: &'a Places,
    ) -> Result<Self> {
        let LmSection { order, text, arpa, error_rate } = section;
        ensure!(
            arpa.is_none() || (text.is_none() && order.is_none()),
            "an [[lm]] with `arpa` is already trained; drop its `text` and `order`"
        );
        order.iter().try_for_each(|&order| lm::check_order(order))?;
        lm::fingerprint_bits(*error_rate)?;
        let target = |files: &CorpusFiles| {
            let CorpusFiles { target, target_trees, .. } = files.relative_to(&places.folder);
            target.map(Source::Text).or(target_trees.map(Source::Leaves))
        };
        let sources = match (text, arpa) {
            (Some(text), _) => vec![Source::Text(places.folder.join(text))],
            (_, Some(_)) => Vec::new(),
            _ => corpora.iter().filter_map(target).collect(),
        };
        Ok(Self { index, section, places, sources })
    }

    /// The store's name in the work folder.
    pub fn store(index: usize) -> PathBuf {
        format!("lm{index}.store").into()
    }

    fn arpa(&self) -> PathBuf {
        let trained = || self.places.work.join(format!("lm{}.arpa.gz", self.index));
        self.section.arpa.as_ref().map_or_else(trained, |given| self.places.folder.join(given))
    }
}

impl Stage for LmStage<'_> {
    fn name(&self) -> String {
        format!("lm:{}", self.index)
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        let given = self.sources.is_empty().then(|| ("the ARPA file".into(), self.arpa()));
        numbered("text", self.sources.iter().map(Source::path)).chain(given).collect()
    }

    fn settings(&self) -> Value {
        without(self.section, &["text", "arpa"])
    }

    fn writes(&self) -> Vec<PathBuf> {
        let trained = (!self.sources.is_empty()).then(|| self.arpa());
        [self.places.work.join(Self::store(self.index))].into_iter().chain(trained).collect()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        if !self.sources.is_empty() {
            let here = Resources { cluster: None, ..self.places.resources.clone() };
            lm::train(&self.sources, self.section.order.unwrap_or(5), Some(&self.arpa()), &here)?;
        }
        lm::compile(&self.arpa(), &self.writes()[0], self.section.error_rate)
    }
}
