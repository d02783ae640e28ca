//! The stage that makes one language model's store.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Places;
use super::stage::{Stage, numbered, without};
use super::stamps::Inputs;
use crate::corpus::{Encoding, NameKind, Side, TextFile, TextOptions, expand_patterns};
use crate::jobs::extract::Corpus;
use crate::jobs::{self, ProfileOption};
use crate::lm;
use crate::support::fingerprint::is_rereadable;
use crate::support::progress;
use crate::table::Table;

/// A language model. It is trained on the corpora's target side, unless `text` or `arpa` is given.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LmSection {
    /// The length of the longest n-grams [default: 5]
    order: Option<usize>,
    /// Sentences to train on: a file, or a pattern that matches several.
    text: Option<PathBuf>,
    /// The encoding of `text` or `arpa`, if it is not UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    encoding: Option<Encoding>,
    /// Whether `text` or `arpa` is escaped as Moses escapes it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    unescape: bool,
    /// A model that is already trained.
    arpa: Option<PathBuf>,
    /// Makes the store a small randomised one, which takes an unseen n-gram for a seen one at most this often.
    error_rate: Option<f64>,
}

impl LmSection {
    fn text_options(&self) -> TextOptions {
        TextOptions { encoding: self.encoding, unescape: self.unescape }
    }
}

pub struct LmStage<'a> {
    index: usize,
    section: &'a LmSection,
    places: &'a Places,
    /// Empty if the model is given.
    sources: Vec<TextFile>,
}

impl<'a> LmStage<'a> {
    pub fn new(
        index: usize,
        section: &'a LmSection,
        corpora: &[Corpus],
        places: &'a Places,
    ) -> Result<Self> {
        let LmSection { order, text, arpa, error_rate, encoding, unescape } = section;
        ensure!(
            arpa.is_none() || (text.is_none() && order.is_none()),
            "an [[lm]] with `arpa` is already trained; drop its `text` and `order`"
        );
        order.iter().try_for_each(|&order| lm::check_order(order))?;
        lm::fingerprint_bits(*error_rate)?;
        let target = |Corpus { files, .. }: &Corpus| {
            let Some(column) = files.words_of(Side::Target) else { return Vec::new() };
            let file = |path: &PathBuf| TextFile {
                path: path.clone(),
                column,
                options: files.text_options(),
            };
            files.list(column).iter().map(file).collect()
        };
        let sources: Vec<_> = match (text, arpa) {
            (Some(text), _) => {
                let options = section.text_options();
                let paths = expand_patterns(std::slice::from_ref(text), &places.folder)?;
                paths.into_iter().map(|path| TextFile::text(path, options)).collect()
            }
            (_, Some(_)) => Vec::new(),
            _ => corpora.iter().flat_map(target).collect(),
        };
        let agrees = |TextFile { options, .. }: &TextFile| {
            (options.unescape || !unescape) && (options.encoding.is_some() || encoding.is_none())
        };
        if !sources.iter().all(agrees) {
            progress::warn_ignored(
                "`encoding` or `unescape` of an [[lm]]",
                "a model with no `text` or `arpa` reads the corpora as they say; set the key in the [[corpus]]",
            );
        }
        Ok(Self { index, section, places, sources })
    }

    /// The store's name in the work folder.
    pub fn store(index: usize) -> PathBuf {
        format!("lm{index}.store").into()
    }

    fn given(&self) -> Option<PathBuf> {
        self.section.arpa.as_ref().map(|given| self.places.folder.join(given))
    }

    /// The model as plain ARPA, for exports. A given file that is escaped or encoded is not plain, so
    /// the stage writes a copy that is.
    pub fn arpa(&self) -> PathBuf {
        let is_plain = !self.section.unescape && self.section.encoding.is_none();
        let own = || self.places.work.join(format!("lm{}.arpa.gz", self.index));
        self.given().filter(|_| is_plain).unwrap_or_else(own)
    }

    fn compile(&self, store: &Path) -> Result<()> {
        let (mut arpa, mut options) = (self.arpa(), TextOptions::default());
        if let Some(given) = self.given().filter(|given| *given != arpa) {
            lm::arpa::write_plain(&given, self.section.text_options(), &arpa)?;
            // The copy's numbers are rounded, so the store is made from the original if possible.
            if is_rereadable(&given) {
                (arpa, options) = (given, self.section.text_options());
            }
        }
        lm::compile(&arpa, options, store, self.section.error_rate)
    }
}

impl Stage for LmStage<'_> {
    fn name(&self) -> String {
        format!("lm:{}", self.index)
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        let given = self.given().map(|path| ("the ARPA file".into(), path));
        numbered("text", self.sources.iter().map(|source| &source.path)).chain(given).collect()
    }

    fn settings(&self) -> Value {
        let mut settings = without(self.section, &["text", "arpa"]);
        let options: Vec<_> = self.sources.iter().map(|source| source.options).collect();
        if options.iter().any(|options| options.unescape || options.encoding.is_some()) {
            settings["the text's options"] = serde_json::json!(options);
        }
        settings
    }

    fn writes(&self) -> Vec<PathBuf> {
        let own = Some(self.arpa()).filter(|arpa| Some(arpa) != self.given().as_ref());
        [self.places.work.join(Self::store(self.index))].into_iter().chain(own).collect()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        if !self.sources.is_empty() {
            // Only this process can read a pipe.
            let mut resources = self.places.resources.clone();
            resources
                .cluster
                .take_if(|_| !self.sources.iter().all(|source| is_rereadable(&source.path)));
            let (order, profile) = (self.section.order.unwrap_or(5), ProfileOption::default());
            jobs::lm::train(&self.sources, order, Some(&self.arpa()), &resources, &profile)?;
        }
        let store = &self.writes()[0];
        self.compile(store)?;
        let vocabulary = Table::open(&self.places.table())?.vocabulary()?;
        let words = vocabulary[NameKind::Word(Side::Target)].iter();
        lm::warn_of_escaping(&lm::Model::open(store, false)?, words);
        Ok(())
    }
}
