//! Releases the changed pairs for extraction: a few in each round, and an epoch for each checkpoint.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Instant;

use anyhow::Result;

use super::changes::FROM_FILES;
use super::naming::Numbering;
use super::rules::Pairs;
use super::state::UpdateState;
use crate::corpus::SentencePair;
use crate::counts::Weight;
use crate::engine::{Block, EpochGate, Flow, Late, Next, Port, Replay, Round, Spool, Value};
use crate::extract::Domain;
use crate::jobs::skipped::Origin;
use crate::support::bytes::Unpacker;
use crate::support::progress::Stage;

/// More would not make a round's fixed costs any less noticeable.
const MAX_PAIRS_A_ROUND: usize = 256;

/// A pair to add or retract.
pub struct ChangedPair {
    pub key: [u8; 16],
    /// Absent if the table has counted the pair before.
    pub origin: Option<Origin>,
    pub domain: Domain,
    pub pair: SentencePair,
    /// Negative for a retraction.
    pub copies: Weight,
}

/// The pairs, with the table's numbers for their names, and the gate that opens each next epoch.
pub fn release<'s>(
    pairs: Flow<'s, Block>,
    numbering: &Value<'s, Numbering>,
    state: &Rc<UpdateState>,
) -> (Pairs<'s, ChangedPair>, EpochGate<'s>) {
    let mut operator = pairs.replay("sentence pairs").after(&numbering.known);
    let (port, flow) = operator.port();
    let (state, numbering, gate) = (state.clone(), numbering.value.clone(), flow.epoch_gate());
    let (waiting, quota) = Default::default();
    operator.give(Release {
        state: state.clone(),
        numbering: numbering.clone(),
        port,
        waiting,
        quota,
        deadline: None,
    });
    (Pairs { flow, numbering, state }, gate)
}

struct Release {
    state: Rc<UpdateState>,
    numbering: Late<Numbering>,
    port: Port<ChangedPair>,
    /// What is left of the last block that was read.
    waiting: VecDeque<ChangedPair>,
    quota: Quota,
    /// When this epoch is to end.
    deadline: Option<Instant>,
}

impl Replay for Release {
    /// An epoch has at least one pair from each worker that has any left, however soon it is to end.
    fn give(&mut self, blocks: &mut Spool, round: &Round) -> Result<Next> {
        if round.number == 0 {
            self.state.context.begin(Stage::Extract);
            self.deadline =
                Instant::now().checked_add(self.state.job.request.options.checkpoint_every);
        }
        let is_late = self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        let pairs = self.quota.next(round, if is_late { 1 } else { MAX_PAIRS_A_ROUND });
        while self.waiting.len() < pairs
            && let Some(block) = blocks.pop()?
        {
            self.unpack(&block);
        }
        self.waiting.drain(..pairs.min(self.waiting.len())).for_each(|pair| self.port.give(pair));
        Ok(match self.waiting.is_empty() && blocks.is_empty() {
            true => Next::Done,
            false if is_late => Next::Epoch,
            false => Next::Round,
        })
    }
}

impl Release {
    fn unpack(&mut self, block: &Block) {
        for record in block.records() {
            for (detail, copies) in record.counts() {
                let (mut from, mut pair) = (Unpacker(detail), SentencePair::default());
                let origin = (from.byte() == FROM_FILES).then(|| Origin::unpack(&mut from));
                let (key, domain) = (Unpacker(record.key).array(), Domain(from.byte()));
                pair.unpack(from);
                if origin.is_some() {
                    self.numbering.renumber(&mut pair);
                }
                self.waiting.push_back(ChangedPair { key, origin, domain, pair, copies });
            }
        }
    }
}

/// How many pairs fill a round. A pair gives from a hundred bytes of rules to megabytes, by the grammar
/// and the corpus, so this learns from the rounds so far.
#[derive(Default)]
struct Quota {
    last: usize,
    /// Sums over the earlier rounds, in which the older ones count for less.
    pairs: f64,
    bytes: f64,
}

impl Quota {
    fn next(&mut self, round: &Round, most: usize) -> usize {
        const DECAY: f64 = 0.9;
        self.pairs = DECAY * self.pairs + self.last as f64;
        self.bytes = DECAY * self.bytes + round.last_bytes as f64;
        let fitting = round.target_bytes as f64 * self.pairs / self.bytes.max(1.0);
        self.last = (fitting as usize).min(2 * self.last).clamp(1, most);
        self.last
    }
}
