//! The stage that makes one language model's store.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Places;
use super::prepare::TextStage;
use super::stage::{Stage, numbered, without};
use super::stamps::Inputs;
use crate::corpus::revision::{self, READING_VERSION};
use crate::corpus::{Encoding, NameKind, Side, TextFile, TextOptions, expand_patterns};
use crate::decode::LmFile;
use crate::jobs::extract::Corpus;
use crate::jobs::lm::{StoreTarget, Training};
use crate::jobs::{self, ProfileOption};
use crate::lm;
use crate::support::fingerprint::is_rereadable;
use crate::support::progress;
use crate::support::resources::Resources;
use crate::table::Table;

/// A language model. It is trained on the corpora's target side, unless `text` or `arpa` is given.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LmSection {
    /// The length of the longest n-grams [default: 5]
    order: Option<usize>,
    /// Makes it a model of so many word classes, which are learnt from its text.
    #[serde(skip_serializing_if = "Option::is_none")]
    classes: Option<usize>,
    /// Sentences to train on: a file, or a pattern that matches several.
    text: Option<PathBuf>,
    /// Leaves out the n-grams that occur at most this often, by order, as in [0, 0, 1]. The last number holds for the higher orders too.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    prune: Vec<u64>,
    /// A file of words. The n-grams that have any other are left out.
    vocabulary: Option<PathBuf>,
    /// The encoding of `text`, `vocabulary` or `arpa`, if it is not UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    encoding: Option<Encoding>,
    /// Whether `text`, `vocabulary` or `arpa` is escaped as Moses escapes it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    unescape: bool,
    /// A model that is already trained.
    arpa: Option<PathBuf>,
    /// Makes the store a small randomised one, which takes an unseen n-gram for a seen one at most this often.
    error_rate: Option<f64>,
    /// Whether to write the model as lmN.arpa.gz beside its store. Only an export's `config` needs that [default: true]
    write_arpa: Option<bool>,
}

impl LmSection {
    fn text_options(&self) -> TextOptions {
        TextOptions { encoding: self.encoding, unescape: self.unescape }
    }

    /// What the decoder reads of the model at an index, relative to the work folder.
    pub fn files(&self, index: usize) -> LmFile {
        let classes = self.classes.map(|_| format!("lm{index}.classes").into());
        LmFile { path: format!("lm{index}.store").into(), classes, ..LmFile::default() }
    }

    fn check(&self) -> Result<()> {
        let Self { order, classes, text, prune, vocabulary, arpa, write_arpa, .. } = self;
        ensure!(
            arpa.is_none() || (text.is_none() && order.is_none() && classes.is_none()),
            "an [[lm]] with `arpa` is already trained; drop its `text` and `order`, and any `classes`"
        );
        ensure!(
            arpa.is_none() || (prune.is_empty() && vocabulary.is_none()),
            "an [[lm]] with `arpa` is already trained; drop its `prune` and `vocabulary`"
        );
        if write_arpa.is_some() && self.is_given_plain() {
            progress::warn_ignored(
                "`write_arpa`",
                "its [[lm]] names an ARPA file, which needs no copy",
            );
        }
        Ok(())
    }

    /// The files to train on: its own `text`, or else the corpora's target sides.
    fn sources(&self, corpora: &[Corpus], places: &Places) -> Result<Vec<TextFile>> {
        let Self { text, vocabulary, arpa, encoding, unescape, .. } = self;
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
                let options = self.text_options();
                let paths = expand_patterns(std::slice::from_ref(text), &places.folder)?;
                paths.into_iter().map(|path| TextFile::text(path, options)).collect()
            }
            (_, Some(_)) => Vec::new(),
            _ => corpora.iter().flat_map(target).collect(),
        };
        let agrees = |TextFile { options, .. }: &TextFile| {
            (options.unescape || !unescape) && (options.encoding.is_some() || encoding.is_none())
        };
        if vocabulary.is_none() && !sources.iter().all(agrees) {
            progress::warn_ignored(
                "`encoding` or `unescape` of an [[lm]]",
                "a model with no `text` or `arpa` reads the corpora as they say; set the key in the [[corpus]]",
            );
        }
        Ok(sources)
    }

    fn is_given_plain(&self) -> bool {
        self.arpa.is_some() && !self.unescape && self.encoding.is_none()
    }
}

pub struct LmStage<'a> {
    index: usize,
    section: &'a LmSection,
    places: &'a Places,
    /// Empty if the model is given.
    sources: Vec<TextFile>,
    training: Training,
}

impl<'a> LmStage<'a> {
    pub fn new(
        index: usize,
        section: &'a LmSection,
        corpora: &[Corpus],
        places: &'a Places,
    ) -> Result<Self> {
        section.check()?;
        let LmSection { order, classes, prune, vocabulary, error_rate, .. } = section;
        let list =
            vocabulary.as_ref().map(|path| (places.folder.join(path), section.text_options()));
        classes.map_or(Ok(()), jobs::lm::check_class_count)?;
        let class_file = section.files(index).classes;
        let training = Training::new(order.unwrap_or(5), prune, list)?
            .of_classes(class_file.map(|path| (places.work.join(path), TextOptions::default())))?;
        lm::fingerprint_bits(*error_rate)?;
        let sources = section.sources(corpora, places)?;
        Ok(Self { index, section, places, sources, training })
    }

    /// If its own text is raw, returns the stage that prepares it, and reads that stage's files instead.
    pub fn prepare_text(&mut self) -> Option<TextStage<'a>> {
        let preparation = self.section.text.as_ref().and(self.places.prepared.as_ref())?;
        let stage =
            TextStage::new(preparation, format!("lm{}", self.index), &self.sources, self.places);
        let prepared = stage.writes().into_iter();
        self.sources = prepared.map(|path| TextFile::text(path, TextOptions::default())).collect();
        Some(stage)
    }

    /// Where its classes go, if it has any.
    fn class_file(&self) -> Option<PathBuf> {
        Some(self.places.work.join(self.section.files(self.index).classes?))
    }

    fn given(&self) -> Option<PathBuf> {
        self.section.arpa.as_ref().map(|given| self.places.folder.join(given))
    }

    /// The ARPA file that the stage writes. A given file that is escaped or encoded gets a plain copy.
    fn own_arpa(&self) -> Option<PathBuf> {
        let is_written = self.section.write_arpa != Some(false) && !self.section.is_given_plain();
        is_written.then(|| self.places.work.join(format!("lm{}.arpa.gz", self.index)))
    }

    /// The model as plain ARPA, for exports.
    pub fn arpa(&self) -> Option<PathBuf> {
        if self.section.is_given_plain() { self.given() } else { self.own_arpa() }
    }

    /// Only this process can read a pipe, so the cluster is not used for one.
    fn resources_for<'p>(&self, mut inputs: impl Iterator<Item = &'p Path>) -> Resources {
        let mut resources = self.places.resources.clone();
        resources.cluster.take_if(|_| !inputs.all(is_rereadable));
        resources
    }

    fn train(&self, store: StoreTarget) -> Result<()> {
        let Self { sources, training, .. } = self;
        let inputs =
            sources.iter().map(|source| source.path.as_path()).chain(training.vocabulary());
        let (resources, profile) = (self.resources_for(inputs), ProfileOption::default());
        if let Some((count, file)) = self.section.classes.zip(self.class_file()) {
            if let Some(pipe) = sources.iter().find(|source| !is_rereadable(&source.path)) {
                bail!(
                    "a model of classes reads its text twice, but {} is a pipe; give a file",
                    pipe.path.display()
                );
            }
            jobs::lm::learn_classes(sources, count, Some(&file), &resources, &profile)?;
        }
        let arpa = self.own_arpa();
        jobs::lm::train(sources, training, arpa.as_deref(), Some(store), &resources, &profile)
    }

    fn compile(&self, mut arpa: PathBuf, store: StoreTarget) -> Result<()> {
        let mut options = self.section.text_options();
        if let Some(copy) = self.own_arpa() {
            lm::arpa::write_plain(&arpa, options, &copy)?;
            // The copy's numbers are rounded, so the store is made from the original if possible.
            if !is_rereadable(&arpa) {
                (arpa, options) = (copy, TextOptions::default());
            }
        }
        let resources = self.resources_for([arpa.as_path()].into_iter());
        jobs::lm::compile(&arpa, options, store, &resources, &ProfileOption::default())
    }
}

impl Stage for LmStage<'_> {
    fn name(&self) -> String {
        format!("lm:{}", self.index)
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        let given = self.given().map(|path| ("the ARPA file".into(), path));
        let vocabulary =
            self.training.vocabulary().map(|path| ("the vocabulary".into(), path.into()));
        numbered("text", self.sources.iter().map(|source| &source.path))
            .chain(vocabulary)
            .chain(given)
            .collect()
    }

    fn settings(&self) -> Value {
        // `write_arpa` does not change the store, and an ARPA file that is missing makes the stage stale.
        let mut settings = without(self.section, &["text", "vocabulary", "arpa", "write_arpa"]);
        if self.sources.iter().any(revision::has_words_in_trees) {
            settings["the reading of trees"] = READING_VERSION.into();
        }
        let options: Vec<_> = self.sources.iter().map(|source| source.options).collect();
        if options.iter().any(|options| options.unescape || options.encoding.is_some()) {
            settings["the text's options"] = serde_json::json!(options);
        }
        settings
    }

    fn writes(&self) -> Vec<PathBuf> {
        let store = self.places.work.join(self.section.files(self.index).path);
        [store].into_iter().chain(self.own_arpa()).chain(self.class_file()).collect()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        let store = &self.writes()[0];
        let target = StoreTarget { path: store, error_rate: self.section.error_rate };
        match self.given() {
            Some(given) => self.compile(given, target)?,
            None => self.train(target)?,
        }
        let vocabulary = Table::open(&self.places.table())?.vocabulary()?;
        let words = vocabulary[NameKind::Word(Side::Target)].iter();
        lm::warn_of_escaping(&lm::Model::open(store, false)?, words);
        Ok(())
    }
}
