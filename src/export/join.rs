//! Finds the target total of each rule that is exported.
//!
//! If the totals fit in memory, they are looked up there. Otherwise their shards are put into
//! groups that each fit. One pass over the rules writes down, for each slice and group, the totals
//! that it will ask for; each group is then loaded once to answer. The export makes the same pass,
//! so it finds each answer next in its group's list.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;

use super::render::Renderer;
use crate::counts::{Appender, Extent, Store, Weight, weight};
use crate::support::bytes::{Strings, Unpacker, put_sized};
use crate::support::parallel::in_order;
use crate::support::progress::Stage;
use crate::table::totals::{self, Probes, Totals};
use crate::table::{Collection, RuleBatch, Slice, Table};

/// A list is cut into extents of about this size, so that no slice is held whole.
const EXTENT_BYTES: usize = 64 << 10;

/// For each slice and group, the extents of its list.
type Lists = Vec<Vec<Vec<Extent>>>;

type Emit<'a> = &'a mut dyn FnMut((usize, usize, Vec<u8>)) -> Result<()>;

pub enum TargetTotals {
    /// A scored table's rules have their own.
    InRules,
    InMemory(Totals),
    Answered {
        store: Arc<Store>,
        lists: Lists,
        group_of_shard: Vec<usize>,
    },
}

pub fn prepare(renderer: &Renderer, slices: &[Slice], memory: usize) -> Result<TargetTotals> {
    if renderer.table.is_scored() {
        return Ok(TargetTotals::InRules);
    }
    let groups = group_shards(&renderer.table, memory);
    if let [all] = &groups[..] {
        return Totals::load(&renderer.table, all.clone(), renderer.threads)
            .map(TargetTotals::InMemory);
    }
    renderer.meter.begin(Stage::Join);
    renderer.meter.expect(Stage::Join, slices.len() as u64);
    let group_of_shard: Vec<_> =
        groups.iter().enumerate().flat_map(|(g, shards)| shards.clone().map(move |_| g)).collect();
    let new_file = || ListFile::new(renderer, slices.len(), groups.len());
    let (mut questions, mut answers) = (new_file()?, new_file()?);
    ask(renderer, slices, &group_of_shard, &mut questions)?;
    let store = questions.file.flush()?;
    for (group, shards) in groups.iter().enumerate() {
        let totals = Totals::load(&renderer.table, shards.clone(), renderer.threads)?;
        let lists = questions.lists.iter().enumerate();
        let extents =
            lists.flat_map(|(slice, lists)| lists[group].iter().map(move |&e| (slice, e)));
        let new_worker =
            || |(slice, extent), emit: Emit| emit((slice, group, answer(store, extent, &totals)?));
        in_order(extents, renderer.threads, 1, new_worker, |list| answers.append(list))?;
    }
    Ok(TargetTotals::Answered {
        store: answers.file.flush()?.clone(),
        lists: answers.lists,
        group_of_shard,
    })
}

fn group_shards(table: &Table, memory: usize) -> Vec<Range<usize>> {
    let (mut groups, mut start, mut bytes) = (Vec::new(), 0, 0);
    let shards = table.shards(Collection::Totals);
    for shard in 0..shards {
        let size = totals::shard_bytes(table, shard);
        if bytes > 0 && bytes + size > memory {
            groups.push(std::mem::replace(&mut start, shard)..shard);
            bytes = 0;
        }
        bytes += size;
    }
    groups.push(start..shards);
    groups
}

struct ListFile {
    file: Appender,
    lists: Lists,
}

impl ListFile {
    fn new(renderer: &Renderer, slices: usize, groups: usize) -> Result<Self> {
        Ok(Self {
            file: Appender::scratch(&renderer.scratch)?,
            lists: vec![vec![Vec::new(); groups]; slices],
        })
    }

    fn append(&mut self, (slice, group, bytes): (usize, usize, Vec<u8>)) -> Result<()> {
        self.lists[slice][group].push(self.file.append(&bytes)?);
        Ok(())
    }
}

fn name_totals(batch: &RuleBatch, names: &mut Strings) {
    names.clear();
    batch.targets().for_each(|target| names.push_with(|out| totals::put_name(out, target)));
}

fn ask(
    renderer: &Renderer,
    slices: &[Slice],
    group_of_shard: &[usize],
    questions: &mut ListFile,
) -> Result<()> {
    let groups = group_of_shard.last().map_or(0, |last| last + 1);
    let new_worker = || {
        let (mut scanner, mut names) = (renderer.scanner(), Strings::default());
        move |(index, slice), emit: Emit| {
            let mut lists = vec![Vec::new(); groups];
            scanner.scan(slice, |batch| {
                name_totals(batch, &mut names);
                for name in names.iter() {
                    let group = group_of_shard[totals::shard(name, group_of_shard.len())];
                    put_sized(&mut lists[group], name);
                    if lists[group].len() >= EXTENT_BYTES {
                        emit((index, group, std::mem::take(&mut lists[group])))?;
                    }
                }
                Ok(())
            })?;
            renderer.meter.add(Stage::Join, 1);
            let mut rest = lists.into_iter().enumerate().filter(|(_, list)| !list.is_empty());
            rest.try_for_each(|(group, list)| emit((index, group, list)))
        }
    };
    in_order(slices.iter().enumerate(), renderer.threads, groups + 8, new_worker, |list| {
        questions.append(list)
    })
}

fn answer(store: &Store, questions: Extent, totals: &Totals) -> Result<Vec<u8>> {
    let (mut bytes, mut names, mut probes) = (Vec::new(), Strings::default(), Probes::default());
    store.read(questions, &mut bytes)?;
    let mut from = Unpacker(&bytes);
    while !from.is_empty() {
        names.push(from.sized());
    }
    totals.start(&names, &mut probes);
    bytes.clear();
    for index in 0..names.len() {
        weight::put(&mut bytes, totals.total(&names, index, &mut probes)?);
    }
    Ok(bytes)
}

impl TargetTotals {
    pub fn reader(&self) -> TotalsReader<'_> {
        let (names, probes, lists) = Default::default();
        TotalsReader { totals: self, names, probes, lists }
    }
}

/// One thread's access to the totals.
pub struct TotalsReader<'a> {
    totals: &'a TargetTotals,
    names: Strings,
    probes: Probes,
    lists: Vec<ListReader<'a>>,
}

struct ListReader<'a> {
    extents: std::slice::Iter<'a, Extent>,
    bytes: Vec<u8>,
    read: usize,
}

impl TotalsReader<'_> {
    /// Gets ready for the batches of a slice.
    pub fn start(&mut self, slice: usize) {
        if let TargetTotals::Answered { lists, .. } = self.totals {
            let readers = lists[slice].iter().map(|list| ListReader {
                extents: list.iter(),
                bytes: Vec::new(),
                read: 0,
            });
            self.lists = readers.collect();
        }
    }

    /// Gets ready for the rules of the slice's next batch.
    pub fn start_batch(&mut self, batch: &RuleBatch) {
        name_totals(batch, &mut self.names);
        if let TargetTotals::InMemory(totals) = self.totals {
            totals.start(&self.names, &mut self.probes);
        }
    }

    /// The total of the batch's next rule.
    #[inline(always)]
    pub fn total(&mut self, index: usize) -> Result<Weight> {
        match self.totals {
            TargetTotals::InRules => Ok(0),
            TargetTotals::InMemory(totals) => totals.total(&self.names, index, &mut self.probes),
            TargetTotals::Answered { store, group_of_shard, .. } => {
                let shard = totals::shard(self.names.get(index), group_of_shard.len());
                self.lists[group_of_shard[shard]].next(store)
            }
        }
    }
}

impl ListReader<'_> {
    fn next(&mut self, store: &Store) -> Result<Weight> {
        if self.read == self.bytes.len() {
            store.read(
                *self.extents.next().expect("both passes see the same rules"),
                &mut self.bytes,
            )?;
            self.read = 0;
        }
        let mut from = Unpacker(&self.bytes[self.read..]);
        let total = weight::take(&mut from);
        self.read = self.bytes.len() - from.0.len();
        Ok(total)
    }
}
