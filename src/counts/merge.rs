//! Reads several runs as one, summing equal counts and leaving out those that cancel.

use std::cmp::Ordering;
use std::sync::Arc;

use anyhow::Result;

use super::{Count, Cursor, Run, Weight};

/// A cursor in the heap. Nearly every comparison is settled by the start of its key alone.
#[derive(Clone, Copy)]
struct Head {
    key_start: u128,
    cursor: usize,
}

/// A position in the sum of some runs.
pub struct Merge {
    cursors: Vec<Cursor>,
    /// The cursor on the current count, kept out of the heap.
    current: Option<Head>,
    /// The others, least on top. Those that equalled the current count have moved past it.
    heap: Vec<Head>,
    /// While several runs are open: the start of the key before, and all of it if it was longer.
    last_key_start: Option<u128>,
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
            .map(|(c, cursor)| Head { key_start: c.count().key.head(), cursor })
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
        merge.settle()?;
        Ok(merge)
    }

    /// The current count, or `None` at the end.
    #[inline(always)]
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
        self.settle()
    }

    /// Visits the current count and all that follow.
    pub fn for_each(mut self, mut visit: impl FnMut(Count) -> Result<()>) -> Result<()> {
        while let Some(count) = self.peek() {
            visit(count)?;
            self.advance()?;
        }
        Ok(())
    }

    /// A cursor moved on to its next count, if it has one.
    #[inline(always)]
    fn moved(&mut self, Head { cursor, .. }: Head) -> Result<Option<Head>> {
        let moving = &mut self.cursors[cursor];
        Ok(moving.advance()?.then(|| Head { key_start: moving.count().key.head(), cursor }))
    }

    /// Moves the current cursor on, and makes the least cursor current.
    #[inline(always)]
    fn step(&mut self) -> Result<()> {
        let Some(current) = self.current else { return Ok(()) };
        self.current = match (self.moved(current)?, self.heap.first().copied()) {
            (None, _) => self.pop(),
            (Some(next), Some(least)) if is_less(&self.cursors, &least, &next) => {
                self.replace_least(next);
                Some(least)
            }
            (next, _) => next,
        };
        Ok(())
    }

    /// Sums the counts that equal the current one, moving on for as long as they cancel.
    fn settle(&mut self) -> Result<()> {
        while let Some(current) = self.current {
            self.weight = self.cursors[current.cursor].count().weight;
            while let Some(&least) = self.heap.first()
                && least.key_start == current.key_start
                && compare(&self.cursors, &least, &current).is_eq()
            {
                self.weight += self.cursors[least.cursor].count().weight;
                match self.moved(least)? {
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

    #[inline(always)]
    fn note_key(&mut self, current: Head) {
        let key = self.cursors[current.cursor].count().key;
        let is_long = key.len() > 16;
        self.opens_key =
            self.last_key_start != Some(current.key_start) || (is_long && self.last_key != *key);
        self.last_key_start = (!self.heap.is_empty()).then_some(current.key_start);
        if is_long {
            self.last_key.clear();
            key.put::<32>(&mut self.last_key);
        }
    }

    fn pop(&mut self) -> Option<Head> {
        let (least, last) = (*self.heap.first()?, self.heap.pop()?);
        if !self.heap.is_empty() {
            self.replace_least(last);
        }
        Some(least)
    }

    /// A cursor that has just moved usually belongs near the bottom, so it starts from there.
    #[inline(always)]
    fn replace_least(&mut self, head: Head) {
        let (heap, mut hole) = (&mut self.heap[..], 0);
        while 2 * hole + 1 < heap.len() {
            let (left, right) = (2 * hole + 1, (2 * hole + 2).min(heap.len() - 1));
            let child = left
                + usize::from(left < right && is_less(&self.cursors, &heap[right], &heap[left]));
            heap[hole] = heap[child];
            hole = child;
        }
        while hole > 0 && is_less(&self.cursors, &head, &heap[(hole - 1) / 2]) {
            heap[hole] = heap[(hole - 1) / 2];
            hole = (hole - 1) / 2;
        }
        heap[hole] = head;
    }
}

#[inline(always)]
fn is_less(cursors: &[Cursor], a: &Head, b: &Head) -> bool {
    if a.key_start == b.key_start {
        compare(cursors, a, b).is_lt()
    } else {
        a.key_start < b.key_start
    }
}

/// No key is a prefix of another, so two with one start are equal if either ends within it.
fn compare(cursors: &[Cursor], a: &Head, b: &Head) -> Ordering {
    let by_start = a.key_start.cmp(&b.key_start);
    let (a, b) = (cursors[a.cursor].count(), cursors[b.cursor].count());
    let by_key = || {
        if a.key.len() > 16 {
            a.key.slice(16, a.key.len()).compare(b.key.slice(16, b.key.len()))
        } else {
            Ordering::Equal
        }
    };
    by_start.then_with(by_key).then_with(|| a.detail.compare(b.detail))
}
