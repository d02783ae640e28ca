//! Merges the newest generations into one, so that readers have few to add up.

use std::rc::Rc;

use anyhow::Result;

use super::counting::{add_generation, count_target_sides, send_total};
use super::state::UpdateState;
use crate::engine::{Next, Outbox, Round, Worker};
use crate::support::progress::Stage;
use crate::table::{Collection, Generation, Manifest, Table, totals};

const MAX_GENERATIONS: usize = 6;

/// The first of the generations that should now be merged, if any should.
///
/// Everything is merged once the later generations reach half the size of the first. Otherwise,
/// when there are too many, the newest are merged back to one that is much larger than they are.
/// Either way a count is rewritten only when what it lies in has grown by a constant factor.
fn due(generations: &[Generation]) -> Option<usize> {
    let sizes: Vec<u64> = generations.iter().map(Generation::bytes).collect();
    let from = |first: usize| sizes[first..].iter().sum::<u64>();
    if sizes.len() > 1 && 2 * from(1) >= sizes[0] {
        return Some(0);
    }
    let stops_here = |&first: &usize| first == 1 || sizes[first - 1] > 2 * from(first);
    (sizes.len() > MAX_GENERATIONS).then(|| (1..sizes.len() - 1).rev().find(stops_here))?
}

/// Runs a second graph, which replaces the generations that are due with their sum.
pub fn run_if_due(worker: &mut Worker, state: &Rc<UpdateState>) -> Result<()> {
    let Some(first) = due(&state.manifest.borrow().generations) else { return Ok(()) };
    state.save_checkpoint()?;
    let generations = state.manifest.borrow_mut().generations.split_off(first);
    let manifest = Manifest { generations, ..state.manifest.borrow().clone() };
    let table = Table::open_as(&state.job.request.table, &manifest)?;
    let context = &state.context;
    let of_collection = |it| context.own_shards(table.shards(it)).map(move |shard| (it, shard));
    let mut shards =
        Vec::from_iter(Collection::ALL.into_iter().flat_map(of_collection)).into_iter();
    context.begin(Stage::Compact);
    context.meter.expect(Stage::Compact, shards.len() as u64);
    worker.run("compact", |graph| {
        let (mut source, own_state) = (graph.source("merge generations"), state.clone());
        let (outbox, target_sides) = source.outbox();
        source.give(move |_: &Round| {
            let Some((collection, shard)) = shards.next() else { return Ok(Next::Done) };
            own_state.context.meter.add(Stage::Compact, 1);
            match collection {
                Collection::Totals => send_totals(&table, shard, &outbox)?,
                _ => merge_runs(&table, collection, shard, &own_state)?,
            }
            Ok(Next::Round)
        });
        add_generation(count_target_sides(target_sides, Stage::Compact, state), state);
    })
}

fn merge_runs(
    table: &Table,
    collection: Collection,
    shard: usize,
    state: &UpdateState,
) -> Result<()> {
    let mut keys = 0;
    state.write(|segment| {
        table.counts(collection, shard)?.for_each(|count| {
            keys += u64::from(count.opens_key);
            segment.push(count)
        })?;
        segment.end_run(collection, shard)
    })?;
    if collection == Collection::Rules {
        state.segment.borrow_mut().rules += keys;
    }
    Ok(())
}

/// Totals are not stored as runs, so they are summed afresh.
fn send_totals(table: &Table, shard: usize, outbox: &Outbox) -> Result<()> {
    let (shards, mut bytes) = (table.shards(Collection::Totals), Vec::new());
    for part in table.parts(Collection::Totals, shard) {
        part.store.read(part.extent, &mut bytes)?;
        totals::for_each_entry(&bytes, |name, total| send_total(outbox, name, total, shards))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::SegmentFile;

    fn due_for(sizes: &[u64]) -> Option<usize> {
        let segment = |bytes| SegmentFile { name: String::new(), bytes, checksum: String::new() };
        let generation = |&bytes| Generation { rules: 0, segments: vec![segment(bytes)] };
        due(&sizes.iter().map(generation).collect::<Vec<_>>())
    }

    #[test]
    fn small_updates_leave_the_large_generations_alone() {
        assert_eq!(due_for(&[]), None);
        assert_eq!(due_for(&[1000, 10, 10, 10, 10, 10]), None);
        assert_eq!(due_for(&[1000, 10, 10, 10, 10, 10, 10]), Some(1));
        assert_eq!(due_for(&[1000, 200, 10, 10, 10, 10, 10]), Some(2));
        assert_eq!(due_for(&[1000, 200, 300]), Some(0));
    }
}
