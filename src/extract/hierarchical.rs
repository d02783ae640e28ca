//! Hierarchical rules, from phrase pairs.
//!
//! For each tier: enumerate the phrase pairs (`phrases`), keep those that nest (`nesting`), choose
//! gaps in each (`gaps`), add up the choices that give the same rule (`combine`), and pack each
//! rule with its alignment and labellings (`spell`).

use super::combine::Combiner;
use super::gaps::GapChooser;
use super::spell::Speller;
use super::{
    BATCH, Emit, Grammar, GrammarKind, PhraseFinder, Punctuation, TierSet, TooMany, nesting,
};
use crate::corpus::SentencePair;
use crate::counts::{Records, Weight, weight};
use crate::syntax::Span;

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
    pub fn new(grammar: &Grammar, punctuation: Punctuation, speller: Speller) -> Self {
        Self {
            grammar: grammar.clone(),
            punctuation,
            finder: PhraseFinder::default(),
            choosers: grammar.tiers.iter().map(GapChooser::new).collect(),
            combiner: Combiner::new(grammar.kind == GrammarKind::Fuzzy),
            speller,
            records: Records::default(),
        }
    }

    /// Finds the phrase pairs, and returns the number of rule occurrences.
    pub fn load(&mut self, pair: &SentencePair, tiers: TierSet) -> Result<u64, TooMany> {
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
            allowance -= chooser.prepare(pair.lengths()[0], allowance)?;
        }
        Ok(self.grammar.max_rules - allowance)
    }

    /// Visits each rule of a tier of the loaded pair as it occurs, with nothing added up.
    pub fn for_each_occurrence(
        &mut self,
        tier: usize,
        pair: &SentencePair,
        visit: &mut dyn FnMut(Span, &Records, Weight),
    ) {
        let Self { choosers, combiner, speller, records, .. } = self;
        let phrases = &choosers[tier].phrases;
        combiner.load(phrases, pair.lengths());
        speller.label(phrases);
        choosers[tier].for_each(|root, gaps, rules_of_root| {
            speller.spell(phrases, combiner.alone(root, gaps), records);
            visit(phrases[root as usize].source, records, weight::share(rules_of_root));
            records.clear();
        });
    }

    pub fn emit_tier(&mut self, tier: usize, pair: &SentencePair, copies: Weight, emit: Emit) {
        let Self { choosers, combiner, speller, records, .. } = self;
        let chooser = &choosers[tier];
        combiner.load(&chooser.phrases, pair.lengths());
        speller.label(&chooser.phrases);
        let mut flush = |combiner: &mut Combiner| {
            combiner.drain(|rule| speller.spell(&chooser.phrases, rule, records));
            emit(records);
            records.clear();
        };
        chooser.for_each(|root, gaps, rules_of_root| {
            combiner.add(root, gaps, copies * weight::share(rules_of_root));
            if combiner.choices() >= BATCH {
                flush(combiner);
            }
        });
        flush(combiner);
    }
}
