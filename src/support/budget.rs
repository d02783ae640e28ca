//! Keeps a whole process within its budget, by measuring it and resizing its caches.
//!
//! Adding up the sizes of the cached values is not enough. That leaves out the models, the searches, the
//! values that are still in use after they were dropped, and above all the memory that has been freed but
//! not returned: glibc keeps that in an arena for each thread, and a host has new threads for every job.

use std::sync::Mutex;

use super::cache::Resize;
use super::machine::{held_memory, return_freed_memory};

pub struct Budget {
    bytes: usize,
    /// The least that the process has held since room was last made, if it ever was.
    lowest: Mutex<Option<usize>>,
}

impl Budget {
    pub fn new(bytes: usize) -> Self {
        Self { bytes, lowest: None.into() }
    }

    /// What the process should hold once room has been made, and so the most that its caches may have.
    pub fn target(&self) -> usize {
        self.bytes / 4 * 3
    }

    /// Shrinks the caches if the process is near its budget, and lets them grow again if it is not.
    pub fn enforce(&self, caches: &[&dyn Resize]) {
        self.enforce_with(caches, held_memory, return_freed_memory);
    }

    fn enforce_with(&self, caches: &[&dyn Resize], held: impl Fn() -> usize, trim: impl Fn()) {
        let now = held();
        // Other threads wait here while room is made, since they would use it up at once.
        let lowest = &mut *self.lowest.lock().expect("not poisoned");
        if now > self.alarm(*lowest) && held() > self.alarm(*lowest) {
            trim();
            self.resize(caches, held());
            trim();
            *lowest = Some(held());
        } else if let Some(lowest) = lowest {
            *lowest = now.min(*lowest);
            if now < self.target() {
                self.resize(caches, now);
            }
        }
    }

    /// Room is made when the process holds more than this. The last eighth is for what is allocated
    /// between two checks. If the models alone need more, making room at every check would only cost time.
    fn alarm(&self, lowest: Option<usize>) -> usize {
        (self.bytes / 8 * 7).max(lowest.unwrap_or(0) + self.bytes / 16)
    }

    /// Shares the room, or the excess, among the caches in proportion to their contents.
    fn resize(&self, caches: &[&dyn Resize], held: usize) {
        let cached: usize = caches.iter().map(|cache| cache.bytes()).sum();
        let factor = (cached + self.target()).saturating_sub(held) as f64 / cached.max(1) as f64;
        caches.iter().for_each(|cache| cache.resize(factor));
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::support::cache::Cache;

    const BUDGET: usize = 1_000_000;

    /// A process whose cached values take twice what they claim, and whose allocator reuses nothing.
    struct Process {
        budget: Budget,
        cache: Cache<usize, ()>,
        next_key: Cell<usize>,
        freed: Cell<usize>,
        trims: Cell<usize>,
    }

    impl Process {
        fn new() -> Self {
            let (budget, (next_key, freed, trims)) = (Budget::new(BUDGET), Default::default());
            Self { cache: Cache::new(budget.target()), budget, next_key, freed, trims }
        }

        /// Caches 2,000 values beside models of some size. Returns the most that it held.
        fn work(&self, models: usize) -> usize {
            let held = || models + 2 * self.cache.bytes() + self.freed.get();
            let trim = || {
                self.freed.set(0);
                self.trims.update(|trims| trims + 1);
            };
            let step = |_| {
                self.budget.enforce_with(&[&self.cache], held, trim);
                self.cache.insert(self.next_key.replace(self.next_key.get() + 1), (), 1000);
                self.freed.update(|freed| freed + 1000);
                held()
            };
            (0..2000).map(step).max().unwrap()
        }
    }

    #[test]
    fn what_the_caches_do_not_count_is_within_the_budget_too() {
        let process = Process::new();
        assert!(process.work(BUDGET / 4) <= BUDGET);
        assert!(process.cache.bytes() > BUDGET / 8, "the cache was starved");
    }

    #[test]
    fn a_budget_that_cannot_be_met_leaves_a_small_cache_which_grows_again() {
        let process = Process::new();
        process.work(2 * BUDGET);
        assert!((BUDGET / 16..BUDGET / 8).contains(&process.cache.bytes()));
        assert!(process.trims.get() < 100, "{} trims", process.trims.get());
        process.freed.set(0);
        assert!(process.work(0) <= BUDGET);
        assert!(process.cache.bytes() > BUDGET / 4);
    }
}
