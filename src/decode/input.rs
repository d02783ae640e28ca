//! Turns the user's lines into what a system translates: its own tokens, with trees if it reads those.

use std::path::Path;

use anyhow::{Context, Result};

use super::config::Config;
use super::decoder::tree_shape;
use super::limits::READS_NO_TREES;
use crate::corpus::{Source, SourceTrees, TextOptions};
use crate::extract::GrammarKind;
use crate::prepare::{InputParser, Preparer};
use crate::support::progress;

pub struct SourceMaker {
    /// Present if the system takes raw text.
    preparer: Option<Preparer>,
    /// At most one of these is present.
    trees: Option<SourceTrees>,
    parser: Option<InputParser>,
}

impl SourceMaker {
    /// A file of `trees` outranks the system's parser. Its sentences are cased, but keep their tokens.
    pub fn new(
        config: &Config,
        kind: GrammarKind,
        trees: Option<(&Path, TextOptions)>,
    ) -> Result<Self> {
        let (settings, style) = (config.prepare.as_ref(), config.decoder.label_style());
        let preparer = settings.map(Preparer::for_input).transpose()?;
        let mut maker = Self { preparer, trees: None, parser: None };
        match (tree_shape(kind, config.selection.is_some()), trees) {
            (None, None) => {}
            (None, Some(_)) => progress::warn_ignored("--source-trees", READS_NO_TREES),
            (Some(shape), Some((path, options))) => {
                maker.trees = Some(SourceTrees::open(path, options, shape, style)?);
            }
            (Some(shape), None) => {
                let parser = settings.map(|it| InputParser::new(it, shape, style)).transpose()?;
                let problem = "this system reads the input's parses; give --source-trees";
                maker.parser = Some(parser.flatten().context(problem)?);
            }
        }
        Ok(maker)
    }

    pub fn runs_parser(&self) -> bool {
        self.parser.is_some()
    }

    pub fn make(&mut self, lines: Vec<String>) -> Result<Vec<Source>> {
        let Self { preparer, trees, parser } = self;
        if let Some((preparer, parser)) = preparer.as_ref().zip(parser.as_mut()) {
            return parser.parse(preparer, &Vec::from_iter(lines.iter().map(String::as_str)));
        }
        let make = |line: String| match (&preparer, &mut *trees) {
            (None, None) => Ok(Source::plain(line)),
            (None, Some(trees)) => trees.parse(line),
            (Some(preparer), None) => Ok(Source::plain(preparer.prepare(&line))),
            (Some(preparer), Some(trees)) => trees.parse(preparer.cased(&line)),
        };
        lines.into_iter().map(make).collect()
    }

    /// Warns of any trees that are left over.
    pub fn finish(&mut self) {
        if let Some(Err(unused)) = self.trees.take().map(SourceTrees::finish) {
            progress::warn(unused);
        }
    }
}
