//! Turns the user's lines into what a system translates: its own tokens, with trees if it reads those.
//!
//! A `reader` takes each line by itself, with any `markup`, `lattice` or `glossary`. Trees and case come after,
//! since a parser wants many sentences at once, in their own case.

mod glossary;
mod lattice;
mod markup;
mod reader;
mod tags;
mod tokens;

pub use reader::SourceReader;

use std::path::Path;

use anyhow::{Context, Result};

use super::config::Config;
use super::decoder::tree_shape;
use super::limits::READS_NO_TREES;
use crate::corpus::{Source, SourceTrees, TextOptions};
use crate::extract::GrammarKind;
use crate::prepare::InputParser;
use crate::support::progress;

pub struct InputPreparer {
    pub reader: SourceReader,
    /// At most one of these is present.
    trees: Option<SourceTrees>,
    parser: Option<InputParser>,
}

impl InputPreparer {
    /// A file of `trees` outranks the system's parser. Its sentences are cased, but keep their tokens.
    pub fn new(
        config: &Config,
        kind: GrammarKind,
        trees: Option<(&Path, TextOptions)>,
    ) -> Result<Self> {
        let (settings, style) = (config.prepare.as_ref(), config.decoder.label_style());
        let mut input = Self { reader: SourceReader::new(config)?, trees: None, parser: None };
        match (tree_shape(kind, config.selection.is_some()), trees) {
            (None, None) => {}
            (None, Some(_)) => progress::warn_ignored("--source-trees", READS_NO_TREES),
            (Some(shape), Some((path, options))) => {
                input.trees = Some(SourceTrees::open(path, options, shape, style)?);
            }
            (Some(shape), None) => {
                let parser = settings.map(|it| InputParser::new(it, shape, style)).transpose()?;
                let problem = "this system reads the input's parses; give --source-trees";
                input.parser = Some(parser.flatten().context(problem)?);
            }
        }
        Ok(input)
    }

    pub fn runs_parser(&self) -> bool {
        self.parser.is_some()
    }

    pub fn read(&self, line: &str) -> Result<Source> {
        self.reader.read(line, self.trees.is_some())
    }

    /// Gives the sentences that were read their trees and their case.
    pub fn complete(&mut self, mut sources: Vec<Source>) -> Result<Vec<Source>> {
        self.parser.iter_mut().try_for_each(|parser| parser.parse(&mut sources))?;
        for source in &mut sources {
            self.reader.case(source);
            self.trees.iter_mut().try_for_each(|trees| trees.give_tree(source))?;
        }
        Ok(sources)
    }

    /// Warns of any trees that are left over.
    pub fn finish(&mut self) {
        if let Some(Err(unused)) = self.trees.take().map(SourceTrees::finish) {
            progress::warn(unused);
        }
    }
}
