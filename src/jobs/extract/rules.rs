//! The operators that turn sentence pairs into rules: one for each step of an [`Extractor`].

use std::rc::Rc;

use anyhow::Result;

use super::epochs::ChangedPair;
use super::naming::Numbering;
use super::state::UpdateState;
use crate::corpus::SentencePair;
use crate::engine::{Block, Flow, Late, Outbox};
use crate::extract::{Extractor, PhrasePairs, TooMany, rule};
use crate::jobs::skipped;
use crate::support::progress::Stage;
use crate::table::Shards;

/// A flow of sentence pairs, each with what has been worked out of it so far.
pub struct Pairs<'s, T: 'static> {
    pub flow: Flow<'s, Vec<T>>,
    pub numbering: Late<Numbering>,
    pub state: Rc<UpdateState>,
}

pub struct WithPhrases {
    changed: ChangedPair,
    phrases: Result<PhrasePairs, TooMany>,
}

pub struct RuleFlows<'s> {
    /// Signed counts, sharded by source side.
    pub rules: Flow<'s, Block>,
    /// The pairs that gave them.
    pub pairs: Flow<'s, Vec<ChangedPair>>,
    /// Those that would have given too many.
    pub skipped: Flow<'s, Block>,
}

impl<'s> Pairs<'s, ChangedPair> {
    pub fn phrase_pairs(self) -> Pairs<'s, WithPhrases> {
        let (mut operator, numbering) = (self.flow.unary("phrase pairs"), self.numbering.clone());
        let (port, flow) = operator.port();
        operator.for_each(move |pairs| {
            let extractor = &mut *numbering.extractor.borrow_mut();
            for changed in pairs {
                let phrases = extractor.phrase_pairs(&changed.pair, changed.domain);
                let bytes = phrases.as_ref().map_or(0, PhrasePairs::bytes);
                port.give_large(WithPhrases { changed, phrases }, bytes);
            }
            Ok(())
        });
        Pairs { flow, numbering: self.numbering, state: self.state }
    }
}

impl<'s> Pairs<'s, WithPhrases> {
    pub fn nest(self) -> Self {
        self.step("nesting", Extractor::nest)
    }

    pub fn label(self) -> Self {
        self.step("labels", Extractor::label)
    }

    fn step(self, name: &str, step: fn(&mut Extractor, &SentencePair, &mut PhrasePairs)) -> Self {
        let (mut operator, numbering) = (self.flow.unary(name), self.numbering.clone());
        let (port, flow) = operator.port();
        operator.for_each(move |pairs| {
            let extractor = &mut *numbering.extractor.borrow_mut();
            for mut item in pairs {
                item.phrases
                    .iter_mut()
                    .for_each(|phrases| step(extractor, &item.changed.pair, phrases));
                port.give(item);
            }
            Ok(())
        });
        Self { flow, ..self }
    }

    pub fn rules(self) -> RuleFlows<'s> {
        let Self { flow, numbering, state } = self;
        let mut operator = flow.unary("rules");
        let ((to_rules, rules), (to_pairs, pairs), (to_skipped, skipped)) =
            (operator.outbox(), operator.port(), operator.outbox());
        operator.for_each(move |items| {
            state.context.meter.add(Stage::Extract, items.len() as u64);
            let extractor = &mut *numbering.extractor.borrow_mut();
            for WithPhrases { changed, phrases } in items {
                match send_rules(extractor, &changed, phrases, &to_rules, &state)? {
                    Ok(()) => to_pairs.give(changed),
                    Err(too_many) => {
                        let origin = changed
                            .origin
                            .expect("a pair that was counted once can be counted again");
                        let files = &state.corpus_of(origin.part).files;
                        skipped::send(
                            &to_skipped,
                            files,
                            &origin,
                            &too_many.reject(),
                            changed.copies,
                        )?;
                    }
                }
            }
            Ok(())
        });
        RuleFlows { rules, pairs, skipped }
    }
}

fn send_rules(
    extractor: &mut Extractor,
    &ChangedPair { ref pair, domain, copies, .. }: &ChangedPair,
    phrases: Result<PhrasePairs, TooMany>,
    outbox: &Outbox,
    state: &UpdateState,
) -> Result<Result<(), TooMany>> {
    let (shards, mut sent) = (state.shards().rules, Ok(()));
    let extracted = phrases.and_then(|phrases| {
        extractor.rules(pair, phrases, domain, copies, &mut |records| {
            if sent.is_ok() {
                sent = outbox.send_all(records, |key| Shards::pick(rule::route(key), shards));
            }
        })
    });
    sent?;
    Ok(extracted.map(|extracted| {
        let load = &mut *state.load.borrow_mut();
        load.occurrences += extracted.occurrences;
        load.bounded_heads += extracted.bounded_heads;
        load.words += pair.lengths().iter().sum::<usize>() as u64;
        load.pairs_added += copies.max(0) as u64;
        load.pairs_removed += (-copies).max(0) as u64;
    }))
}
