//! Rules from a table, read and scored when a sentence first needs them.

use std::sync::OnceLock;

use anyhow::Result;
use hashbrown::HashMap;

use super::{ChosenRules, Grammar, Key, MIN_LOG_PROBABILITY, Match, cached, source_words};
use crate::classify::Competitors;
use crate::corpus::{Interner, NameKind, Side, WordId};
use crate::counts::Weight;
use crate::decode::choose::{Chosen, Purpose, best_rules, contenders};
use crate::decode::config::GrammarFile;
use crate::decode::draft::{Draft, RuleList, TargetWord};
use crate::decode::feature::Feature;
use crate::decode::model::Model;
use crate::decode::name::Name;
use crate::decode::rule::{RuleSet, SelectionSlot, Token};
use crate::extract::labelled::Node;
use crate::extract::rule::Symbol;
use crate::extract::{GrammarKind, Limits};
use crate::lm;
use crate::support::cache::{Cache, Resize};
use crate::syntax::write_label_text;
use crate::table::lexicon::Lexicon;
use crate::table::totals::MappedTotals;
use crate::table::word_labels::WordLabels;
use crate::table::{
    COUNT_BINS, Found, Longer, Scorer, Scores, Searcher, StoredRule, Table, Unpacked, Vocabulary,
    labels,
};

pub struct TableGrammar {
    searcher: Searcher,
    totals: MappedTotals,
    lexicon: Lexicon,
    source_words: Interner,
    source_tags: Interner,
    /// By the table's word number, each made when it is first needed.
    target_words: Vec<OnceLock<TargetWord>>,
    /// The features of the four scores, and of the count bins.
    scores: [Feature; 4],
    bins: [Feature; 5],
    /// By corpus, if the table has provenance.
    corpora: Vec<Feature>,
    /// Counts its rules, if it has features of its own.
    own_rules: Option<Feature>,
    chosen: ChosenRules,
}

impl TableGrammar {
    pub fn open(file: &GrammarFile, memory: usize) -> Result<Self> {
        let searcher = Searcher::new(Table::open(&file.path)?, memory / 2)?;
        let feature =
            |name: &str| Feature::plain(&(file.prefix.clone().unwrap_or_default() + name));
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
            scores: Scores::NAMES.map(feature),
            bins: COUNT_BINS.map(|(_, name)| feature(name)),
            corpora: table
                .grammar()
                .provenance_features()
                .iter()
                .map(|name| feature(name))
                .collect(),
            own_rules: file.prefix.as_ref().map(|_| feature("rules")),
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

    /// Whether the grammar's limits allow `source` with `extra` more words. If not, there is no
    /// need to search the table.
    fn fits(&self, source: &[Node<&str>], extra: usize) -> bool {
        let gaps = source.iter().filter(|&&symbol| symbol == Node::Gap).count();
        let fits = |tier: &Limits| {
            source.len() + extra <= tier.max_symbols.into() && gaps <= tier.max_gaps.into()
        };
        !self.kind().is_hierarchical()
            || (!source.ends_with(&[Node::Gap; 2])
                && self.searcher.table.grammar().tiers.iter().any(fits))
    }

    /// The key of `prefix` and one more symbol, or `None` if the table never saw that symbol.
    fn extend_key(&self, prefix: &Key, symbol: Node<&str>) -> Option<Key> {
        let word = |text: &str| self.source_words.find(text.as_bytes());
        let symbol = symbol.number(word, |tag| self.source_tags.find(tag.as_bytes()))?;
        let mut key = prefix.clone();
        symbol.put(&mut key);
        Some(key)
    }

    /// Reads a source side's rules, and builds the best of them.
    fn choose(&self, source: &[Node<&str>], found: &Found, purpose: Purpose) -> Result<RuleSet> {
        let (words, model) = (source_words(source), purpose.model);
        let sieve = self.searcher.rules(found, |rules| self.thin_out(rules, &words, purpose))?;
        let has_selection = model.selector.is_some() && sieve.seen() > 1;
        let Shortlist { rules, competitors, slots } =
            self.shortlist(sieve.held.iter().collect(), model, has_selection);
        let Chosen { set, indices } = best_rules(purpose, &words, &mut self.list(&rules, model)?)?;
        let selection_slots = indices.iter().filter_map(|&rule| slots.get(rule).copied()).collect();
        Ok(RuleSet { competitors, selection_slots, ..set })
    }

    /// Drops those of a source side's first rules that will not be chosen, whatever follows them.
    fn thin_out<'r>(
        &self,
        rules: &[StoredRule<'r>],
        source: &[Option<&str>],
        purpose: Purpose,
    ) -> Result<Vec<StoredRule<'r>>> {
        let model = purpose.model;
        let rules = self.shortlist(rules.to_vec(), model, false).rules;
        // Rule selection scores a rule among all its competitors, chosen or not.
        if model.selector.is_some() {
            return Ok(rules);
        }
        // Those of the last group may yet leave the shortlist, so they must not displace any others.
        let last_group = rules.chunk_by(|a, b| self.compete(a, b)).next_back();
        let unsettled = model.top_rules.and(last_group).unwrap_or_default();
        let settled = &rules[..rules.len() - unsettled.len()];
        let kept = contenders(purpose, source, &mut self.list(settled, model)?)?;
        Ok(kept.into_iter().map(|rule| settled[rule]).chain(unsettled.iter().copied()).collect())
    }

    fn compete(&self, a: &StoredRule, b: &StoredRule) -> bool {
        self.kind().competitor_prefix(a.key) == self.kind().competitor_prefix(b.key)
    }

    fn list<'a>(&'a self, rules: &'a [StoredRule], model: &'a Model) -> Result<StoredRules<'a>> {
        Ok(StoredRules {
            grammar: self,
            model,
            rules,
            target_totals: self.totals.of(rules)?,
            scorer: Scorer::new(self.kind(), &self.lexicon),
            unpacked: Unpacked::new(self.kind()),
            label_names: LabelNames::default(),
        })
    }

    /// Keeps the most frequent of each group of competing rules, if the model has such a limit.
    fn shortlist<'a>(
        &self,
        rules: Vec<StoredRule<'a>>,
        model: &Model,
        has_selection: bool,
    ) -> Shortlist<'a> {
        let Some(top) = model.top_rules else { return Shortlist { rules, ..Shortlist::default() } };
        let (unpacked, vocabulary) = (&mut Unpacked::new(self.kind()), &self.searcher.vocabulary);
        let mut list = Shortlist::default();
        for competing in rules.chunk_by(|a, b| self.compete(a, b)) {
            let kept = unpacked.most_frequent(competing, top, vocabulary);
            if has_selection {
                let group = list.competitors.len() as u32;
                list.slots
                    .extend((0..kept.len() as u32).map(|index| SelectionSlot { group, index }));
                list.competitors.push(Competitors::new(&kept, unpacked, vocabulary, None));
            }
            list.rules.extend(kept);
        }
        list
    }
}

/// The rules of a source side that are frequent enough to be scored.
#[derive(Default)]
struct Shortlist<'a> {
    rules: Vec<StoredRule<'a>>,
    /// With rule selection, the groups that it chooses within, and each rule's slot in them.
    competitors: Vec<Competitors>,
    slots: Vec<SelectionSlot>,
}

/// Remembers the name of each packed label, since interning one takes a lock.
#[derive(Default)]
struct LabelNames {
    /// By the label's side, followed by its packed form.
    known: HashMap<Vec<u8>, Name>,
    key: Vec<u8>,
}

impl LabelNames {
    fn get(&mut self, side: Side, label: &[u8], vocabulary: &Vocabulary) -> Name {
        self.key.clear();
        self.key.extend([side as u8].iter().chain(label));
        *self.known.entry_ref(&self.key[..]).or_insert_with(|| {
            let mut text = Vec::new();
            write_label_text(label, &mut text, b"\\", &vocabulary[NameKind::Category(side)]);
            Name::of(text)
        })
    }
}

/// The stored rules of one source side, which are unpacked and scored on demand.
struct StoredRules<'a> {
    grammar: &'a TableGrammar,
    model: &'a Model,
    rules: &'a [StoredRule<'a>],
    /// The total count of each rule's target side.
    target_totals: Vec<Weight>,
    scorer: Scorer<'a>,
    unpacked: Unpacked,
    label_names: LabelNames,
}

impl<'a> RuleList<'a> for StoredRules<'a> {
    fn len(&self) -> usize {
        self.rules.len()
    }

    fn read_labels(&mut self, rule: usize, draft: &mut Draft<'a>) {
        let (stored, vocabulary) = (self.rules[rule], &self.grammar.searcher.vocabulary);
        self.unpacked.load(stored);
        draft.labels.clear();
        draft.labels.resize(self.unpacked.gaps + 1, [self.model.x; 2]);
        for side in Side::BOTH {
            let packed = labels(self.unpacked.labelling(stored), side);
            for (both, label) in draft.labels.iter_mut().zip(packed) {
                both[side as usize] = self.label_names.get(side, label, vocabulary);
            }
        }
    }

    fn read_body(&mut self, rule: usize, draft: &mut Draft<'a>) -> Result<()> {
        let (grammar, model) = (self.grammar, self.model);
        let stored = self.rules[rule];
        self.scorer.load(stored);
        let rule = self.scorer.score(stored, self.target_totals[rule])?;
        let text = |word: WordId| {
            String::from_utf8_lossy(
                grammar.searcher.vocabulary[NameKind::Word(Side::Target)].get(word.index()),
            )
        };
        draft.target.clear();
        draft.target.extend(rule.sides[1].iter().map(|symbol| match *symbol {
            Symbol::Word(word) => Token::Word(
                grammar.target_words[word.index()].get_or_init(|| model.target_word(&text(word))),
            ),
            Symbol::Gap(gap) => Token::Gap(gap - 1),
        }));
        rule.links.clone_into(&mut draft.links);
        draft.features.clear();
        // A damaged table could give any number, and the search needs a finite one.
        let logarithm = |p: f64| (p as f32).min(f32::MAX).ln().max(MIN_LOG_PROBABILITY);
        draft.features.extend(grammar.scores.into_iter().zip(rule.scores.values().map(logarithm)));
        let bin = rule.count_bin().map(|bin| grammar.bins[bin]);
        let corpora = rule.notes.corpora().map(|corpus| grammar.corpora[corpus]);
        draft.features.extend(corpora.chain(bin).chain(grammar.own_rules).map(|it| (it, 1.0)));
        Ok(())
    }
}

impl Grammar for TableGrammar {
    fn find(&self, source: &[Node<&str>], prefix: &Match, purpose: Purpose) -> Result<Match> {
        let last = source.last().filter(|_| self.fits(source, 0));
        let Some(key) = last.and_then(|&last| self.extend_key(&prefix.key, last)) else {
            return Ok(Match::default());
        };
        let may_go_on = self.fits(source, 1);
        if let Some(longer) = Longer::without_search(&key, may_go_on)
            && purpose.target.is_none()
            && let Some(rules) = self.chosen.get(&key)
        {
            return Ok(Match { rules: Some(rules), longer, key });
        }
        let found = self.searcher.find_among(&prefix.longer, &key, may_go_on)?;
        let choose =
            || cached(&self.chosen, &key, purpose, || self.choose(source, &found, purpose));
        let rules = found.has_rules().then(choose).transpose()?;
        Ok(Match { rules, longer: found.longer, key })
    }

    fn features(&self) -> Vec<Feature> {
        let corpora = self.corpora.iter().copied();
        self.scores.into_iter().chain(self.bins).chain(corpora).chain(self.own_rules).collect()
    }

    fn has_tag(&self, tag: &str) -> bool {
        self.source_tags.find(tag.as_bytes()).is_some()
    }

    fn warn_of_escaping(&self, lm: &lm::Model) {
        lm::warn_of_escaping(lm, self.searcher.vocabulary[NameKind::Word(Side::Target)].iter());
    }

    fn check(&self) -> Result<()> {
        self.totals.check()
    }

    fn chosen(&self) -> &ChosenRules {
        &self.chosen
    }

    fn caches(&self) -> Vec<&dyn Resize> {
        vec![&self.chosen, self.searcher.cache()]
    }
}
