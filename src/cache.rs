//! A map that threads share, and that empties itself when it outgrows its budget.

use std::hash::Hash;
use std::sync::RwLock;

use anyhow::Result;
use hashbrown::{Equivalent, HashMap};

pub struct Cache<K, V> {
    /// The values, and their size in bytes.
    contents: RwLock<(HashMap<K, V>, usize)>,
    budget: usize,
}

impl<K: Hash + Eq + Clone, V: Clone> Cache<K, V> {
    pub fn new(budget: usize) -> Self {
        Self { contents: RwLock::default(), budget }
    }

    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V> {
        self.contents.read().expect("not poisoned").0.get(key).cloned()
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
        let mut contents = self.contents.write().expect("not poisoned");
        if contents.1 + bytes > self.budget {
            *contents = Default::default();
        }
        contents.0.insert(key, value);
        contents.1 += bytes;
    }

    pub fn clear(&self) {
        *self.contents.write().expect("not poisoned") = Default::default();
    }
}
