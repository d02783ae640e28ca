//! Prepares a tuning set, a test set or an export's filter, as the decoder would prepare its input.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::Preparation;
use super::parse::CACHE;
use crate::corpus::{LineReader, Side, Source, SourceTrees, TextOptions};
use crate::jobs::parse;
use crate::learn::{Tokenise, TreeStyle, TuningSet};
use crate::prepare::ParserCommand;
use crate::support::output::Output;
use crate::support::progress;
use crate::support::resources::Resources;

impl Preparation {
    pub fn source_parser(&self) -> Option<&ParserCommand> {
        self.parsers[Side::Source as usize].as_ref()
    }

    /// How BLEU finds the words of raw text. Splitting at spaces and punctuation would find whole clauses
    /// in a language that is written without spaces.
    pub fn scoring(&self) -> Tokenise {
        match self.language(Side::Target).primary() {
            "zh" => Tokenise::Zh,
            "ja" | "th" | "lo" | "km" | "my" => Tokenise::Char,
            _ => Tokenise::V13a,
        }
    }

    /// Prepares the set of the stage with this `name`. One that came with trees keeps its source's tokens.
    pub fn prepare_set(
        &self,
        name: &str,
        (raw, has_trees): (&TuningSet, bool),
        style: TreeStyle,
        resources: &Resources,
    ) -> Result<TuningSet> {
        let (source, target) = (self.preparer(Side::Source)?, self.preparer(Side::Target)?);
        let mut sources = raw.sources();
        if !has_trees {
            sources.iter_mut().for_each(|it| it.line = source.tokens(&it.line));
            sources = self.parse_set(name, sources, style, resources)?;
        }
        sources.iter_mut().for_each(|it| it.line = source.cased(&it.line));
        Ok(raw.prepared(sources, |reference| target.prepare(reference), self.scoring()))
    }

    /// Returns the prepared copy of the filter of the export that writes `output`.
    pub fn prepare_filter(
        &self,
        raw: &Path,
        options: TextOptions,
        output: &Path,
    ) -> Result<PathBuf> {
        let (preparer, mut lines) = (self.preparer(Side::Source)?, LineReader::open(raw, options)?);
        let path = self.path(format!("{}.filter", output.to_string_lossy().replace('/', "_")));
        let mut text = String::new();
        while let Some(line) = lines.next_line()? {
            text += &(preparer.prepare(&line) + "\n");
        }
        std::fs::create_dir_all(self.path(""))?;
        Output::save(Some(&path), text).map(|()| path)
    }

    /// It goes through files, so that it is parsed on every host, and only once however often it is used.
    fn parse_set(
        &self,
        name: &str,
        sources: Vec<Source>,
        style: TreeStyle,
        resources: &Resources,
    ) -> Result<Vec<Source>> {
        let Some((parser, (shape, labels))) = self.source_parser().cloned().zip(style) else {
            return Ok(sources);
        };
        let [text, trees] = ["tokens", "trees"].map(|it| self.path(format!("{name}.source.{it}")));
        let cache = self.path(CACHE);
        std::fs::create_dir_all(self.path(""))?;
        Output::save(
            Some(&text),
            String::from_iter(sources.iter().flat_map(|it| [&it.line, "\n"])),
        )?;
        let request = parse::Request { parser, texts: vec![(text, trees.clone())], cache };
        progress::note(parse::run(&request, resources)?);
        let mut trees = SourceTrees::open(&trees, TextOptions::default(), shape, labels)?;
        sources.into_iter().map(|source| trees.parse(source.line)).collect()
    }
}
