//! Picks the best of any number of rules, while holding few more than those.

use anyhow::Result;

use super::batch::RuleReader;
use super::{Collection, RuleBatch, Shards, StoredRule, Table, Unpacked, Vocabulary};
use crate::counts::Merge;
use crate::extract::{Grammar, rule};

/// Rules are sifted whenever this many have come, on top of twice as many as were last kept. The
/// doubling keeps the work linear even if nearly all are kept.
const SLACK: usize = 4096;

/// Picks the rules that could still be wanted once later ones have come, and keeps their order.
pub trait Keep: for<'r> FnMut(&[StoredRule<'r>]) -> Result<Vec<StoredRule<'r>>> {}

impl<F: for<'r> FnMut(&[StoredRule<'r>]) -> Result<Vec<StoredRule<'r>>>> Keep for F {}

#[derive(Default)]
pub struct Sieve {
    /// All that could be wanted, and some others, in the table's order.
    pub held: RuleBatch,
    /// How many rules have been dropped.
    dropped: usize,
    last_kept: usize,
}

impl Sieve {
    pub(super) fn new(held: RuleBatch) -> Self {
        Self { held, ..Self::default() }
    }

    /// How many rules it has been given.
    pub fn seen(&self) -> usize {
        self.dropped + self.held.len()
    }

    pub(super) fn is_full(&self) -> bool {
        self.held.len() >= 2 * self.last_kept + SLACK
    }

    pub(super) fn sift(
        &mut self,
        grammar: &Grammar,
        vocabulary: &Vocabulary,
        mut keep: impl Keep,
    ) -> Result<()> {
        let mut kept = RuleBatch::new(grammar, vocabulary);
        keep(&Vec::from_iter(self.held.iter()))?.into_iter().for_each(|rule| kept.push_copy(rule));
        self.held.soundness.check()?;
        self.dropped += self.held.len() - kept.len();
        (self.last_kept, self.held) = (kept.len(), kept);
        Ok(())
    }
}

/// Reads groups of competing rules in one pass through each shard.
#[derive(Default)]
pub struct GroupReader {
    shard: Option<(usize, Merge)>,
    sieve: Sieve,
}

impl GroupReader {
    /// Returns how many rules' keys have this start, and the `top` most frequent of them, without their
    /// source totals. The starts of a shard must come together, and in order.
    pub fn read(
        &mut self,
        start: &[u8],
        top: usize,
        table: &Table,
        vocabulary: &Vocabulary,
    ) -> Result<(usize, &RuleBatch)> {
        let (grammar, sieve) = (table.grammar(), &mut self.sieve);
        let number = Shards::pick(rule::route(start), table.shards(Collection::Rules));
        let counts = match &mut self.shard {
            Some((open, counts)) if *open == number => counts,
            other => {
                sieve.held = RuleBatch::new(grammar, vocabulary);
                &mut other.insert((number, table.counts(Collection::Rules, number)?)).1
            }
        };
        while counts.peek().is_some_and(|count| count.key.bytes() < start) {
            counts.advance()?;
        }
        sieve.held.clear();
        (sieve.dropped, sieve.last_kept) = (0, 0);
        let sift = |sieve: &mut Sieve| {
            let mut unpacked = Unpacked::new(grammar.kind);
            sieve.sift(grammar, vocabulary, |rules| {
                Ok(unpacked.most_frequent(rules, top, vocabulary))
            })
        };
        let mut reader = RuleReader::new(vocabulary, false);
        while counts.peek().is_some_and(|count| count.key.starts_with(start)) {
            reader.read(counts, &mut sieve.held)?;
            if sieve.is_full() {
                sift(sieve)?;
            }
        }
        if sieve.held.len() > top {
            sift(sieve)?;
        }
        Ok((sieve.seen(), &sieve.held))
    }
}
