//! Turns counts that are few enough to be held in memory into rules.

use anyhow::Result;

use super::batch::{Counts, RuleReader};
use super::soundness::check_key;
use super::{RuleBatch, Vocabulary};
use crate::counts::{Count, Sorted, Weight, weight};
use crate::extract::{Grammar, rule};
use crate::support::bytes::{Buffer, Strings};

/// Reads rules with their source totals, unless they take more than `max_bytes`.
pub(super) fn read_rules(
    counts: &mut impl Counts,
    max_bytes: usize,
    grammar: &Grammar,
    vocabulary: &Vocabulary,
) -> Result<Option<RuleBatch>> {
    let (mut batch, mut reader) =
        (RuleBatch::new(grammar, vocabulary), RuleReader::new(vocabulary, false));
    let mut group = Buffer::default();
    batch.reserve_few();
    while let Some(Count { key, .. }) = counts.peek() {
        check_key(key, grammar.kind.is_hierarchical())?;
        group.set(key.slice(0, rule::leading_fields(&key, grammar.normalises_by_labels()).len()));
        let start = batch.len();
        while counts.peek().is_some_and(|count| count.key.extends(group.piece())) {
            reader.read(counts, &mut batch)?;
            if batch.bytes() > max_bytes {
                return Ok(None);
            }
        }
        let total = weight::sum(batch.entries[start..].iter().map(|entry| entry.count));
        batch.entries[start..].iter_mut().for_each(|entry| entry.source_total = total);
    }
    Ok(Some(batch))
}

#[derive(Default)]
struct CountList {
    keys: Strings,
    details: Strings,
    /// Each with whether its count opens a key.
    weights: Vec<(Weight, bool)>,
    next: usize,
}

impl Counts for CountList {
    fn peek(&self) -> Option<Count<'_>> {
        let &(weight, opens_key) = self.weights.get(self.next)?;
        let (key, detail) = (self.keys.piece(self.next), self.details.piece(self.next));
        Some(Count { key, detail, weight, opens_key })
    }

    fn advance(&mut self) -> Result<()> {
        self.next += 1;
        Ok(())
    }
}

pub fn rules_of(counts: Sorted, grammar: &Grammar, vocabulary: &Vocabulary) -> Result<RuleBatch> {
    let mut list = CountList::default();
    counts.for_each(|Count { key, detail, weight, opens_key }| {
        list.keys.push(&key);
        list.details.push(&detail);
        list.weights.push((weight, opens_key));
        Ok(())
    })?;
    Ok(read_rules(&mut list, usize::MAX, grammar, vocabulary)?.expect("there is no limit"))
}
