//! Packs the rules of a grammar that is read off trees.

use super::domain::Multiplier;
use super::encoder::Encoder;
use super::labelled::Occurrence;
use super::{BATCH, Emit, Extracted, Grammar, GrammarKind, TooMany};
use crate::corpus::SentencePair;
use crate::counts::{Records, Weight};
use crate::syntax::Span;

/// Takes a rule, and returns whether to go on.
pub type Visit<'a> = &'a mut dyn FnMut(Occurrence) -> bool;

/// A way to read rules off the trees of a pair. Each value holds one pair at a time.
pub trait TreeGrammar: Send {
    /// Finds the nodes that form phrase pairs, or what else it needs to tell them.
    fn load(&mut self, pair: &SentencePair);

    /// Visits the rules of the loaded pair. Returns false if it stopped before the last.
    fn for_each(&mut self, pair: &SentencePair, visit: Visit) -> bool;

    /// How many heads of the pair had more rules than the limits let through.
    fn bounded_heads(&self) -> u64 {
        0
    }
}

pub struct FromTrees {
    kind: GrammarKind,
    max_rules: u64,
    pub new_grammar: Box<dyn Fn() -> Box<dyn TreeGrammar> + Send>,
    encoder: Encoder,
    records: Records,
}

impl FromTrees {
    pub fn new(
        grammar: &Grammar,
        new_grammar: Box<dyn Fn() -> Box<dyn TreeGrammar> + Send>,
    ) -> Self {
        let (encoder, records) = Default::default();
        Self { kind: grammar.kind, max_rules: grammar.max_rules, new_grammar, encoder, records }
    }

    /// Counts the pair's rules, and packs the first `wanted` of them.
    fn count(
        &mut self,
        pair: &SentencePair,
        rules: &mut dyn TreeGrammar,
        wanted: u64,
        multiplier: Multiplier,
    ) -> Result<u64, TooMany> {
        let Self { kind, max_rules, encoder, records, .. } = self;
        encoder.load(pair);
        records.clear();
        let mut count = 0;
        let is_whole = rules.for_each(pair, &mut |rule| {
            count += 1;
            if count <= wanted {
                encoder.encode_labelled(
                    *kind,
                    Occurrence { weight: multiplier.of(rule.weight), ..rule },
                    records,
                );
            }
            count <= *max_rules
        });
        if is_whole { Ok(count) } else { Err(TooMany::Rules) }
    }

    /// Nothing is emitted until the pair is known to be within the limit, so a large one is gone
    /// through twice.
    pub fn emit(
        &mut self,
        pair: &SentencePair,
        rules: &mut dyn TreeGrammar,
        multiplier: Multiplier,
        emit: Emit,
    ) -> Result<Extracted, TooMany> {
        let occurrences = self.count(pair, rules, BATCH as u64, multiplier)?;
        let Self { kind, encoder, records, .. } = self;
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
                        Occurrence { weight: multiplier.of(rule.weight), ..rule },
                        records,
                    );
                }
                count += 1;
                true
            });
        }
        emit(records);
        Ok(Extracted { occurrences, bounded_heads: rules.bounded_heads() })
    }

    /// Visits each rule's source span, record and weight.
    pub fn for_each_occurrence(
        &mut self,
        pair: &SentencePair,
        rules: &mut dyn TreeGrammar,
        multiplier: Multiplier,
        visit: &mut dyn FnMut(Span, &Records, Weight),
    ) -> Result<(), TooMany> {
        self.count(pair, rules, 0, multiplier)?;
        let Self { kind, encoder, records, .. } = self;
        rules.for_each(pair, &mut |rule| {
            records.clear();
            encoder.encode_labelled(*kind, rule, records);
            visit(rule.root.pair.source, records, multiplier.of(rule.weight));
            true
        });
        Ok(())
    }
}
