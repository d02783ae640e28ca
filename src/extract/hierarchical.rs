//! Hierarchical rules, from phrase pairs.
//!
//! For each tier: enumerate the phrase pairs (`phrases`), keep those that nest (`nesting`), label them
//! (`labels`), choose gaps in each (`gaps`), add up the choices that give the same rule (`combine`),
//! and pack each rule with its alignment and labellings (`encoder`).

use super::combine::{Combined, Combiner};
use super::domain::Multiplier;
use super::encoder::Encoder;
use super::gaps::GapChooser;
use super::kind::{GrammarSpec, LabelUse, Unit};
use super::labels::PhraseLabels;
use super::vocabulary::Punctuation;
use super::{
    BATCH, Emit, Extractor, Grammar, PhraseFinder, PhrasePair, TierSet, TooMany, VocabularyInfo,
    nesting,
};
use crate::corpus::{SentencePair, TreeUse};
use crate::counts::{Records, Weight};
use crate::syntax::{Labeller, Span};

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
        Extractor::from_phrases(grammar, Hierarchical::new(grammar, vocabulary))
    },
};

pub static FUZZY: GrammarSpec =
    GrammarSpec { trees: [TreeUse::Optional; 2], labels: LabelUse::Soft, ..HIERO };

/// The phrase pairs that one tier's limits allow in a sentence pair. A tier that the pair is not in has
/// none.
#[derive(Default)]
pub struct TierPhrases {
    pub phrases: Vec<PhrasePair>,
    labels: PhraseLabels,
}

/// Takes a rule's source span, its record and its weight.
type VisitOccurrence<'a> = &'a mut dyn FnMut(Span, &Records, Weight);

pub struct Hierarchical {
    grammar: Grammar,
    punctuation: Punctuation,
    labellers: [Labeller; 2],
    finder: PhraseFinder,
    /// One for each tier.
    choosers: Vec<GapChooser>,
    combiner: Combiner,
    encoder: Encoder,
    records: Records,
}

impl Hierarchical {
    fn new(grammar: &Grammar, vocabulary: VocabularyInfo) -> Self {
        Self {
            grammar: grammar.clone(),
            labellers: vocabulary.codes().map(Labeller::new),
            punctuation: vocabulary.punctuation,
            finder: PhraseFinder::default(),
            choosers: grammar.tiers.iter().map(GapChooser::new).collect(),
            combiner: Combiner::new(),
            encoder: Encoder::new(grammar.kind.spec().labels == LabelUse::Soft),
            records: Records::default(),
        }
    }

    pub fn find(
        &mut self,
        pair: &SentencePair,
        tiers: TierSet,
        found: &mut Vec<TierPhrases>,
    ) -> Result<(), TooMany> {
        found.resize_with(self.grammar.tiers.len(), TierPhrases::default);
        found.iter_mut().for_each(|tier| tier.phrases.clear());
        tiers.iter().try_for_each(|tier| {
            self.finder.find(pair, &self.grammar.tiers[tier], &mut found[tier].phrases)
        })
    }

    pub fn nest(&mut self, pair: &SentencePair, tiers: &mut [TierPhrases]) {
        if self.grammar.nesting {
            self.load_trees(pair);
            for tier in tiers {
                nesting::keep_nested(&mut tier.phrases, pair, &self.labellers, &self.punctuation);
            }
        }
    }

    pub fn label(&mut self, pair: &SentencePair, tiers: &mut [TierPhrases]) {
        if self.grammar.kind.spec().labels == LabelUse::Soft {
            self.load_trees(pair);
            tiers.iter_mut().for_each(|tier| tier.labels.fill(&tier.phrases, &self.labellers));
        }
    }

    fn load_trees(&mut self, pair: &SentencePair) {
        (0..2).for_each(|side| self.labellers[side].load(&pair.sides[side].tree));
    }

    /// Takes over the phrase pairs and chooses their gaps. Returns the number of rule occurrences in
    /// one copy of the pair.
    pub fn choose_gaps(
        &mut self,
        pair: &SentencePair,
        tiers: &mut [TierPhrases],
        multiplier: Multiplier,
    ) -> Result<u64, TooMany> {
        self.encoder.load(pair);
        let mut allowance = self.grammar.max_rules;
        for (chooser, tier) in self.choosers.iter_mut().zip(tiers) {
            std::mem::swap(&mut chooser.phrases, &mut tier.phrases);
            allowance -= chooser.prepare(pair.lengths()[0], multiplier, allowance)?;
        }
        Ok(self.grammar.max_rules - allowance)
    }

    /// Gives the chosen rules to `emit`, in batches.
    pub fn emit(&mut self, pair: &SentencePair, tiers: &mut [TierPhrases], emit: Emit) {
        (0..tiers.len()).for_each(|tier| {
            self.for_tier(tier, &mut tiers[tier], |it| it.emit_tier(tier, pair, emit))
        });
    }

    /// Visits each chosen rule as it occurs, with nothing added up.
    pub fn for_each_occurrence(&mut self, tiers: &mut [TierPhrases], visit: VisitOccurrence) {
        (0..tiers.len()).for_each(|tier| {
            self.for_tier(tier, &mut tiers[tier], |it| it.visit_tier(tier, visit))
        });
    }

    /// Readies the encoder for a tier and calls `work`, unless the tier has no phrase pairs.
    fn for_tier(&mut self, tier: usize, found: &mut TierPhrases, work: impl FnOnce(&mut Self)) {
        let phrases = &self.choosers[tier].phrases;
        if !phrases.is_empty() {
            self.encoder.load_phrases(phrases, &mut found.labels);
            work(self);
        }
    }

    fn visit_tier(&mut self, tier: usize, visit: VisitOccurrence) {
        let Self { grammar, choosers, encoder, records, .. } = self;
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

    fn emit_tier(&mut self, tier: usize, pair: &SentencePair, emit: Emit) {
        let Self { grammar, choosers, combiner, encoder, records, .. } = self;
        let min_gaps = usize::from(grammar.tiers[tier].min_gaps);
        combiner.load(&choosers[tier].phrases, pair.lengths());
        choosers[tier].for_each(|phrases, choices| {
            for part in choices.parts(BATCH) {
                records.push_packed(|writer| {
                    combiner.combine(&part, |rule| {
                        if rule.gaps >= min_gaps {
                            encoder.encode(phrases, rule, writer);
                        }
                    })
                });
                emit(records);
                records.clear();
            }
        });
    }
}
