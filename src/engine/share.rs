//! Values that the graph works out as it runs: broadcasts, totals, and the first error.

use std::cell::OnceCell;
use std::rc::Rc;

use anyhow::{Result, bail};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::operator::Operator;
use super::unary::ForEach;
use super::{Messages, Next, Round, Signal, Worker};
use crate::counts::Weight;

/// A value that is not known while the graph is being built. Only an operator that comes after its
/// signal may read it, or code that runs once the graph has.
pub struct Late<T>(Rc<OnceCell<T>>);

impl<T> Clone for Late<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> std::ops::Deref for Late<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.get().expect("an operator that reads a value comes after its signal")
    }
}

/// A value on each worker, and the signal that it is known.
pub struct Value<'s, T> {
    pub value: Late<T>,
    pub known: Signal<'s>,
}

/// A share of a total. Adding must be exact, as that of fixed-point weights is, so that the total does
/// not depend on how the work was shared.
pub trait Summable: Default + Serialize + DeserializeOwned + 'static {
    fn add(&mut self, other: Self);

    fn sum(shares: Vec<Self>) -> Self {
        let mut total = Self::default();
        shares.into_iter().for_each(|share| total.add(share));
        total
    }
}

impl Summable for Weight {
    fn add(&mut self, other: Self) {
        *self += other;
    }
}

/// Lists are added item by item.
impl<T: Summable> Summable for Vec<T> {
    fn add(&mut self, other: Self) {
        self.resize_with(self.len().max(other.len()), T::default);
        self.iter_mut().zip(other).for_each(|(sum, share)| sum.add(share));
    }
}

impl<A: Summable, B: Summable> Summable for (A, B) {
    fn add(&mut self, other: Self) {
        self.0.add(other.0);
        self.1.add(other.1);
    }
}

impl<'s, T: DeserializeOwned + 'static> Operator<'s, Messages<'s, T>> {
    /// What each worker makes of all the messages that it gets. They must be of one epoch.
    pub fn collect<U: 'static>(
        mut self,
        make: impl FnOnce(Vec<T>) -> Result<U> + 'static,
    ) -> Value<'s, U> {
        let (known, value) = (self.signal(), Late(Rc::default()));
        let (cell, mut make) = (value.0.clone(), Some(make));
        self.each_epoch(move |messages, _| {
            let made = make.take().expect("there is one epoch")(messages)?;
            cell.get_or_init(|| made);
            Ok(())
        });
        Value { value, known }
    }

    /// Has the first worker make one value of the messages that were sent to it, and broadcasts that.
    pub fn combine<U: Serialize + 'static>(
        mut self,
        mut make: impl FnMut(Vec<T>) -> Result<U> + 'static,
    ) -> Messages<'s, U> {
        let (is_first, (mailbox, combined)) = (self.parts.graph.context.is_first(), self.mailbox());
        self.each_epoch(
            move |messages, _| if is_first { mailbox.broadcast(&make(messages)?) } else { Ok(()) },
        );
        combined
    }
}

impl<'s, T: Summable> Messages<'s, T> {
    /// Gives every worker the total of the shares that were sent to the first.
    pub fn total(self, name: &str) -> Value<'s, T> {
        let total = self.receive(name).combine(|shares| Ok(T::sum(shares)));
        total.receive(&format!("broadcast {name}")).collect(|total| Ok(T::sum(total)))
    }
}

impl Worker<'_> {
    /// Runs a graph that gives every worker what `merge` makes of all their shares, in order of worker.
    pub fn combine<T, U>(&mut self, name: &str, share: T, merge: fn(Vec<T>) -> U) -> Result<U>
    where
        T: Serialize + DeserializeOwned + 'static,
        U: Serialize + DeserializeOwned + Clone + 'static,
    {
        let merged = self.run(name, |graph| {
            let mut source = graph.source(name);
            let (mailbox, shares) = source.mailbox();
            source.give(move |_: &Round| mailbox.send(0, &share).map(|()| Next::Done));
            let merged =
                shares.receive(&format!("merge {name}")).combine(move |all| Ok(merge(all)));
            merged.receive(&format!("broadcast {name}")).collect(|mut one| Ok(one.remove(0))).value
        })?;
        Ok(U::clone(&merged))
    }
}

/// A fault in the input. Its finder must broadcast it.
#[derive(Serialize, serde::Deserialize, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fault<Place> {
    /// Where in the input it is. Of several in one round, the least is reported.
    pub place: Place,
    pub finder: usize,
    pub message: String,
}

impl<'s, Place: Ord + DeserializeOwned + 'static> Messages<'s, Fault<Place>> {
    /// Ends the job with the first fault, on the worker that found it, so that a message names its host.
    /// The signal passes only if there was none.
    pub fn fail_on_first(self, name: &str) -> Signal<'s> {
        let mut operator = self.receive(name);
        let index = operator.parts.graph.context.index;
        let (is_sound, mut has_seen_one) = (operator.signal(), false);
        operator.each_round(ForEach(move |faults: Vec<Fault<Place>>| {
            let is_first = !std::mem::replace(&mut has_seen_one, true);
            match faults.into_iter().min() {
                Some(first) if is_first && first.finder == index => bail!(first.message),
                _ => Ok(()),
            }
        }));
        is_sound
    }
}
