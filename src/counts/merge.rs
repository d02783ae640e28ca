//! Reads several runs as one, summing equal counts and leaving out those that cancel.

use std::cmp::Ordering;
use std::sync::Arc;

use anyhow::Result;

use super::{Count, Cursor, Run, Weight};

/// How many bytes of a key a [`HeapEntry`] holds.
const KEY_START: usize = size_of::<u128>();

/// A cursor's index, with the start of its key. That alone decides nearly every comparison.
#[derive(Clone, Copy)]
struct HeapEntry {
    key_start: u128,
    cursor: usize,
}

/// A position in the sum of some runs.
pub struct Merge {
    cursors: Vec<Cursor>,
    /// The cursor on the current count, kept out of the heap.
    current: Option<HeapEntry>,
    /// A min-heap of the other cursors. Any that had the current key and detail have been added to
    /// `weight`, and advanced.
    heap: Vec<HeapEntry>,
    /// The start of the latest key, to tell whether the next is new. `None` once one cursor is left,
    /// since that cursor can tell.
    last_key_start: Option<u128>,
    /// The whole of that key, if it is longer than its start.
    last_key: Vec<u8>,
    weight: Weight,
    opens_key: bool,
}

impl Merge {
    /// Starts at the first count whose key is at least `key`.
    pub fn seek(runs: &[Arc<Run>], key: &[u8]) -> Result<Self> {
        let cursors: Vec<_> = runs
            .iter()
            .filter_map(|run| Cursor::seek(run, key).transpose())
            .collect::<Result<_>>()?;
        let mut heap: Vec<_> = cursors
            .iter()
            .zip(0..)
            .map(|(c, cursor)| HeapEntry { key_start: c.count().key.head(), cursor })
            .collect();
        heap.sort_by(|a, b| compare(&cursors, a, b));
        let mut merge = Self {
            cursors,
            current: None,
            heap,
            last_key_start: None,
            last_key: Vec::new(),
            weight: 0,
            opens_key: true,
        };
        merge.current = merge.pop();
        merge.sum_equal_counts()?;
        Ok(merge)
    }

    /// The current count, or `None` at the end.
    #[inline]
    pub fn peek(&self) -> Option<Count<'_>> {
        let count = self.cursors[self.current?.cursor].count();
        Some(Count { weight: self.weight, opens_key: self.opens_key, ..count })
    }

    #[inline]
    pub fn advance(&mut self) -> Result<()> {
        let (Some(only), None) = (self.current, self.last_key_start) else {
            return self.advance_among_several();
        };
        let only = &mut self.cursors[only.cursor];
        if only.advance()? {
            (self.weight, self.opens_key) = (only.count().weight, only.count().opens_key);
        } else {
            self.current = None;
        }
        Ok(())
    }

    #[inline(never)]
    fn advance_among_several(&mut self) -> Result<()> {
        self.step()?;
        self.sum_equal_counts()
    }

    /// Visits the current count and all that follow.
    pub fn for_each(mut self, mut visit: impl FnMut(Count) -> Result<()>) -> Result<()> {
        while let Some(count) = self.peek() {
            visit(count)?;
            self.advance()?;
        }
        Ok(())
    }

    /// Advances a cursor, and returns its new entry unless its run has ended.
    #[inline]
    fn advance_cursor(&mut self, HeapEntry { cursor, .. }: HeapEntry) -> Result<Option<HeapEntry>> {
        let moving = &mut self.cursors[cursor];
        Ok(moving.advance()?.then(|| HeapEntry { key_start: moving.count().key.head(), cursor }))
    }

    /// Advances the current cursor, and makes the least cursor current.
    fn step(&mut self) -> Result<()> {
        let Some(current) = self.current else { return Ok(()) };
        self.current = match (self.advance_cursor(current)?, self.heap.first().copied()) {
            (None, _) => self.pop(),
            (Some(next), Some(least)) if is_less(&self.cursors, &least, &next) => {
                self.replace_least(next);
                Some(least)
            }
            (next, _) => next,
        };
        Ok(())
    }

    /// Sums the counts with the current key and detail. While the sum is zero, goes on to the next.
    fn sum_equal_counts(&mut self) -> Result<()> {
        while let Some(current) = self.current {
            self.weight = self.cursors[current.cursor].count().weight;
            while let Some(&least) = self.heap.first()
                && least.key_start == current.key_start
                && compare(&self.cursors, &least, &current).is_eq()
            {
                self.weight = self.weight.wrapping_add(self.cursors[least.cursor].count().weight);
                match self.advance_cursor(least)? {
                    Some(next) => self.replace_least(next),
                    None => _ = self.pop(),
                }
            }
            if self.weight != 0 {
                self.note_key(current);
                break;
            }
            self.step()?;
        }
        Ok(())
    }

    /// Sets `opens_key`, and remembers the key for the next count.
    fn note_key(&mut self, current: HeapEntry) {
        let key = self.cursors[current.cursor].count().key;
        let is_long = key.len() > KEY_START;
        self.opens_key =
            self.last_key_start != Some(current.key_start) || (is_long && self.last_key != *key);
        self.last_key_start = (!self.heap.is_empty()).then_some(current.key_start);
        if is_long {
            self.last_key.clear();
            key.put::<32>(&mut self.last_key);
        }
    }

    fn pop(&mut self) -> Option<HeapEntry> {
        let (least, last) = (*self.heap.first()?, self.heap.pop()?);
        if !self.heap.is_empty() {
            self.replace_least(last);
        }
        Some(least)
    }

    /// Replaces the top of the heap. A cursor that has just advanced usually belongs near the bottom, so
    /// the hole is moved down to a leaf first, and the entry sifted up from there.
    fn replace_least(&mut self, entry: HeapEntry) {
        let (heap, mut hole) = (&mut self.heap[..], 0);
        while 2 * hole + 1 < heap.len() {
            let (left, right) = (2 * hole + 1, (2 * hole + 2).min(heap.len() - 1));
            let child = left
                + usize::from(left < right && is_less(&self.cursors, &heap[right], &heap[left]));
            heap[hole] = heap[child];
            hole = child;
        }
        while hole > 0 && is_less(&self.cursors, &entry, &heap[(hole - 1) / 2]) {
            heap[hole] = heap[(hole - 1) / 2];
            hole = (hole - 1) / 2;
        }
        heap[hole] = entry;
    }
}

fn is_less(cursors: &[Cursor], a: &HeapEntry, b: &HeapEntry) -> bool {
    if a.key_start == b.key_start {
        compare(cursors, a, b).is_lt()
    } else {
        a.key_start < b.key_start
    }
}

/// Orders cursors by key and then detail. No key is a prefix of another, so if two have the same start
/// and one is no longer than that, they are equal.
fn compare(cursors: &[Cursor], a: &HeapEntry, b: &HeapEntry) -> Ordering {
    let by_start = a.key_start.cmp(&b.key_start);
    let (a, b) = (cursors[a.cursor].count(), cursors[b.cursor].count());
    let by_key = || {
        if a.key.len().min(b.key.len()) > KEY_START {
            a.key.slice(KEY_START, a.key.len()).compare(b.key.slice(KEY_START, b.key.len()))
        } else {
            Ordering::Equal
        }
    };
    by_start.then_with(by_key).then_with(|| a.detail.compare(b.detail))
}
