//! From one sentence pair to its weighted rules. Nothing here does I/O.
//!
//! `kind` lists the grammars. `hiero` and `fuzzy` rules come from phrase pairs (`hierarchical`), and are
//! packed in the layout of [`rule`]. Every other grammar is a [`TreeGrammar`], whose rules are packed
//! as [`labelled`] says.

mod combine;
mod dependency;
mod encoder;
mod exact;
pub mod fragment;
mod gaps;
mod ghkm;
mod grammar;
mod hierarchical;
mod kind;
pub mod labelled;
mod nesting;
mod options;
mod phrases;
pub mod rule;
mod short_rules;

pub use grammar::{Grammar, Limits, Loose, Normalisation, TierSet, TreeLimits};
pub use kind::{GrammarKind, LabelUse};
pub use nesting::{Verdict, judge_phrases, keep_uncrossed};
pub use options::GrammarOptions;
pub use phrases::{LinkCounts, PhraseFinder, PhrasePair};

use crate::corpus::{
    Column, Interner, NameKind, Names, Reason, Reject, SentencePair, Side, is_punctuation,
};
use crate::counts::{Records, Weight};
use crate::support::bytes::Strings;
use crate::syntax::{CategoryCodes, Span, atoms};
use encoder::Encoder;
use hierarchical::Hierarchical;
use labelled::Occurrence;

/// Rules are handed on once there are this many, which bounds memory.
const BATCH: usize = 1 << 14;

/// The pair would give too much, and so gave nothing.
#[derive(Debug)]
pub enum TooMany {
    Phrases,
    Rules,
}

impl TooMany {
    pub fn reject(self) -> Reject {
        let what = match self {
            Self::Phrases => format!("has more than {} phrase pairs", phrases::MAX_PHRASES),
            Self::Rules => "gives more rules than --max-rules allows".into(),
        };
        let problem = format!(
            "the pair {what}, as long sentences with few links do; lower the \
             grammar's limits, such as --max-span, --loose-source or --loose-target"
        );
        Reject::new(Reason::TooManyRules, Column::Links, problem)
    }
}

/// For each side, whether each word of the vocabulary is punctuation.
type Punctuation = [Vec<bool>; 2];

/// What extraction needs to know of each side's vocabulary.
#[derive(Default)]
pub struct VocabularyInfo {
    punctuation: Punctuation,
    categories: [Interner; 2],
}

impl VocabularyInfo {
    pub fn of(names: &Names<Strings>) -> Self {
        let mut info = Self::default();
        for kind in NameKind::ALL {
            names[kind].iter().for_each(|name| info.add(kind, name));
        }
        info
    }

    /// Names that a parser met, completed with the atoms of their categories as a table's are.
    pub fn with_atoms(mut names: Names<Interner>) -> Names<Strings> {
        for categories in &mut names.0[NameKind::Category(Side::Source).index()..] {
            categories
                .names
                .clone()
                .iter()
                .flat_map(atoms)
                .for_each(|atom| _ = categories.intern(atom));
        }
        Names(names.0.map(|kind| kind.names))
    }

    /// Takes in the next name of its kind.
    pub fn add(&mut self, kind: NameKind, name: &[u8]) {
        match kind {
            NameKind::Word(side) => self.punctuation[side as usize].push(is_punctuation(name)),
            NameKind::Category(side) => _ = self.categories[side as usize].intern(name),
        }
    }

    pub fn has_category(&self, side: Side, name: &[u8]) -> bool {
        self.categories[side as usize].find(name).is_some()
    }

    fn codes(&self) -> [CategoryCodes; 2] {
        self.categories.each_ref().map(|known| {
            CategoryCodes::new(&known.names, |atom| known.find(atom).expect("atoms are named too"))
        })
    }
}

/// Takes a rule, and returns whether to go on.
type Visit<'a> = &'a mut dyn FnMut(Occurrence) -> bool;

type Emit<'a> = &'a mut dyn FnMut(&Records);

/// A way to read rules off the trees of a pair.
trait TreeGrammar: Send {
    fn load(&mut self, pair: &SentencePair);

    /// Visits the rules of the loaded pair. Returns false if it stopped before the last.
    fn for_each(&mut self, pair: &SentencePair, visit: Visit) -> bool;

    /// How many heads of the pair had more rules than the limits let through.
    fn bounded_heads(&self) -> u64 {
        0
    }
}

/// What one copy of a pair gave.
#[derive(Clone, Copy)]
pub struct Yield {
    pub occurrences: u64,
    pub bounded_heads: u64,
}

/// Extracts from one pair after another, keeping its buffers.
pub struct Extractor(Method);

enum Method {
    Phrases(Box<Hierarchical>),
    Trees(Box<FromTrees>),
}

impl Extractor {
    pub fn new(grammar: &Grammar, vocabulary: VocabularyInfo) -> Self {
        (grammar.kind.spec().extractor)(grammar, vocabulary)
    }

    fn from_trees<G: TreeGrammar + 'static>(
        grammar: &Grammar,
        new: impl FnOnce(&TreeLimits) -> G,
    ) -> Self {
        let Grammar { kind, max_rules, .. } = *grammar;
        let rules = Box::new(new(&grammar.tree_limits.clone().unwrap_or_default()));
        let (encoder, records) = Default::default();
        Self(Method::Trees(Box::new(FromTrees { kind, max_rules, rules, encoder, records })))
    }

    /// Gives the rules of `copies` copies of the pair to `emit`, in batches. A negative number
    /// retracts them.
    pub fn extract(
        &mut self,
        pair: &SentencePair,
        tiers: TierSet,
        copies: Weight,
        emit: Emit,
    ) -> Result<Yield, TooMany> {
        match &mut self.0 {
            Method::Phrases(phrases) => {
                let occurrences = phrases.load(pair, tiers, copies)?;
                tiers.iter().for_each(|tier| phrases.emit_tier(tier, pair, emit));
                Ok(Yield { occurrences, bounded_heads: 0 })
            }
            Method::Trees(trees) => trees.extract(pair, copies, emit),
        }
    }

    /// Visits each occurrence of a rule in a pair, as its source span, its key and its weight.
    pub fn for_each_occurrence(
        &mut self,
        pair: &SentencePair,
        tiers: TierSet,
        mut visit: impl FnMut(Span, &[u8], Weight),
    ) -> Result<(), TooMany> {
        let mut visit = |span, records: &Records, weight| {
            records.iter().for_each(|it| visit(span, it.key, weight))
        };
        match &mut self.0 {
            Method::Phrases(phrases) => {
                phrases.load(pair, tiers, 1)?;
                tiers.iter().for_each(|tier| phrases.for_each_occurrence(tier, &mut visit));
            }
            Method::Trees(trees) => {
                trees.load(pair, 0, 1)?;
                let FromTrees { kind, rules, encoder, records, .. } = &mut **trees;
                rules.for_each(pair, &mut |rule| {
                    records.clear();
                    encoder.encode_labelled(*kind, rule, records);
                    visit(rule.root.pair.source, records, rule.weight);
                    true
                });
            }
        }
        Ok(())
    }
}

struct FromTrees {
    kind: GrammarKind,
    max_rules: u64,
    rules: Box<dyn TreeGrammar>,
    encoder: Encoder,
    records: Records,
}

impl FromTrees {
    /// Counts the pair's rules, and packs the first `wanted` of them.
    fn load(&mut self, pair: &SentencePair, wanted: u64, copies: Weight) -> Result<u64, TooMany> {
        let Self { kind, max_rules, rules, encoder, records } = self;
        rules.load(pair);
        encoder.load(pair);
        records.clear();
        let mut count = 0;
        let is_whole = rules.for_each(pair, &mut |rule| {
            count += 1;
            if count <= wanted {
                encoder.encode_labelled(
                    *kind,
                    Occurrence { weight: copies * rule.weight, ..rule },
                    records,
                );
            }
            count <= *max_rules
        });
        if is_whole { Ok(count) } else { Err(TooMany::Rules) }
    }

    /// Nothing is emitted until the pair is known to be within the limit, so a large one is gone
    /// through twice.
    fn extract(
        &mut self,
        pair: &SentencePair,
        copies: Weight,
        emit: Emit,
    ) -> Result<Yield, TooMany> {
        let occurrences = self.load(pair, BATCH as u64, copies)?;
        let Self { kind, rules, encoder, records, .. } = self;
        if occurrences > BATCH as u64 {
            let mut count = 0;
            rules.for_each(pair, &mut |rule| {
                if count > 0 && count % BATCH == 0 {
                    emit(records);
                    records.clear();
                }
                if count >= BATCH {
                    encoder.encode_labelled(
                        *kind,
                        Occurrence { weight: copies * rule.weight, ..rule },
                        records,
                    );
                }
                count += 1;
                true
            });
        }
        emit(records);
        Ok(Yield { occurrences, bounded_heads: rules.bounded_heads() })
    }
}
