//! A map that threads share, and that drops its least used values to stay within a budget.

use std::hash::Hash;

use anyhow::Result;
use quick_cache::{Equivalent, OptionsBuilder, Weighter};

/// The least budget of a shard. Shards spare threads a wait, but a value must fit in one, and a
/// source side can have millions of rules.
const SHARD_BYTES: usize = 512 << 20;

/// A cache is never shrunk to less than its budget over this, since it would be of no use.
const MOST_SHRINKAGE: u64 = 8;

pub struct Cache<K, V> {
    /// Each value has its size in bytes beside it.
    values: quick_cache::sync::Cache<K, (V, usize), BySize>,
    budget: u64,
}

/// A cache of any type, as a [`super::budget::Budget`] sees it.
pub trait Resize {
    /// The size of its contents.
    fn bytes(&self) -> usize;

    /// Lets it hold so many times its contents, within its budget. Only a factor under 1 takes room away.
    fn resize(&self, factor: f64);
}

#[derive(Clone)]
struct BySize;

impl<K, V> Weighter<K, (V, usize)> for BySize {
    /// The entry counts too, which matters since one that weighs nothing is never dropped.
    fn weight(&self, _: &K, value: &(V, usize)) -> u64 {
        (size_of::<K>() + size_of_val(value) + value.1) as u64
    }
}

impl<K: Hash + Eq + Clone, V: Clone> Cache<K, V> {
    pub fn new(budget: usize) -> Self {
        let shards = 1 << (budget / SHARD_BYTES).clamp(1, 64).ilog2();
        let options = OptionsBuilder::new().shards(shards).weight_capacity(budget as u64).build();
        let (options, (hasher, lifecycle)) =
            (options.expect("it has a capacity"), Default::default());
        let values = quick_cache::sync::Cache::with_options(options, BySize, hasher, lifecycle);
        Self { values, budget: budget as u64 }
    }

    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V> {
        self.values.get(key).map(|(value, _)| value)
    }

    /// `make` gives the value and its size. It runs with no lock held, so two threads may both run it.
    pub fn get_or_make(&self, key: &K, make: impl FnOnce() -> Result<(V, usize)>) -> Result<V> {
        if let Some(value) = self.get(key) {
            return Ok(value);
        }
        let (value, bytes) = make()?;
        self.insert(key.clone(), value.clone(), bytes);
        Ok(value)
    }

    pub fn insert(&self, key: K, value: V, bytes: usize) {
        self.values.insert(key, (value, bytes));
    }

    /// Changes every value, on several threads, and keeps those for which `change` returns true.
    pub fn retain_mut(&self, threads: usize, change: impl Fn(&mut V) -> bool + Sync) -> Result<()>
    where
        K: Send + Sync,
        V: Send + Sync,
    {
        let mut all = Vec::from_iter(self.values.drain());
        let change_some = |some: &mut [(K, (V, usize))]| {
            Ok(Vec::from_iter(some.iter_mut().map(|it| change(&mut it.1.0))))
        };
        let are_kept = super::parallel::map(all.chunks_mut(4096), threads, change_some)?;
        let kept = all.into_iter().zip(are_kept.into_iter().flatten()).filter(|it| it.1);
        kept.for_each(|((key, value), _)| self.values.insert(key, value));
        Ok(())
    }

    pub fn clear(&self) {
        self.values.clear();
        self.values.set_capacity(self.budget);
    }
}

impl<K: Hash + Eq + Clone, V: Clone> Resize for Cache<K, V> {
    fn bytes(&self) -> usize {
        self.values.weight() as usize
    }

    fn resize(&self, factor: f64) {
        let wanted = (self.bytes() as f64 * factor) as u64;
        let capacity = wanted.clamp(self.budget / MOST_SHRINKAGE, self.budget);
        if factor < 1.0 || capacity > self.values.capacity() {
            self.values.set_capacity(capacity);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_in_use_outlives_a_stream_of_others() {
        let (cache, mut made) = (Cache::new(100_000), 0);
        for other in 1..1000 {
            let make = || {
                made += 1;
                Ok(("in use", 1000))
            };
            assert_eq!(cache.get_or_make(&0, make).unwrap(), "in use");
            cache.insert(other, "other", 1000);
        }
        assert_eq!(made, 1);
        let kept = (0..1000).filter_map(|key| cache.get(&key)).count();
        assert!((90..=100).contains(&kept), "{kept} values are kept");
    }

    #[test]
    fn a_value_beyond_the_budget_is_given_but_not_kept() {
        for budget in [0, 100] {
            let cache = Cache::new(budget);
            assert_eq!(cache.get_or_make(&1, || Ok(("large", 1000))).unwrap(), "large");
            assert_eq!(cache.get(&1), None);
        }
    }
}
