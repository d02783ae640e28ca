//! Source sentences with their reference translations.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::Tokenise;
use super::bleu::References;
use super::evaluate::{Score, read_lines};
use super::likeness::CorpusWords;
use crate::corpus::{
    LineCount, NameKind, Side, Source, SourceTrees, TextOptions, count_parallel_lines, entity_hint,
};
use crate::decode::SourceReader;
use crate::support::progress;
use crate::syntax::{LabelStyle, Shape, entities};
use crate::table::Vocabulary;

/// How a system reads its input's trees, if it does: their shape, and how their labels are read.
pub type TreeStyle = Option<(Shape, LabelStyle)>;

/// The files of a set. Where there are trees and no text, the words are the trees' leaves.
pub struct SetFiles {
    pub source: Option<PathBuf>,
    pub source_trees: Option<PathBuf>,
    pub references: Vec<PathBuf>,
    pub reference_trees: Vec<PathBuf>,
    pub options: TextOptions,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Sentence {
    pub source: Source,
    /// In the system's own tokens.
    pub references: References,
    /// For a system that gives raw or escaped text. A translation is then judged by these, as it would be
    /// written, so that tuning raises the very score that the test reports.
    pub raw_references: Option<(Tokenise, References)>,
}

pub struct TuningSet {
    pub(super) sentences: Vec<Sentence>,
    /// What was read from the source's file, and then from each reference's.
    texts: Vec<Text>,
}

/// The sentences of one file.
struct Text {
    path: PathBuf,
    lines: Vec<String>,
    count: LineCount,
}

impl SetFiles {
    fn read_text(&self, path: &Path) -> Result<Text> {
        let (lines, count) = read_lines(path, self.options)?;
        Ok(Text { path: path.into(), lines, count })
    }

    /// The leaves of each tree, and the same sentences with their trees if `style` asks for those.
    fn read_leaves(&self, path: &Path, style: TreeStyle) -> Result<(Text, Vec<Source>)> {
        let (shape, labels) = style.unwrap_or((Shape::Phrases, LabelStyle::default()));
        let trees = SourceTrees::open(path, self.options, shape, labels)?;
        let (sources, count) = trees.into_sentences(style.is_some())?;
        let lines = sources.iter().map(|source| source.line.clone()).collect();
        Ok((Text { path: path.into(), lines, count }, sources))
    }

    fn read_references(&self) -> impl Iterator<Item = Result<Text>> {
        let leaves = self.reference_trees.iter().map(|path| Ok(self.read_leaves(path, None)?.0));
        self.references.iter().map(|path| self.read_text(path)).chain(leaves)
    }

    /// Gives each sentence its tree, if the system reads trees.
    fn parse(&self, mut sources: Vec<Source>, style: TreeStyle) -> Result<Vec<Source>> {
        let Some((path, (shape, labels))) = self.source_trees.as_ref().zip(style) else {
            return Ok(sources);
        };
        let mut trees = SourceTrees::open(path, self.options, shape, labels)?;
        sources.iter_mut().try_for_each(|source| trees.give_tree(source))?;
        trees.check_fit().and_then(|()| trees.finish()).map(|()| sources)
    }
}

impl TuningSet {
    /// Without a `reader`, each line of the source is plain words.
    pub fn read(files: &SetFiles, style: TreeStyle, reader: Option<&SourceReader>) -> Result<Self> {
        let (source, parsed) = match (&files.source, &files.source_trees) {
            (Some(path), _) => (files.read_text(path)?, None),
            (_, Some(path)) => files.read_leaves(path, style).map(|it| (it.0, Some(it.1)))?,
            _ => bail!("the set has no source side; give `source`, `source_trees` or both"),
        };
        let texts = [Ok(source)].into_iter().chain(files.read_references());
        let texts: Vec<_> = texts.collect::<Result<_>>()?;
        let (Text { path, lines, .. }, references) = (&texts[0], &texts[1..]);
        ensure!(
            !references.is_empty(),
            "{} has no references; list at least one file",
            path.display()
        );
        let counts = texts.iter().map(|text| (text.path.display(), text.count));
        let length = count_parallel_lines(counts)? as usize;
        if !files.options.unescape
            && !reader.is_some_and(|reader| reader.forms.has_entities())
            && let Some(entity) = lines.iter().find_map(|line| entities::first_in(line))
        {
            progress::warn(entity_hint(path, entity));
        }
        let read = |(number, line): (u64, &String)| match reader {
            Some(reader) => {
                reader.read(line, false).with_context(|| format!("{}:{number}", path.display()))
            }
            None => Ok(Source::plain(line.clone())),
        };
        let sources = match parsed {
            Some(sources) => sources,
            None => {
                files.parse((1..).zip(&lines[..length]).map(read).collect::<Result<_>>()?, style)?
            }
        };
        let is_escaped = reader.is_some_and(|reader| reader.forms.escaped);
        let sentence = |(source, index): (Source, usize)| {
            let references =
                References::new(references.iter().map(|text| text.lines[index].as_str()));
            Sentence {
                source,
                raw_references: is_escaped.then(|| (Tokenise::None, references.clone())),
                references,
            }
        };
        let sentences = sources.into_iter().zip(0..length).map(sentence).collect();
        Ok(Self { sentences, texts })
    }

    /// The same raw set, with its sources and references as the system's own tokens.
    pub fn prepared(
        &self,
        sources: Vec<Source>,
        prepare_reference: impl Fn(&str) -> String,
        tokenise: Tokenise,
    ) -> Self {
        let with_lines = |text: &Text, lines| Text { path: text.path.clone(), lines, ..*text };
        let (source, raw) = (&self.texts[0], &self.texts[1..]);
        let mut texts =
            vec![with_lines(source, sources.iter().map(|it| it.line.clone()).collect())];
        for text in raw {
            texts.push(with_lines(
                text,
                text.lines.iter().map(|it| prepare_reference(it)).collect(),
            ));
        }
        let sentence = |(index, source): (usize, Source)| {
            let raw: Vec<_> = raw.iter().map(|text| tokenise.apply(&text.lines[index])).collect();
            Sentence {
                source,
                references: References::new(texts[1..].iter().map(|it| it.lines[index].as_str())),
                raw_references: Some((tokenise, References::new(raw.iter().map(String::as_str)))),
            }
        };
        Self { sentences: sources.into_iter().enumerate().map(sentence).collect(), texts }
    }

    /// The grammars that its sentences name for themselves.
    pub fn grammars(&self) -> impl Iterator<Item = &PathBuf> {
        self.sentences.iter().flat_map(|sentence| &sentence.source.steering.grammars)
    }

    /// The lines of each reference's file.
    pub fn references(&self) -> Vec<Vec<String>> {
        self.texts[1..].iter().map(|text| text.lines[..self.sentences.len()].to_vec()).collect()
    }

    /// Warns of each file that was evidently not prepared as the corpus with this vocabulary was.
    pub fn warn_if_unlike(&self, vocabulary: &Vocabulary) {
        let (source, references) = self.texts.split_at(1);
        for (side, texts) in Side::BOTH.into_iter().zip([source, references]) {
            let corpus = CorpusWords::new(&vocabulary[NameKind::Word(side)]);
            for Text { path, lines, .. } in texts {
                if let Some(difference) = corpus.difference_from(lines) {
                    let path = path.display();
                    progress::warn(format_args!(
                        "{path} looks unlike the corpus' {side} side: {difference}"
                    ));
                }
            }
        }
    }

    /// Each source, with its first reference.
    pub fn lines(&self) -> impl Iterator<Item = (&str, &str)> {
        self.sentences.iter().map(|sentence| (&*sentence.source.line, &*sentence.references.first))
    }

    /// How many lines the source's file has, with any blank ones at its end.
    pub fn source_lines(&self) -> usize {
        self.texts[0].lines.len()
    }

    pub fn sources(&self) -> Vec<Source> {
        self.sentences.iter().map(|sentence| sentence.source.clone()).collect()
    }

    /// The score of a translation of each sentence.
    pub fn score(&self, translations: &[String]) -> Score {
        let pairs = self.sentences.iter().zip(translations);
        Score::new(pairs.map(|(sentence, it)| sentence.references.compare(it)).sum())
    }
}
