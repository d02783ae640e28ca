//! Rules from a table, read and scored when a sentence first needs them.

use std::path::Path;
use std::sync::OnceLock;

use anyhow::Result;

use super::{Grammar, Match, best, sized};
use crate::cache::Cache;
use crate::corpus::{Interner, NameKind, Side, WordId};
use crate::decode::rule::{Draft, Labels, RuleMaker, Rules, Token, Word};
use crate::decode::{Feature, Name};
use crate::extract::rule::{self, Symbol};
use crate::syntax::write_label_text;
use crate::table::lexicon::Lexicon;
use crate::table::totals::MappedTotals;
use crate::table::{Found, ScoredRule, Scorer, Scores, Searcher, StoredRule, Table};

/// A rule fires the feature of the first bin that its count does not exceed, if any.
const COUNT_BINS: [(f64, &str); 5] = [
    (0.1, "count_bin0"),
    (0.3, "count_bin1"),
    (1.0, "count_bin2"),
    (3.0, "count_bin3"),
    (10.0, "count_bin4"),
];

/// The least that a score's logarithm may be, as in Moses.
pub const FLOOR: f32 = -100.0;

pub struct TableGrammar {
    searcher: Searcher,
    totals: MappedTotals,
    lexicon: Lexicon,
    source_words: Interner,
    target_words: Vec<OnceLock<Word>>,
    scores: [Feature; 4],
    bins: [Feature; 5],
    chosen: Cache<Vec<u8>, Rules>,
}

impl TableGrammar {
    pub fn open(path: &Path, memory: usize) -> Result<Self> {
        let searcher = Searcher::new(Table::open(path)?, memory / 2)?;
        let Searcher { table, vocabulary, .. } = &searcher;
        Ok(Self {
            totals: MappedTotals::new(table)?,
            lexicon: Lexicon::load(table, vocabulary)?,
            source_words: Interner::of(&vocabulary[NameKind::Word(Side::Source)]),
            target_words: vocabulary[NameKind::Word(Side::Target)]
                .iter()
                .map(|_| OnceLock::new())
                .collect(),
            scores: Scores::NAMES.map(Feature::plain),
            bins: COUNT_BINS.map(|bin| Feature::plain(bin.1)),
            chosen: Cache::new(memory / 2),
            searcher,
        })
    }

    fn choose(&self, source: &[Option<&str>], found: &Found, maker: &RuleMaker) -> Result<Rules> {
        let mut stored: Vec<_> = found.rules().collect();
        let mut scorer = Scorer::new(&self.lexicon);
        let (mut target, mut features, mut name) = (Vec::new(), Vec::new(), Vec::new());
        if stored.len() > maker.rule_limit {
            let mut estimates = Vec::with_capacity(stored.len());
            for &rule in &stored {
                let scored = scorer.score(rule, self.totals.of(rule.target, &mut name)?);
                self.describe(&scored, maker, &mut target, &mut features);
                estimates.push(maker.estimate(&target, &features));
            }
            stored =
                best(&estimates, maker.rule_limit).into_iter().map(|index| stored[index]).collect();
        }
        let make = |(index, rule): (usize, StoredRule)| {
            let rule = StoredRule { opens_source: index == 0, ..rule };
            let scored = scorer.score(rule, self.totals.of(rule.target, &mut name)?);
            let (mut target, mut features) =
                (Vec::with_capacity(scored.sides[1].len()), Vec::with_capacity(8));
            self.describe(&scored, maker, &mut target, &mut features);
            let (links, labels) = (scored.links.to_vec(), self.labels(&scored, maker));
            Ok(maker.make(Draft { source, target, links, labels, features }))
        };
        stored.into_iter().enumerate().map(make).collect()
    }

    /// Fills in a rule's target side and its own features.
    fn describe<'a>(
        &'a self,
        rule: &ScoredRule,
        maker: &RuleMaker,
        target: &mut Vec<Token<&'a Word>>,
        features: &mut Vec<(Feature, f32)>,
    ) {
        let text = |word: WordId| {
            String::from_utf8_lossy(
                self.searcher.vocabulary[NameKind::Word(Side::Target)].get(word.index()),
            )
        };
        target.clear();
        target.extend(rule.sides[1].iter().map(|symbol| match *symbol {
            Symbol::Word(word) => {
                Token::Word(self.target_words[word.index()].get_or_init(|| maker.word(&text(word))))
            }
            Symbol::Gap(gap) => Token::Gap(gap as usize - 1),
        }));
        features.clear();
        features.extend(
            self.scores.into_iter().zip(rule.scores.values().map(|p| (p.ln() as f32).max(FLOOR))),
        );
        let bin = COUNT_BINS.iter().position(|bin| rule.count <= bin.0 * (1.0 + 1e-6));
        features.extend(bin.map(|bin| (self.bins[bin], 1.0)));
    }

    fn labels(&self, rule: &ScoredRule, maker: &RuleMaker) -> Vec<Labels> {
        let (mut labels, mut text) = (vec![[maker.x; 2]; rule.gaps + 1], Vec::new());
        for side in Side::BOTH {
            for (both, label) in labels.iter_mut().zip(rule.labels(side)) {
                text.clear();
                write_label_text(
                    label,
                    &mut text,
                    b"\\",
                    &self.searcher.vocabulary[NameKind::Category(side)],
                );
                both[side as usize] = Name::of(&text);
            }
        }
        labels
    }
}

impl Grammar for TableGrammar {
    fn find(&self, source: &[Option<&str>], maker: &RuleMaker) -> Result<Match> {
        let tiers = &self.searcher.table.manifest.settings.grammar.tiers;
        let gaps = source.iter().filter(|symbol| symbol.is_none()).count();
        let fits = |length: usize| {
            tiers
                .iter()
                .any(|tier| length <= tier.max_symbols.into() && gaps <= tier.max_gaps.into())
        };
        if !fits(source.len()) || source.ends_with(&[None, None]) {
            return Ok(Match::default());
        }
        let mut key = Vec::with_capacity(16);
        for symbol in source {
            match symbol.map(|word| self.source_words.find(word.as_bytes())) {
                Some(Some(word)) => rule::put_word(&mut key, WordId(word)),
                Some(None) => return Ok(Match::default()),
                None => key.push(rule::GAP),
            }
        }
        let found = self.searcher.find(&key)?;
        let choose =
            || self.chosen.get_or_make(&key, || self.choose(source, &found, maker).map(sized));
        let rules = found.has_rules().then(choose).transpose()?;
        Ok(Match { rules, may_extend: found.may_extend && fits(source.len() + 1) })
    }

    fn features(&self) -> Vec<Feature> {
        self.scores.into_iter().chain(self.bins).collect()
    }

    fn forget_choices(&self) {
        self.chosen.clear();
    }
}
