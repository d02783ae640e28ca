//! Reads several runs as one, summing equal counts and leaving out those that cancel.

use std::cmp::Ordering;
use std::sync::Arc;

use anyhow::Result;

use super::{Count, Cursor, Run, Weight};

/// A position in the sum of some runs.
pub struct Merge {
    /// A heap with the least count on top. Equal counts below it are already in `weight`. They
    /// are boxed because the heap moves them.
    #[expect(clippy::vec_box)]
    cursors: Vec<Box<Cursor>>,
    /// The cursor on the current count, kept out of the heap.
    current: Option<Box<Cursor>>,
    /// The key of the count before, which is only kept while several runs are open.
    last_key: Option<Vec<u8>>,
    weight: Weight,
    opens_key: bool,
}

fn compare(a: &Cursor, b: &Cursor) -> Ordering {
    let (a, b) = (a.count(), b.count());
    a.key.bytes().cmp(b.key.bytes()).then_with(|| a.detail.bytes().cmp(b.detail.bytes()))
}

impl Merge {
    /// Starts at the first count whose key is at least `key`.
    pub fn seek(runs: &[Arc<Run>], key: &[u8]) -> Result<Self> {
        let mut cursors = Vec::new();
        for run in runs {
            cursors.extend(Cursor::seek(run, key)?.map(Box::new));
        }
        cursors.sort_by(|a, b| compare(a, b));
        let mut merge = Self { cursors, current: None, last_key: None, weight: 0, opens_key: true };
        merge.current = merge.pop();
        merge.settle()?;
        Ok(merge)
    }

    /// The current count, or `None` at the end.
    #[inline(always)]
    pub fn peek(&self) -> Option<Count<'_>> {
        let count = self.current.as_ref()?.count();
        Some(Count { weight: self.weight, opens_key: self.opens_key, ..count })
    }

    #[inline]
    pub fn advance(&mut self) -> Result<()> {
        let (Some(only), None) = (&mut self.current, &self.last_key) else {
            self.step()?;
            return self.settle();
        };
        if only.advance()? {
            (self.weight, self.opens_key) = (only.count().weight, only.count().opens_key);
        } else {
            self.current = None;
        }
        Ok(())
    }

    /// Visits the current count and all that follow.
    pub fn for_each(mut self, mut visit: impl FnMut(Count) -> Result<()>) -> Result<()> {
        while let Some(count) = self.peek() {
            visit(count)?;
            self.advance()?;
        }
        Ok(())
    }

    /// Moves the current cursor on, and makes the least cursor current.
    fn step(&mut self) -> Result<()> {
        let Some(current) = &mut self.current else { return Ok(()) };
        if !current.advance()? {
            self.current = self.pop();
        } else if self.cursors.first().is_some_and(|least| compare(least, current).is_lt()) {
            std::mem::swap(current, &mut self.cursors[0]);
            self.sift_down();
        }
        Ok(())
    }

    /// Sums the counts that equal the current one, moving on for as long as they cancel.
    fn settle(&mut self) -> Result<()> {
        while let Some(current) = self.current.take() {
            self.weight = current.count().weight;
            while self.cursors.first().is_some_and(|least| compare(least, &current).is_eq()) {
                self.weight += self.cursors[0].count().weight;
                if self.cursors[0].advance()? { self.sift_down() } else { drop(self.pop()) }
            }
            if self.weight != 0 {
                self.note_key(&current.count().key);
                self.current = Some(current);
                break;
            }
            self.current = Some(current);
            self.step()?;
        }
        Ok(())
    }

    fn note_key(&mut self, key: &[u8]) {
        self.opens_key = self.last_key.as_deref() != Some(key);
        if self.cursors.is_empty() {
            self.last_key = None;
        } else if self.opens_key {
            let last = self.last_key.get_or_insert_default();
            last.clear();
            last.extend_from_slice(key);
        }
    }

    fn pop(&mut self) -> Option<Box<Cursor>> {
        let least = (!self.cursors.is_empty()).then(|| self.cursors.swap_remove(0));
        self.sift_down();
        least
    }

    fn sift_down(&mut self) {
        let heap = &mut self.cursors;
        let mut parent = 0;
        while 2 * parent + 1 < heap.len() {
            let left = 2 * parent + 1;
            let right_is_less = heap.get(left + 1).is_some_and(|r| compare(r, &heap[left]).is_lt());
            let child = left + usize::from(right_is_less);
            if compare(&heap[child], &heap[parent]).is_ge() {
                break;
            }
            heap.swap(parent, child);
            parent = child;
        }
    }
}
