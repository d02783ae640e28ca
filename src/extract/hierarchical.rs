//! Hierarchical rules, from phrase pairs.
//!
//! For each tier: enumerate the phrase pairs (`phrases`), keep those that nest (`nesting`), choose
//! gaps in each (`gaps`), add up the choices that give the same rule (`combine`), and pack each
//! rule with its alignment and labellings (`spell`).

use super::combine::{Combined, Combiner};
use super::encoder::Encoder;
use super::gaps::GapChooser;
use super::kind::{GrammarSpec, LabelUse, Unit};
use super::{
    BATCH, Emit, Extractor, Grammar, Method, PhraseFinder, Punctuation, TierSet, TooMany,
    VocabularyInfo, nesting,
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
    extractor: |grammar, vocabulary| {
        Extractor(Method::Phrases(Box::new(Hierarchical::new(grammar, vocabulary))))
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
    encoder: Encoder,
    records: Records,
}

impl Hierarchical {
    fn new(grammar: &Grammar, vocabulary: VocabularyInfo) -> Self {
        let encoder =
            Encoder::new(grammar.kind.spec().labels == LabelUse::Soft, vocabulary.codes());
        Self {
            grammar: grammar.clone(),
            punctuation: vocabulary.punctuation,
            finder: PhraseFinder::default(),
            choosers: grammar.tiers.iter().map(GapChooser::new).collect(),
            combiner: Combiner::new(),
            encoder,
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
        self.encoder.load(pair);
        self.encoder.load_trees(pair);
        let mut allowance = self.grammar.max_rules;
        for tier in tiers.iter() {
            let chooser = &mut self.choosers[tier];
            let limits = &self.grammar.tiers[tier];
            self.finder.find(pair, limits, &mut chooser.phrases)?;
            if self.grammar.nesting {
                let labellers = &self.encoder.labellers;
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
        let Self { grammar, choosers, encoder, records, .. } = self;
        encoder.load_phrases(&choosers[tier].phrases);
        choosers[tier].for_each(|phrases, choices| {
            for choice in choices.parts(1) {
                let (rule, root) = (Combined::alone(&choice), choice.members[0] as usize);
                if rule.gaps >= grammar.tiers[tier].min_gaps.into() {
                    records.push_packed(|writer| encoder.encode_any(phrases, rule, writer));
                    visit(phrases[root].source, records, choice.weights[root]);
                    records.clear();
                }
            }
        });
    }

    pub fn emit_tier(&mut self, tier: usize, pair: &SentencePair, emit: Emit) {
        let Self { grammar, choosers, combiner, encoder, records, .. } = self;
        let min_gaps = usize::from(grammar.tiers[tier].min_gaps);
        combiner.load(&choosers[tier].phrases, pair.lengths());
        encoder.load_phrases(&choosers[tier].phrases);
        choosers[tier].for_each(|phrases, choices| {
            for part in choices.parts(BATCH) {
                records.push_packed(
                    #[inline(always)]
                    |writer| {
                        combiner.combine(
                            &part,
                            #[inline(always)]
                            |rule| {
                                if rule.gaps >= min_gaps {
                                    encoder.encode(phrases, rule, writer);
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
