//! The library's public face: extract from one pair, read a table, and translate a sentence.

use std::path::Path;
use std::sync::Mutex;

use anyhow::anyhow;

use crate::corpus::{
    Clues, CorpusFiles, InputLimits, PairParser, Places, RawPair, Source, one_line,
};
use crate::counts::{Sorter, Workspace};
use crate::decode::{Config, Decoder};
use crate::extract::{Domain, Extractor, GrammarOptions, VocabularyInfo};
use crate::prepare::{InputParser, Preparer};
use crate::support::resources::Resources;
use crate::syntax::{LabelStyle, TreeParser};
use crate::table::{self, Rule, Scanner, Searcher, Unpacked, Wanted};

/// What went wrong, with the file, the line and the remedy where there are any.
pub type Error = Box<dyn std::error::Error + Send + Sync>;

/// A sentence pair with its word links.
#[derive(Clone, Copy, Debug)]
pub struct Pair<'a> {
    text: [&'a str; 2],
    trees: [Option<&'a str>; 2],
    links: &'a str,
}

impl<'a> Pair<'a> {
    /// Words are separated by spaces. Links are written `0-0 2-1`, source first, counted from 0.
    pub fn new(source: &'a str, target: &'a str, links: &'a str) -> Self {
        Self { text: [source, target], trees: [None; 2], links }
    }

    /// Adds the source's tree, in brackets, Moses' XML or CoNLL rows.
    pub fn source_tree(self, tree: &'a str) -> Self {
        Self { trees: [Some(tree), self.trees[1]], ..self }
    }

    /// Adds the target's tree, in the same forms.
    pub fn target_tree(self, tree: &'a str) -> Self {
        Self { trees: [self.trees[0], Some(tree)], ..self }
    }

    /// The rules of this pair alone. `grammar` has the keys of a pipeline's `[grammar]` table, such as
    /// `kind = "hiero"`.
    pub fn extract(&self, grammar: &str) -> Result<Vec<Rule>, Error> {
        let grammar =
            crate::support::config::parse::<GrammarOptions>(grammar, Path::new("the grammar"))?
                .resolve()?;
        let mut parser = PairParser::new(InputLimits::default(), grammar.tree_uses());
        let trees = self.trees.map(|tree| tree.map(one_line));
        let columns = [
            Some(self.text[0]),
            Some(self.text[1]),
            trees[0].as_deref(),
            trees[1].as_deref(),
            Some(self.links),
        ];
        let parsed = parser.parse(
            RawPair { columns, places: &Places::default() },
            &CorpusFiles::default(),
            &mut Clues::default(),
        );
        let pair = parsed.map_err(|reject| reject.problem)?.clone();
        let vocabulary = VocabularyInfo::with_atoms(parser.names);

        let resources = Resources::default();
        let (mut sorter, mut sorted) =
            (Sorter::new(1, 256 << 20, &resources.scratch_or_temporary()), Ok(()));
        let extracted = Extractor::new(&grammar, VocabularyInfo::of(&vocabulary)).extract(
            &pair,
            Domain::ANY,
            1,
            &mut |records| {
                if sorted.is_ok() {
                    sorted = records.iter().try_for_each(|record| sorter.push(0, record));
                }
            },
        );
        extracted.map_err(|too_many| too_many.reject().problem)?;
        sorted?;
        let batch =
            table::rules_of(sorter.take(0, &mut Workspace::default())?, &grammar, &vocabulary)?;
        let mut unpacked = Unpacked::new(grammar.kind);
        Ok(batch.iter().map(|rule| unpacked.as_text(rule, &vocabulary)).collect())
    }
}

/// A table that `treegraft extract` made, as it was when it was opened.
pub struct Table(Searcher);

impl Table {
    /// Opens the table in a folder. No rules are read yet.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, Error> {
        Ok(Self(Searcher::new(table::Table::open(folder.as_ref())?, 256 << 20)?))
    }

    /// The `top` most frequent rules of a source side, such as `le [X] de`, best first.
    pub fn rules_for(&self, source: &str, top: usize) -> Result<Vec<Rule>, Error> {
        Ok(self.0.rules_for(source, top)?)
    }

    /// Visits every rule. Those of one source side come together.
    pub fn for_each_rule(&self, mut visit: impl FnMut(Rule)) -> Result<(), Error> {
        let (Searcher { table, vocabulary, .. }, all) = (&self.0, Wanted::default());
        let (mut scanner, mut unpacked) =
            (Scanner::new(table, vocabulary, &all), Unpacked::new(table.grammar().kind));
        for slice in table.slices()? {
            scanner.scan(&slice, |batch| {
                batch.iter().for_each(|rule| visit(unpacked.as_text(rule, vocabulary)));
                Ok(())
            })?;
        }
        Ok(())
    }
}

/// A translation system. Any number of threads can share one.
pub struct Translator {
    decoder: Decoder,
    label_style: LabelStyle,
    /// Present if it takes raw text.
    preparer: Option<Preparer>,
    parser: Option<Mutex<InputParser>>,
}

impl Translator {
    /// Opens a `decoder.toml`, such as `treegraft run` writes. If that names a parser, translating runs it.
    pub fn open(config: impl AsRef<Path>) -> Result<Self, Error> {
        let config = Config::read(config.as_ref())?;
        let decoder = Decoder::load(&config, Resources::default().memory())?;
        let (label_style, settings) = (config.decoder.label_style(), config.prepare.as_ref());
        let parser = match settings.zip(decoder.tree_shape()) {
            Some((settings, shape)) => InputParser::new(settings, shape, label_style)?,
            None => None,
        };
        let preparer = settings.map(Preparer::for_input).transpose()?;
        Ok(Self { decoder, label_style, preparer, parser: parser.map(Mutex::new) })
    }

    /// The best translation of a sentence. A system with `[prepare]` takes raw text, and gives it cased
    /// and detokenised. Any other takes and gives tokens.
    ///
    /// Dependency grammars and rule selection need the sentence's `tree`, unless the system has a parser.
    /// A sentence that comes with one must be in the tokens of its leaves. Other systems ignore it.
    pub fn translate(&self, sentence: &str, tree: Option<&str>) -> Result<String, Error> {
        let source = self.source(sentence.trim_end_matches(['\r', '\n']), tree)?;
        Ok(self.decoder.text_of(&self.decoder.translate(&source, 1)?[0].words))
    }

    fn source(&self, sentence: &str, tree: Option<&str>) -> Result<Source, Error> {
        let preparer = self.preparer.as_ref();
        let Some(shape) = self.decoder.tree_shape() else {
            return Ok(Source::plain(preparer.map_or(sentence.into(), |it| it.prepare(sentence))));
        };
        if let (None, Some((preparer, parser))) = (tree, preparer.zip(self.parser.as_ref())) {
            let mut parser = parser.lock().map_err(|_| "a thread panicked while it was parsing")?;
            return Ok(parser.parse(preparer, &[sentence])?.remove(0));
        }
        let mut source = Source::plain(preparer.map_or(sentence.into(), |it| it.cased(sentence)));
        let mut parser = TreeParser::new(self.label_style);
        let tree = one_line(tree.ok_or("this system reads its input's parse; give one")?);
        source
            .set_tree(&mut parser, &tree, shape)
            .map_err(|problem| anyhow!("the tree {problem}"))?;
        source.mismatch(&parser).iter().for_each(crate::support::progress::warn);
        Ok(source)
    }
}
