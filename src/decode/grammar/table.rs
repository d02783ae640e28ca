//! Rules from a table, read and scored when a sentence first needs them.

use std::path::Path;
use std::sync::OnceLock;

use anyhow::Result;
use hashbrown::HashMap;

use super::{Grammar, Key, Match, sized, surface};
use crate::classify::Rivals;
use crate::corpus::{Interner, NameKind, Side, WordId};
use crate::counts::Weight;
use crate::decode::maker::{Draft, Offer, RuleMaker, Word};
use crate::decode::rule::{RuleSet, Rules, Token};
use crate::decode::{Feature, Name};
use crate::extract::labelled::Node;
use crate::extract::rule::Symbol;
use crate::extract::{GrammarKind, Limits};
use crate::support::cache::Cache;
use crate::syntax::write_label_text;
use crate::table::lexicon::Lexicon;
use crate::table::totals::MappedTotals;
use crate::table::word_labels::WordLabels;
use crate::table::{
    COUNT_BINS, Found, Longer, Scorer, Scores, Searcher, StoredRule, Table, Unpacked, labels,
};

/// The least that a score's logarithm may be, as in Moses.
pub const FLOOR: f32 = -100.0;

pub struct TableGrammar {
    searcher: Searcher,
    totals: MappedTotals,
    lexicon: Lexicon,
    source_words: Interner,
    source_tags: Interner,
    target_words: Vec<OnceLock<Word>>,
    scores: [Feature; 4],
    bins: [Feature; 5],
    chosen: Cache<Key, Rules>,
}

impl TableGrammar {
    pub fn open(path: &Path, memory: usize) -> Result<Self> {
        let searcher = Searcher::new(Table::open(path)?, memory / 2)?;
        let Searcher { table, vocabulary, .. } = &searcher;
        Ok(Self {
            totals: MappedTotals::new(table)?,
            lexicon: Lexicon::load(table, vocabulary)?,
            source_words: Interner::of(&vocabulary[NameKind::Word(Side::Source)]),
            source_tags: Interner::of(&vocabulary[NameKind::Category(Side::Source)]),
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

    pub fn kind(&self) -> GrammarKind {
        self.searcher.table.grammar().kind
    }

    pub fn word_labels(&self) -> Result<WordLabels> {
        WordLabels::load(&self.searcher.table, &self.searcher.vocabulary)
    }

    /// Whether the limits allow a source side that starts so, and is `longer` by some words.
    fn fits(&self, source: &[Node<&str>], longer: usize) -> bool {
        let gaps = source.iter().filter(|&&symbol| symbol == Node::Gap).count();
        let fits = |tier: &Limits| {
            source.len() + longer <= tier.max_symbols.into() && gaps <= tier.max_gaps.into()
        };
        !self.kind().is_hierarchical()
            || (!source.ends_with(&[Node::Gap; 2])
                && self.searcher.table.grammar().tiers.iter().any(fits))
    }

    fn pack(&self, start: &Key, symbol: Node<&str>) -> Option<Key> {
        let word = |text: &str| self.source_words.find(text.as_bytes());
        let symbol = symbol.number(word, |tag| self.source_tags.find(tag.as_bytes()))?;
        let mut key = start.clone();
        symbol.put(&mut key);
        Some(key)
    }

    fn choose(&self, source: &[Node<&str>], found: &Found, maker: &RuleMaker) -> Result<RuleSet> {
        let (batch, kind, vocabulary) =
            (self.searcher.rules(found)?, self.kind(), &self.searcher.vocabulary);
        let (mut rules, mut unpacked) = (Vec::from_iter(batch.iter()), Unpacked::new(kind));
        let (mut rivals, mut places) = (Vec::new(), Vec::new());
        if let Some(top) = maker.top_rules {
            for all in std::mem::take(&mut rules)
                .chunk_by(|a, b| kind.competitor_prefix(a.key) == kind.competitor_prefix(b.key))
            {
                let kept = unpacked.most_frequent(all, top, vocabulary);
                if maker.selector.is_some() && batch.iter().len() > 1 {
                    places.extend((0..kept.len() as u32).map(|place| (rivals.len() as u32, place)));
                    rivals.push(Rivals::new(&kept, &mut unpacked, vocabulary, None));
                }
                rules.extend(kept);
            }
        }
        let (scorer, names, name) = (Scorer::new(kind, &self.lexicon), HashMap::new(), Vec::new());
        let mut offer = Stored {
            grammar: self,
            maker,
            totals: self.totals.of(&rules)?,
            rules: &rules,
            scorer,
            unpacked,
            names,
            name,
        };
        let (set, chosen) = maker.choose(&surface(source), rules.len(), &mut offer)?;
        Ok(RuleSet {
            rivals,
            places: chosen.iter().filter_map(|&rule| places.get(rule).copied()).collect(),
            ..set
        })
    }
}

/// The stored rules of one source side.
struct Stored<'a> {
    grammar: &'a TableGrammar,
    maker: &'a RuleMaker,
    rules: &'a [StoredRule<'a>],
    /// Of each rule's target side.
    totals: Vec<Weight>,
    scorer: Scorer<'a>,
    unpacked: Unpacked,
    /// The labels met so far, by their side and packed form.
    names: HashMap<Vec<u8>, Name>,
    /// Room to work in.
    name: Vec<u8>,
}

impl<'a> Offer<'a> for Stored<'a> {
    fn label(&mut self, rule: usize, draft: &mut Draft<'a>) {
        let stored = self.rules[rule];
        self.unpacked.load(stored);
        draft.labels.clear();
        draft.labels.resize(self.unpacked.gaps + 1, [self.maker.x; 2]);
        for side in Side::BOTH {
            for (both, label) in
                draft.labels.iter_mut().zip(labels(self.unpacked.labelling(stored), side))
            {
                self.name.clear();
                self.name.extend([side as u8].iter().chain(label));
                both[side as usize] = *self.names.entry_ref(&self.name[..]).or_insert_with(|| {
                    let (mut text, vocabulary) = (Vec::new(), &self.grammar.searcher.vocabulary);
                    write_label_text(
                        label,
                        &mut text,
                        b"\\",
                        &vocabulary[NameKind::Category(side)],
                    );
                    Name::of(text)
                });
            }
        }
    }

    fn describe(&mut self, rule: usize, draft: &mut Draft<'a>) -> Result<()> {
        let (grammar, maker) = (self.grammar, self.maker);
        let stored = self.rules[rule];
        self.scorer.load(stored);
        let rule = self.scorer.score(stored, self.totals[rule]);
        let text = |word: WordId| {
            String::from_utf8_lossy(
                grammar.searcher.vocabulary[NameKind::Word(Side::Target)].get(word.index()),
            )
        };
        draft.target.clear();
        draft.target.extend(rule.sides[1].iter().map(|symbol| match *symbol {
            Symbol::Word(word) => Token::Word(
                grammar.target_words[word.index()].get_or_init(|| maker.word(&text(word))),
            ),
            Symbol::Gap(gap) => Token::Gap(gap - 1),
        }));
        rule.links.clone_into(&mut draft.links);
        draft.features.clear();
        let logarithm = |p: f64| (p as f32).ln().max(FLOOR);
        draft.features.extend(grammar.scores.into_iter().zip(rule.scores.values().map(logarithm)));
        draft.features.extend(rule.count_bin().map(|bin| (grammar.bins[bin], 1.0)));
        Ok(())
    }
}

impl Grammar for TableGrammar {
    fn find(&self, source: &[Node<&str>], start: &Match, maker: &RuleMaker) -> Result<Match> {
        let last = source.last().filter(|_| self.fits(source, 0));
        let Some(key) = last.and_then(|&last| self.pack(&start.key, last)) else {
            return Ok(Match::default());
        };
        let found = self.searcher.find_among(&start.longer, &key)?;
        let choose =
            || self.chosen.get_or_make(&key, || self.choose(source, &found, maker).map(sized));
        let rules = found.has_rules().then(choose).transpose()?;
        Ok(Match {
            rules,
            longer: if self.fits(source, 1) { found.longer } else { Longer::Nowhere },
            key,
        })
    }

    fn features(&self) -> Vec<Feature> {
        self.scores.into_iter().chain(self.bins).collect()
    }

    fn has_tag(&self, tag: &str) -> bool {
        self.source_tags.find(tag.as_bytes()).is_some()
    }

    fn forget_choices(&self) {
        self.chosen.clear();
    }
}
