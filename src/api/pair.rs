//! Extracts the rules of one sentence pair.

use std::path::Path;

use anyhow::{Result, anyhow};

use super::{Error, FailureKind};
use crate::corpus::{Clues, CorpusFiles, InputLimits, PairParser, Places, RawPair, one_line};
use crate::counts::{Sorter, Workspace};
use crate::extract::{Domain, Extractor, GrammarOptions, VocabularyInfo};
use crate::support::resources::Resources;
use crate::table::{self, Rule, Unpacked};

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
        FailureKind::Input.of(self.rules(grammar))
    }

    fn rules(&self, grammar: &str) -> Result<Vec<Rule>> {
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
        let pair = parsed.map_err(|reject| anyhow!(reject.problem))?.clone();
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
        extracted.map_err(|too_many| anyhow!(too_many.reject().problem))?;
        sorted?;
        let batch =
            table::rules_of(sorter.take(0, &mut Workspace::default())?, &grammar, &vocabulary)?;
        let mut unpacked = Unpacked::new(grammar.kind);
        Ok(batch.iter().map(|rule| unpacked.as_text(rule, &vocabulary)).collect())
    }
}
