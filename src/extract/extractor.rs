//! The steps from a sentence pair to its rules: phrase pairs, nesting, labels and rules.
//!
//! Each step can be taken for many pairs before the next, so each can be an operator of a graph. A
//! grammar that is read off trees has nothing to do in the middle two: its phrase pairs are nodes, so
//! they nest already, and have the nodes' labels.

use super::from_trees::{FromTrees, TreeGrammar};
use super::hierarchical::{Hierarchical, TierPhrases};
use super::{Domain, Emit, Grammar, PhrasePair, TooMany, TreeLimits, VocabularyInfo, rule};
use crate::corpus::SentencePair;
use crate::counts::{Records, Weight};
use crate::support::bytes::Sink;
use crate::syntax::Span;

/// The phrase pairs of one sentence pair, on their way through the steps.
#[derive(Default)]
pub struct PhrasePairs {
    /// Of a hierarchical grammar, by tier.
    tiers: Vec<TierPhrases>,
    /// Of any other.
    nodes: Option<Box<dyn TreeGrammar>>,
}

impl PhrasePairs {
    /// Roughly the memory that they take, where that can be much more than their sentence pair's.
    pub fn bytes(&self) -> usize {
        self.tiers.iter().map(|tier| tier.phrases.len() * size_of::<PhrasePair>()).sum()
    }

    fn nodes(&mut self) -> &mut dyn TreeGrammar {
        self.nodes.as_deref_mut().expect("this extractor found them")
    }
}

/// What one copy of a pair gave.
#[derive(Clone, Copy)]
pub struct Extracted {
    pub occurrences: u64,
    pub bounded_heads: u64,
}

/// Extracts from one pair after another, keeping its buffers.
pub struct Extractor {
    grammar: Grammar,
    method: Method,
    /// Those of pairs that are done, to be filled again.
    spare: Vec<PhrasePairs>,
}

enum Method {
    Phrases(Box<Hierarchical>),
    Trees(Box<FromTrees>),
}

impl Extractor {
    pub fn new(grammar: &Grammar, vocabulary: VocabularyInfo) -> Self {
        (grammar.kind.spec().extractor)(grammar, vocabulary)
    }

    pub(super) fn from_phrases(grammar: &Grammar, method: Hierarchical) -> Self {
        Self { grammar: grammar.clone(), method: Method::Phrases(method.into()), spare: Vec::new() }
    }

    pub(super) fn from_trees<G: TreeGrammar + 'static>(
        grammar: &Grammar,
        new: impl Fn(&TreeLimits) -> G + Send + 'static,
    ) -> Self {
        let limits = grammar.tree_limits.clone().unwrap_or_default();
        let method = FromTrees::new(grammar, Box::new(move || Box::new(new(&limits))));
        Self { grammar: grammar.clone(), method: Method::Trees(method.into()), spare: Vec::new() }
    }

    pub fn phrase_pairs(
        &mut self,
        pair: &SentencePair,
        domain: Domain,
    ) -> Result<PhrasePairs, TooMany> {
        let mut found = self.spare.pop().unwrap_or_default();
        match &mut self.method {
            Method::Phrases(method) => {
                method.find(pair, self.grammar.tiers_of(domain), &mut found.tiers)?
            }
            Method::Trees(method) => found.nodes.get_or_insert_with(&method.new_grammar).load(pair),
        }
        Ok(found)
    }

    /// Drops the phrase pairs that do not nest, if the grammar asks for that.
    pub fn nest(&mut self, pair: &SentencePair, phrases: &mut PhrasePairs) {
        if let Method::Phrases(method) = &mut self.method {
            method.nest(pair, &mut phrases.tiers);
        }
    }

    /// Labels the phrase pairs, if the grammar has labels.
    pub fn label(&mut self, pair: &SentencePair, phrases: &mut PhrasePairs) {
        if let Method::Phrases(method) = &mut self.method {
            method.label(pair, &mut phrases.tiers);
        }
    }

    /// Gives the rules of `copies` copies of the pair to `emit`, in batches. A negative number
    /// retracts them.
    pub fn rules(
        &mut self,
        pair: &SentencePair,
        mut phrases: PhrasePairs,
        domain: Domain,
        copies: Weight,
        emit: Emit,
    ) -> Result<Extracted, TooMany> {
        let (multiplier, has_provenance) =
            (self.grammar.multiplier(domain, copies), self.grammar.has_provenance_for(domain));
        let emit: Emit = &mut |records| match has_provenance {
            true => emit(&with_provenance(records, domain)),
            false => emit(records),
        };
        let extracted = match &mut self.method {
            Method::Phrases(method) => {
                let occurrences = method.choose_gaps(pair, &mut phrases.tiers, multiplier)?;
                method.emit(pair, &mut phrases.tiers, emit);
                Extracted { occurrences, bounded_heads: 0 }
            }
            Method::Trees(method) => method.emit(pair, phrases.nodes(), multiplier, emit)?,
        };
        self.recycle(phrases);
        Ok(extracted)
    }

    /// Takes all the steps.
    pub fn extract(
        &mut self,
        pair: &SentencePair,
        domain: Domain,
        copies: Weight,
        emit: Emit,
    ) -> Result<Extracted, TooMany> {
        let phrases = self.labelled_phrase_pairs(pair, domain)?;
        self.rules(pair, phrases, domain, copies, emit)
    }

    /// Visits each occurrence of a rule in a pair, as its source span, its key and its weight.
    pub fn for_each_occurrence(
        &mut self,
        pair: &SentencePair,
        domain: Domain,
        mut visit: impl FnMut(Span, &[u8], Weight),
    ) -> Result<(), TooMany> {
        let mut visit = |span, records: &Records, weight| {
            records.iter().for_each(|it| visit(span, it.key, weight))
        };
        let mut phrases = self.labelled_phrase_pairs(pair, domain)?;
        let multiplier = self.grammar.multiplier(domain, 1);
        match &mut self.method {
            Method::Phrases(method) => {
                method.choose_gaps(pair, &mut phrases.tiers, multiplier)?;
                method.for_each_occurrence(&mut phrases.tiers, &mut visit);
            }
            Method::Trees(method) => {
                method.for_each_occurrence(pair, phrases.nodes(), multiplier, &mut visit)?
            }
        }
        self.recycle(phrases);
        Ok(())
    }

    fn labelled_phrase_pairs(
        &mut self,
        pair: &SentencePair,
        domain: Domain,
    ) -> Result<PhrasePairs, TooMany> {
        let mut phrases = self.phrase_pairs(pair, domain)?;
        self.nest(pair, &mut phrases);
        self.label(pair, &mut phrases);
        Ok(phrases)
    }

    /// The buffers of an unusually large pair are freed, or in time every spare one would be that large.
    fn recycle(&mut self, phrases: PhrasePairs) {
        const MAX_KEPT: usize = 1 << 12;
        if phrases.tiers.iter().all(|tier| tier.phrases.capacity() <= MAX_KEPT) {
            self.spare.push(phrases);
        }
    }
}

/// The same records, each with one more detail that counts its rule under the pair's corpus.
fn with_provenance(records: &Records, domain: Domain) -> Records {
    let mut all = Records::default();
    for record in records.iter() {
        let alignments = record.counts().filter(|(detail, _)| rule::is_alignment(detail));
        let count = alignments.map(|(_, weight)| weight).sum();
        let provenance = [rule::PROVENANCE, domain.0];
        all.push_with(
            |key| key.extend_from_slice(record.key),
            |details| {
                for (detail, weight) in record.counts().chain([(&provenance[..], count)]) {
                    details.push_with(weight, |out| out.extend_from_slice(detail));
                }
            },
        );
    }
    all
}
