//! Deals bundles at random to the steps of an epoch and to the workers, which keep them on disk.
//!
//! A bundle's key is a hash of its contents. The high bits choose its step, and the low ones its worker.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::sample::Split;
use crate::classify::Bundle;
use crate::counts::{Appender, Count, Extent, Store};
use crate::engine::{Block, Context, Flow, Late, Outbox, Reduce};
use crate::support::bytes::Unpacker;
use crate::table::Shards;

/// The bit of a key that marks a held-out bundle.
const HELD_OUT: u64 = 1 << 63;

/// Even a small corpus needs this many steps in an epoch, since each moves a weight only a little.
const MIN_STEPS: u64 = 32;

/// Sends a bundle to so many steps.
pub fn send(
    bundle: &impl Bundle,
    is_held_out: bool,
    repeats: u64,
    to: &Outbox,
    peers: usize,
) -> Result<()> {
    let packed = postcard::to_stdvec(bundle)?;
    (0..repeats).try_for_each(|repeat| {
        let hash = xxh3_64_with_seed(&packed, repeat);
        let key = hash & !HELD_OUT | if is_held_out { HELD_OUT } else { 0 };
        to.send(
            Shards::pick(hash as u32, peers.min(Shards::MAX_RULES)),
            &key.to_be_bytes(),
            &[&packed],
            1,
        )
    })
}

/// One worker's bundles.
#[derive(Default)]
pub struct Dealt {
    pub split: Split,
    /// The number of steps that the training bundles take, and that the held-out ones do.
    pub steps: [usize; 2],
    store: Option<Arc<Store>>,
    /// By whether they are held out, and then by step.
    batches: BTreeMap<(bool, usize), Extent>,
}

impl Dealt {
    fn new(split: Split, steps_for: fn(u64) -> u64) -> Self {
        let words =
            u128::from(split.words) * u128::from(split.drawn) / u128::from(split.pairs.max(1));
        let training = steps_for(words as u64).max(MIN_STEPS);
        // Fewer of the held-out examples are merged, so each pair of them takes more room.
        let held_out = (2 * training * split.held_out).div_ceil(split.drawn.max(1)).max(1);
        Self { split, steps: [training as usize, held_out as usize], ..Self::default() }
    }

    pub fn read<B: Bundle>(&self, is_held_out: bool, step: usize) -> Result<Vec<B>> {
        let (mut bytes, mut bundles) = (Vec::new(), Vec::new());
        if let (Some(store), Some(&extent)) = (&self.store, self.batches.get(&(is_held_out, step)))
        {
            store.read(extent, &mut bytes)?;
        }
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let bundle;
            (bundle, rest) = postcard::take_from_bytes(rest)?;
            bundles.push(bundle);
        }
        Ok(bundles)
    }
}

/// The result is complete once the graph has run.
pub fn deal<B: Bundle>(bundles: Flow<'_, Block>, split: Late<Split>) -> Rc<RefCell<Dealt>> {
    let (context, dealt) = (bundles.graph().context.clone(), Rc::<RefCell<Dealt>>::default());
    let (file, step, batch) = Default::default();
    let operator = bundles.sum_by_key("deal", context.peers);
    operator.reduce(Dealer {
        context,
        split,
        steps_for: B::steps,
        dealt: dealt.clone(),
        file,
        step,
        batch,
    });
    dealt
}

struct Dealer {
    context: Rc<Context>,
    split: Late<Split>,
    steps_for: fn(u64) -> u64,
    dealt: Rc<RefCell<Dealt>>,
    file: Option<Appender>,
    /// The step whose batch is being gathered.
    step: (bool, usize),
    batch: Vec<u8>,
}

impl Dealer {
    fn end_step(&mut self) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(Appender::scratch(&self.context.scratch)?),
        };
        self.dealt.borrow_mut().batches.insert(self.step, file.append(&self.batch)?);
        self.batch.clear();
        Ok(())
    }
}

impl Reduce for Dealer {
    fn begin(&mut self, _: usize) -> Result<()> {
        *self.dealt.borrow_mut() = Dealt::new(*self.split, self.steps_for);
        Ok(())
    }

    fn add(&mut self, bundle: Count) -> Result<()> {
        let key = u64::from_be_bytes(Unpacker(&bundle.key).array());
        let is_held_out = key & HELD_OUT != 0;
        let steps = self.dealt.borrow().steps[usize::from(is_held_out)];
        let step = (is_held_out, Shards::pick((key >> 31) as u32, steps));
        if step != self.step {
            self.end_step()?;
            self.step = step;
        }
        (0..bundle.weight).for_each(|_| self.batch.extend_from_slice(&bundle.detail));
        Ok(())
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.end_step()?;
        let store = self.file.as_mut().map(Appender::flush).transpose()?;
        self.dealt.borrow_mut().store = store.cloned();
        Ok(())
    }
}
