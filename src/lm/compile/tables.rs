//! Builds a store's tables from the numbers of their n-grams, which come in order of key.

use std::ops::DerefMut;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use memmap2::MmapMut;
use serde::{Deserialize, Serialize};

use super::route::Number;
use super::{Blueprint, TableId};
use crate::corpus::WordId;
use crate::counts::{Appender, Count};
use crate::lm::entry::Entry;
use crate::lm::state::NgramId;
use crate::lm::{MAX_ORDER, exact, key, randomised};
use crate::support::bytes::Unpacker;

/// A table that has been built.
#[derive(Serialize, Deserialize)]
pub struct Built {
    pub id: TableId,
    /// In bytes.
    pub(super) len: usize,
    /// Absent in an exact store.
    pub(super) cells: Option<randomised::Table>,
}

type Slots = Box<dyn DerefMut<Target = [u8]>>;

pub struct TableBuilder {
    /// An exact table of more bytes than this is built in a mapped file, in the folder `scratch`.
    max_in_memory: usize,
    scratch: PathBuf,
    /// The n-gram whose numbers are coming in. It has no entry if it is a context that the model lacks.
    key: Vec<u8>,
    length: usize,
    entry: Option<Entry>,
    /// The table that is being built.
    open: Option<TableId>,
    /// If that is exact: its slots, and the id of the latest n-gram of each length from 1.
    slots: Option<Slots>,
    ids: [NgramId; MAX_ORDER],
    /// If it is randomised: its n-grams so far.
    ngrams: Vec<(NgramId, Entry)>,
}

impl TableBuilder {
    pub fn new(max_in_memory: usize, scratch: PathBuf) -> Self {
        let (key, length, entry, open, slots, ids, ngrams) = Default::default();
        Self { max_in_memory, scratch, key, length, entry, open, slots, ids, ngrams }
    }

    /// Takes in the next sum, and gives a table's bytes if that is complete.
    #[inline]
    pub fn add(
        &mut self,
        count: Count,
        blueprint: &Blueprint,
        give: impl FnOnce(Built, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let Number { length, is_backoff, extends_left, value } = Number::unpack(&count.detail);
        if count.opens_key {
            self.end_ngram(blueprint, give)?;
            count.key.bytes().clone_into(&mut self.key);
            self.length = length;
        }
        match &mut self.entry {
            Some(entry) if is_backoff => (entry.backoff, entry.extends_right) = (value, true),
            // Two n-grams with one id could never be peeled apart, so they share an entry.
            Some(entry) => entry.extends_left |= extends_left,
            None if is_backoff => {}
            None => {
                self.entry = Some(Entry { probability: value, extends_left, ..Entry::default() })
            }
        }
        Ok(())
    }

    /// Gives what is left of a shard.
    pub fn end_shard(
        &mut self,
        blueprint: &Blueprint,
        mut give: impl FnMut(Built, &[u8]) -> Result<()>,
    ) -> Result<()> {
        self.end_ngram(blueprint, &mut give)?;
        self.end_table(blueprint, give)
    }

    fn end_ngram(
        &mut self,
        blueprint: &Blueprint,
        give: impl FnOnce(Built, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let Some(entry) = self.entry.take() else { return Ok(()) };
        if blueprint.plan.fingerprint_bits.is_none() {
            return self.insert_exact(entry, blueprint);
        }
        let (id, level) = (u64::from_be_bytes(Unpacker(&self.key).array()), self.length - 2);
        let table = (level, randomised::table_of(id, blueprint.plan.tables[level]));
        if self.open != Some(table) {
            self.end_table(blueprint, give)?;
            self.open = Some(table);
        }
        self.ngrams.push((id, entry));
        Ok(())
    }

    /// A shard of an exact store has one table, so none ends here.
    fn insert_exact(&mut self, entry: Entry, blueprint: &Blueprint) -> Result<()> {
        let mut words = [WordId(0); MAX_ORDER];
        words.iter_mut().zip(key::words(&self.key)).for_each(|(to, word)| *to = word);
        self.ids[0] = words[0].0.into();
        if self.open.is_none() {
            let index = exact::table_of(self.ids[0], words[1], blueprint.sizes.len());
            (self.open, self.slots) = (Some((0, index)), Some(self.empty_slots(index, blueprint)?));
        }
        let (slots, last) = (self.slots.as_mut().expect("a table is open"), self.length - 1);
        let slot = exact::insert(slots, self.ids[last - 1], words[last], entry);
        self.ids[last] = (blueprint.words + slot) as NgramId;
        Ok(())
    }

    /// The n-grams that end in the same two words share a table, so one can be far larger than the rest.
    fn empty_slots(&self, index: usize, blueprint: &Blueprint) -> Result<Slots> {
        let len = exact::bytes_for(blueprint.sizes[index]);
        ensure!(
            u32::try_from(blueprint.words + len / exact::SLOT_BYTES).is_ok(),
            "too many n-grams end in the same two words for an exact store; prune the model, or give an error rate"
        );
        if len <= self.max_in_memory {
            return Ok(Box::new(vec![exact::EMPTY_BYTE; len]));
        }
        // Writing the file first makes a full disk an error here, and not a signal later.
        let (mut file, empty) = (Appender::scratch(&self.scratch)?, [exact::EMPTY_BYTE; 16 << 10]);
        for start in (0..len).step_by(empty.len()) {
            file.append(&empty[..empty.len().min(len - start)])?;
        }
        // SAFETY: the file has no name, and is closed here, so only this map can change it.
        let map = unsafe { MmapMut::map_mut(&file.flush()?.file) };
        Ok(Box::new(
            map.with_context(|| format!("cannot map a file in {}", self.scratch.display()))?,
        ))
    }

    fn end_table(
        &mut self,
        blueprint: &Blueprint,
        give: impl FnOnce(Built, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let Some(id) = self.open.take() else { return Ok(()) };
        if let Some(slots) = self.slots.take() {
            return give(Built { id, len: slots.len(), cells: None }, &slots);
        }
        let (cells, bytes) = randomised::Table::build(&self.ngrams, &blueprint.codings[id.0]);
        self.ngrams.clear();
        give(Built { id, len: bytes.len(), cells: Some(cells) }, &bytes)
    }
}
