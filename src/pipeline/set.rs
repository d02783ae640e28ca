//! The files of a tuning or test set.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::Places;
use super::stage::numbered;
use crate::corpus::{SourceTrees, TextOptions, check_readable};
use crate::learn::TuningSet;
use crate::syntax::{LabelStyle, Shape};

/// Adds the keys of a set to a section's fields. Serde's `flatten` would lose the line of a bad key.
macro_rules! with_set {
    (pub struct $name:ident { $($fields:tt)* }) => {
        #[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            #[serde(skip_serializing)]
            source: std::path::PathBuf,
            /// The source's parses, which dependency grammars and rule selection read.
            #[serde(skip_serializing)]
            source_trees: Option<std::path::PathBuf>,
            #[serde(skip_serializing)]
            references: Vec<std::path::PathBuf>,
            /// The encoding of these files, if it is not UTF-8.
            #[serde(skip_serializing)]
            encoding: Option<crate::corpus::Encoding>,
            /// Whether they are escaped as Moses escapes text.
            #[serde(default, skip_serializing)]
            unescape: bool,
            $($fields)*
        }

        impl $name {
            pub fn files(&self) -> super::set::SetFiles<'_> {
                let Self { source, source_trees, references, encoding, unescape, .. } = self;
                let options = crate::corpus::TextOptions { encoding: *encoding, unescape: *unescape };
                super::set::SetFiles { source, trees: source_trees.as_deref(), references, options }
            }
        }
    };
}
pub(super) use with_set;

pub struct SetFiles<'a> {
    pub source: &'a Path,
    pub trees: Option<&'a Path>,
    pub references: &'a [PathBuf],
    pub options: TextOptions,
}

/// How a system reads its input's trees, if it does: their shape, and whether it takes XPOS.
pub type TreeStyle = Option<(Shape, LabelStyle)>;

/// A set that has been read, so that its mistakes show before any long work.
pub struct Set {
    pub sentences: TuningSet,
    /// Its files, each with what messages call it.
    pub files: Vec<(String, PathBuf)>,
    options: TextOptions,
}

impl Set {
    pub fn read(given: SetFiles, section: &str, style: TreeStyle, places: &Places) -> Result<Self> {
        let under = |path: &Path| places.folder.join(path);
        let (source, references) =
            (under(given.source), Vec::from_iter(given.references.iter().map(|it| under(it))));
        let mut files = vec![("the source".into(), source.clone())];
        files.extend(numbered("reference", &references));
        given.trees.iter().try_for_each(|path| check_readable(&under(path)))?;
        let mut trees = None;
        if let Some((shape, labels)) = style {
            let path = under(given.trees.with_context(|| {
                format!("this system reads its input's parses; give [{section}] a `source_trees`")
            })?);
            trees = Some(SourceTrees::open(&path, given.options, shape, labels)?);
            files.push(("the source trees".into(), path));
        }
        let sentences = TuningSet::read(&source, trees, &references, given.options)?;
        Ok(Self { sentences, files, options: given.options })
    }

    /// Adds the set's options, if it has any, to a stage's settings.
    pub fn add_options(&self, mut settings: Value) -> Value {
        if self.options.unescape || self.options.encoding.is_some() {
            settings["the text's options"] = json!(self.options);
        }
        settings
    }
}
