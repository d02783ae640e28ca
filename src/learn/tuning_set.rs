//! Source sentences with their reference translations.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::bleu::{References, Statistics};
use super::evaluate::{Score, read_parallel};
use crate::corpus::{Source, SourceTrees, TextOptions};
use crate::decode::{Decoder, Translation};
use crate::support::parallel;

pub struct Sentence {
    pub source: Source,
    pub references: References,
}

pub struct TuningSet(pub(super) Vec<Sentence>);

impl TuningSet {
    pub fn read(
        source: &Path,
        mut trees: Option<SourceTrees>,
        references: &[PathBuf],
        options: TextOptions,
    ) -> Result<Self> {
        anyhow::ensure!(
            !references.is_empty(),
            "{} has no references; list at least one file",
            source.display()
        );
        let (mut sources, references) = read_parallel(&[source], references, options)?;
        let mut lines = sources[0].iter().filter(|_| !options.unescape);
        if let Some(entity) = lines.find_map(|line| crate::syntax::entities::first_in(line)) {
            crate::support::progress::warn(crate::corpus::entity_hint(source, entity));
        }
        let mut sentences = Vec::new();
        for (line, references) in sources.remove(0).into_iter().zip(references) {
            let source =
                if let Some(trees) = &mut trees { trees.parse(line)? } else { Source::plain(line) };
            sentences.push(Sentence { source, references });
        }
        trees.map_or(Ok(()), |trees| trees.check_fit().and_then(|()| trees.finish()))?;
        Ok(Self(sentences))
    }

    /// Each source, with its first reference.
    pub fn lines(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|sentence| (&*sentence.source.line, &*sentence.references.first))
    }

    /// The best translation of each sentence, and their score.
    pub fn translate(
        &self,
        decoder: &Decoder,
        threads: usize,
    ) -> Result<(Vec<Translation>, Score)> {
        let translations = parallel::map(self.0.iter(), threads, |sentence| {
            Ok(decoder.translate(&sentence.source, 1)?.remove(0))
        })?;
        let compare = |(sentence, translation): (&Sentence, &Translation)| {
            sentence.compare(&translation.words)
        };
        let score = Score::new(self.0.iter().zip(&translations).map(compare).sum());
        Ok((translations, score))
    }
}

impl Sentence {
    pub fn compare(&self, translation: &[String]) -> Statistics {
        self.references.compare(&translation.join(" "))
    }
}
