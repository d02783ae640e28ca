//! Translates sentences.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Mutex;

use anyhow::{Context, Result, anyhow, ensure};

use super::{Error, FailureKind};
use crate::corpus::{Source, one_line};
use crate::decode::{self, Config, Decoder, SourceReader, check_n_best};
use crate::prepare::InputParser;
use crate::support::progress;
use crate::support::resources::Resources;
use crate::syntax::{LabelStyle, TreeParser};

/// A translation system. Any number of threads can share one.
pub struct Translator {
    decoder: Decoder,
    reader: SourceReader,
    label_style: LabelStyle,
    parser: Option<Mutex<InputParser>>,
}

/// A translation, with what is known of how it was made.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Translation {
    /// As [`Translator::translate`] gives it.
    pub text: String,
    /// The tokens that `links` counts.
    pub words: Vec<String>,
    /// The weighted sum of its features.
    pub score: f32,
    /// Those that are not 0.
    pub features: BTreeMap<String, f32>,
    /// The positions of linked tokens, source first.
    pub links: Vec<(usize, usize)>,
    /// Its derivation in brackets, as `treegraft-decode --tree` writes it.
    pub tree: String,
}

impl Translation {
    fn of(translation: decode::Translation) -> Self {
        let (tree, features) = (translation.derivation(), translation.features.named());
        let decode::Translation { text, words, score, links, .. } = translation;
        Self { text, words, score, features, links, tree }
    }
}

impl Translator {
    /// Opens a `decoder.toml`, such as `treegraft run` writes. If that names a parser, translating runs it.
    pub fn open(config: impl AsRef<Path>) -> Result<Self, Error> {
        FailureKind::File.of(Config::read(config.as_ref()).and_then(|config| Self::load(&config)))
    }

    fn load(config: &Config) -> Result<Self> {
        let decoder = Decoder::load(config, Resources::default().memory())?;
        let label_style = config.decoder.label_style();
        let parser = match config.prepare.as_ref().zip(decoder.tree_shape()) {
            Some((settings, shape)) => InputParser::new(settings, shape, label_style)?,
            None => None,
        };
        Ok(Self {
            decoder,
            reader: SourceReader::new(config)?,
            label_style,
            parser: parser.map(Mutex::new),
        })
    }

    /// The best translation of a sentence. A system with `[prepare]` takes raw text, and gives it cased
    /// and detokenised. Any other takes and gives tokens. One with `[input]` takes what that allows, too.
    ///
    /// Dependency grammars and rule selection need the sentence's `tree`, unless the system has a parser.
    /// A sentence that comes with one must be in the tokens of its leaves. Other systems ignore it.
    pub fn translate(&self, sentence: &str, tree: Option<&str>) -> Result<String, Error> {
        Ok(self.n_best(sentence, tree, 1)?.pop().map(|best| best.text).unwrap_or_default())
    }

    /// Up to `n` distinct translations, best first.
    pub fn n_best(
        &self,
        sentence: &str,
        tree: Option<&str>,
        n: usize,
    ) -> Result<Vec<Translation>, Error> {
        self.search(self.source(sentence, tree), n)
    }

    /// The best derivation that gives `target`, or `None` if there is none.
    pub fn force(
        &self,
        sentence: &str,
        tree: Option<&str>,
        target: &str,
    ) -> Result<Option<Translation>, Error> {
        let forced = |mut source| self.reader.force(&mut source, target).map(|()| source);
        Ok(self.search(self.source(sentence, tree).and_then(forced), 1)?.pop())
    }

    fn search(&self, source: Result<Source>, n: usize) -> Result<Vec<Translation>, Error> {
        let checked = source.and_then(|source| {
            ensure!(n > 0, "no translation is asked for; ask for 1 or more");
            check_n_best("n", n).map(|()| source)
        });
        let found =
            FailureKind::File.of(self.decoder.translate(&FailureKind::Input.of(checked)?, n))?;
        Ok(found.into_iter().map(Translation::of).collect())
    }

    fn source(&self, sentence: &str, tree: Option<&str>) -> Result<Source> {
        let shape = self.decoder.tree_shape();
        let mut source =
            self.reader.read(sentence.trim_end_matches(['\r', '\n']), shape.and(tree).is_some())?;
        if let (None, Some(parser)) = (tree, &self.parser) {
            let mut parser =
                parser.lock().map_err(|_| anyhow!("a thread panicked while it was parsing"))?;
            parser.parse(std::slice::from_mut(&mut source))?;
        }
        self.reader.case(&mut source);
        if let Some(shape) = shape.filter(|_| tree.is_some() || self.parser.is_none()) {
            let tree = one_line(tree.context("this system reads its input's parse; give one")?);
            let mut parser = TreeParser::new(self.label_style);
            source
                .set_tree(&mut parser, &tree, shape)
                .map_err(|problem| anyhow!("the tree {problem}"))?;
            source.mismatch(&parser).iter().for_each(progress::warn);
        }
        Ok(source)
    }
}
