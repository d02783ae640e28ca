//! Hierarchical rules, from phrase pairs.
//!
//! For each tier: enumerate the phrase pairs (`phrases`), keep those that nest (`nesting`), choose
//! gaps in each (`gaps`), add up the choices that give the same rule (`combine`), and pack each
//! rule with its alignment and labellings (`spell`).

use super::combine::{Combined, Combiner};
use super::gaps::GapChooser;
use super::kind::{GrammarSpec, LabelUse, Unit};
use super::spell::Speller;
use super::{
    BATCH, Emit, Extractor, Glossary, Grammar, Method, PhraseFinder, Punctuation, TierSet, TooMany,
    nesting,
};
use crate::corpus::{SentencePair, TreeUse};
use crate::counts::{Records, Weight};
use crate::syntax::Span;

pub static HIERO: GrammarSpec = GrammarSpec {
    unit: Unit::PhrasePair,
    trees: [TreeUse::Dropped; 2],
    limits: &[
        "max_span",
        "max_symbols",
        "max_gaps",
        "min_gaps",
        "min_gap_width",
        "loose_source",
        "loose_target",
    ],
    labels: LabelUse::None,
    labelled_sides: &[],
    keeps_fragments: false,
    has_selection: true,
    extractor: |grammar, glossary| {
        Extractor(Method::Phrases(Box::new(Hierarchical::new(grammar, glossary))))
    },
};

pub static FUZZY: GrammarSpec =
    GrammarSpec { trees: [TreeUse::Optional; 2], labels: LabelUse::Soft, ..HIERO };

pub struct Hierarchical {
    grammar: Grammar,
    punctuation: Punctuation,
    finder: PhraseFinder,
    /// The phrase pairs of each tier.
    choosers: Vec<GapChooser>,
    combiner: Combiner,
    speller: Speller,
    records: Records,
}

impl Hierarchical {
    fn new(grammar: &Grammar, glossary: Glossary) -> Self {
        let speller = Speller::new(grammar.kind.spec().labels == LabelUse::Soft, glossary.codes());
        Self {
            grammar: grammar.clone(),
            punctuation: glossary.punctuation,
            finder: PhraseFinder::default(),
            choosers: grammar.tiers.iter().map(GapChooser::new).collect(),
            combiner: Combiner::new(),
            speller,
            records: Records::default(),
        }
    }

    /// Finds the phrase pairs, and returns the number of rule occurrences in one of the `copies`.
    pub fn load(
        &mut self,
        pair: &SentencePair,
        tiers: TierSet,
        copies: Weight,
    ) -> Result<u64, TooMany> {
        self.speller.load(pair);
        self.speller.load_trees(pair);
        let mut allowance = self.grammar.max_rules;
        for tier in tiers.iter() {
            let chooser = &mut self.choosers[tier];
            let limits = &self.grammar.tiers[tier];
            self.finder.find(pair, limits, &mut chooser.phrases)?;
            if self.grammar.nesting {
                let labellers = &self.speller.labellers;
                nesting::keep_nested(&mut chooser.phrases, pair, labellers, &self.punctuation);
            }
            allowance -= chooser.prepare(pair.lengths()[0], copies, allowance)?;
        }
        Ok(self.grammar.max_rules - allowance)
    }

    /// Visits each rule of a tier of the loaded pair as it occurs, with nothing added up.
    pub fn for_each_occurrence(
        &mut self,
        tier: usize,
        visit: &mut dyn FnMut(Span, &Records, Weight),
    ) {
        let Self { grammar, choosers, speller, records, .. } = self;
        speller.load_phrases(&choosers[tier].phrases);
        choosers[tier].for_each(|phrases, choices| {
            for choice in choices.parts(1) {
                let (rule, root) = (Combined::alone(&choice), choice.members[0] as usize);
                if rule.gaps >= grammar.tiers[tier].min_gaps.into() {
                    records.push_packed(|pen| speller.spell_any(phrases, rule, pen));
                    visit(phrases[root].source, records, choice.weights[root]);
                    records.clear();
                }
            }
        });
    }

    pub fn emit_tier(&mut self, tier: usize, pair: &SentencePair, emit: Emit) {
        let Self { grammar, choosers, combiner, speller, records, .. } = self;
        let min_gaps = usize::from(grammar.tiers[tier].min_gaps);
        combiner.load(&choosers[tier].phrases, pair.lengths());
        speller.load_phrases(&choosers[tier].phrases);
        choosers[tier].for_each(|phrases, choices| {
            for part in choices.parts(BATCH) {
                records.push_packed(
                    #[inline(always)]
                    |pen| {
                        combiner.combine(
                            &part,
                            #[inline(always)]
                            |rule| {
                                if rule.gaps >= min_gaps {
                                    speller.spell(phrases, rule, pen);
                                }
                            },
                        )
                    },
                );
                emit(records);
                records.clear();
            }
        });
    }
}
