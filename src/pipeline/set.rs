//! The files of a tuning or test set.

use std::path::PathBuf;
use std::rc::Rc;

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use super::Places;
use super::prepare::Preparation;
use super::stage::numbered;
use crate::corpus::{Side, check_readable};
use crate::decode::{READS_NO_TREES, SourceReader};
use crate::learn::{SetFiles, TreeStyle, TuningSet};
use crate::support::fingerprint::Fingerprint;
use crate::support::progress;
use crate::support::watch::Watch;
use crate::table::Table;

/// Adds the keys of a set to a section's fields. Serde's `flatten` would lose the line of a bad key.
macro_rules! with_set {
    (pub struct $name:ident { $($fields:tt)* }) => {
        #[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            /// The sentences to translate [default: the leaves of `source_trees`]
            #[serde(skip_serializing)]
            source: Option<std::path::PathBuf>,
            /// The source's parses, which dependency grammars and rule selection read.
            #[serde(skip_serializing)]
            source_trees: Option<std::path::PathBuf>,
            /// A file for each reference translation.
            #[serde(default, skip_serializing)]
            references: Vec<std::path::PathBuf>,
            /// More references, each a file of trees whose leaves are its words.
            #[serde(default, skip_serializing)]
            reference_trees: Vec<std::path::PathBuf>,
            /// The encoding of these files, if it is not UTF-8.
            #[serde(skip_serializing)]
            encoding: Option<crate::corpus::Encoding>,
            /// Whether they are escaped as Moses escapes text.
            #[serde(default, skip_serializing)]
            unescape: bool,
            /// The pop limit for this set [default: that of [decoder]; for batch-mira a quarter of it, but at least 50]
            #[serde(skip_serializing_if = "Option::is_none")]
            pop_limit: Option<std::num::NonZeroUsize>,
            /// The rule limit for this set [default: that of [decoder]]
            #[serde(skip_serializing_if = "Option::is_none")]
            rule_limit: Option<std::num::NonZeroUsize>,
            /// The distortion limit for this set [default: that of [decoder]]
            #[serde(skip_serializing_if = "Option::is_none")]
            distortion_limit: Option<std::num::NonZeroUsize>,
            /// The beam for this set [default: that of [decoder]]
            #[serde(skip_serializing_if = "Option::is_none")]
            beam: Option<f64>,
            $($fields)*
        }

        impl $name {
            /// A configuration with the limits that this set is searched with.
            fn limited(&self, mut config: crate::decode::Config) -> crate::decode::Config {
                let decoder = &mut config.decoder;
                decoder.pop_limit = self.pop_limit.unwrap_or(decoder.pop_limit);
                decoder.rule_limit = self.rule_limit.unwrap_or(decoder.rule_limit);
                decoder.distortion_limit = self.distortion_limit.unwrap_or(decoder.distortion_limit);
                decoder.beam = self.beam.unwrap_or(decoder.beam);
                config
            }

            /// The set's files, with relative paths taken from `folder`.
            pub fn files(&self, folder: &std::path::Path) -> crate::learn::SetFiles {
                let under = |path: &std::path::PathBuf| folder.join(path);
                crate::learn::SetFiles {
                    source: self.source.as_ref().map(under),
                    source_trees: self.source_trees.as_ref().map(under),
                    references: self.references.iter().map(under).collect(),
                    reference_trees: self.reference_trees.iter().map(under).collect(),
                    options: crate::corpus::TextOptions { encoding: self.encoding, unescape: self.unescape },
                }
            }
        }
    };
}
pub(super) use with_set;

/// A set that was read when the run began, so that its mistakes show before any long work.
pub struct Set<'a> {
    /// The name of its section in the pipeline file, which is also that of its stage.
    name: &'static str,
    files: SetFiles,
    style: TreeStyle,
    places: &'a Places,
    /// As the files have them.
    sentences: Rc<TuningSet>,
    /// Of the files that `sentences` was read from. A pipe has none.
    fingerprints: Vec<Option<Fingerprint>>,
}

impl<'a> Set<'a> {
    pub fn read(
        mut files: SetFiles,
        section: &'static str,
        style: TreeStyle,
        places: &'a Places,
    ) -> Result<Self> {
        files.source_trees.iter().try_for_each(|path| check_readable(path))?;
        let prepared = places.prepared.as_ref();
        let has_parser = prepared.and_then(Preparation::source_parser).is_some();
        ensure!(
            files.source_trees.is_some() || style.is_none() || has_parser,
            "this system reads its input's parses; give [{section}] a `source_trees`{}",
            prepared.map_or("", |_| ", or [prepare] a `source_parser`")
        );
        ensure!(
            prepared.is_none() || files.reference_trees.is_empty(),
            "with [prepare], translations are scored against raw text; give [{section}] `references` in place of `reference_trees`"
        );
        ensure!(
            files.source_trees.is_some() || files.source.is_some(),
            "[{section}] has no source side; give it `source`, `source_trees` or both"
        );
        if style.is_none() && files.source.is_some() && files.source_trees.take().is_some() {
            progress::warn_ignored(format_args!("`source_trees` in [{section}]"), READS_NO_TREES);
        }
        ensure!(
            !files.options.unescape
                || !places.system.as_ref().is_some_and(|it| it.config.input.escaped),
            "the system takes and gives escaped text itself; drop `unescape` from [{section}]"
        );
        let watch = Watch::start(named(&files).iter().map(|(_, path)| path.as_path()));
        let fingerprints = fingerprints(&files)?;
        let sentences = watch.during(|| TuningSet::read(&files, style, reader(places)))?.into();
        Ok(Self { name: section, files, style, places, sentences, fingerprints })
    }

    /// Its files and those that prepare it, each with what messages call it.
    pub fn files(&self) -> Vec<(String, PathBuf)> {
        let truecasers =
            self.places.prepared.iter().flat_map(|it| Side::BOTH.map(|side| it.reads(side)));
        let grammars = numbered("sentence grammar", self.sentences.grammars());
        named(&self.files).into_iter().chain(truecasers.flatten()).chain(grammars).collect()
    }

    /// The sentences that the files have now, which may have been edited during an earlier stage.
    pub fn given(&self) -> Result<Rc<TuningSet>> {
        if fingerprints(&self.files)? == self.fingerprints {
            return Ok(self.sentences.clone());
        }
        ensure!(
            self.fingerprints.iter().all(Option::is_some),
            "a file of the set has changed, and another is a pipe that cannot be read again; run again"
        );
        Ok(TuningSet::read(&self.files, self.style, reader(self.places))?.into())
    }

    /// Those sentences as the decoder takes them. Warns if they look unlike the corpus.
    pub fn for_decoder(&self, mut sentences: Rc<TuningSet>) -> Result<Rc<TuningSet>> {
        if let Some(preparation) = &self.places.prepared {
            let (raw, resources) =
                ((&*sentences, self.files.source_trees.is_some()), &self.places.resources);
            sentences = preparation.prepare_set(self.name, raw, self.style, resources)?.into();
        }
        if self.places.system.is_none() {
            sentences.warn_if_unlike(&Table::open(&self.places.table())?.vocabulary()?);
        }
        Ok(sentences)
    }

    /// Adds the set's options, if it has any, to a stage's settings.
    pub fn add_options(&self, mut settings: Value) -> Value {
        let options = self.files.options;
        if options.unescape || options.encoding.is_some() {
            settings["the text's options"] = json!(options);
        }
        settings
    }
}

/// The reader of a given system's markup or lattices. A system that the pipeline builds takes only plain lines.
fn reader(places: &Places) -> Option<&SourceReader> {
    places.system.as_ref().map(|system| &system.reader)
}

fn named(files: &SetFiles) -> Vec<(String, PathBuf)> {
    let sources = [("the source", &files.source), ("the source trees", &files.source_trees)];
    let sources = sources.into_iter().filter_map(|(name, path)| Some((name.into(), path.clone()?)));
    sources
        .chain(numbered("reference", &files.references))
        .chain(numbered("reference trees", &files.reference_trees))
        .collect()
}

fn fingerprints(files: &SetFiles) -> Result<Vec<Option<Fingerprint>>> {
    named(files).iter().map(|(_, path)| Fingerprint::of(path, &[])).collect()
}
