//! Merges the newest generations into one, so that readers have few to add up.

use anyhow::Result;

use super::crew::{Crew, Slot};
use crate::counts::{Records, Workspace};
use crate::support::progress::{Meter, Stage};
use crate::table::{Collection, Generation, SegmentWriter, Table, totals};

const MAX_GENERATIONS: usize = 6;

/// The first of the generations that should now be merged, if any should.
///
/// Everything is merged once the later generations reach half the size of the first. Otherwise,
/// when there are too many, the newest are merged back to one that is much larger than they are.
/// Either way a count is rewritten only when what it lies in has grown by a constant factor.
pub fn due(generations: &[Generation]) -> Option<usize> {
    let sizes: Vec<u64> = generations.iter().map(Generation::bytes).collect();
    let from = |first: usize| sizes[first..].iter().sum::<u64>();
    if sizes.len() > 1 && 2 * from(1) >= sizes[0] {
        return Some(0);
    }
    let stops_here = |&first: &usize| first == 1 || sizes[first - 1] > 2 * from(first);
    (sizes.len() > MAX_GENERATIONS).then(|| (1..sizes.len() - 1).rev().find(stops_here))?
}

/// Writes the sum of this worker's shards of `table`. Returns the number of rules.
pub fn merge(
    crew: &mut Crew,
    table: &Table,
    segment: &mut SegmentWriter,
    meter: &Meter,
) -> Result<u64> {
    meter.expect(Stage::Compact, 2 * crew.own_shards(table.shards(Collection::Rules)).len() as u64);
    let mut rules = 0;
    for collection in
        Collection::ALL.into_iter().filter(|&collection| collection != Collection::Totals)
    {
        let is_rules = collection == Collection::Rules;
        for shard in crew.own_shards(table.shards(collection)) {
            table.counts(collection, shard)?.for_each(|count| {
                rules += u64::from(is_rules && count.opens_key);
                segment.push(count)
            })?;
            segment.end_run(collection, shard)?;
            meter.add(Stage::Compact, is_rules.into());
            crew.work_while(|| false)?;
        }
    }
    merge_totals(crew, table, segment, meter)?;
    Ok(rules)
}

/// Totals are not runs, so they go through the sorter again, without leaving this worker.
fn merge_totals(
    crew: &mut Crew,
    table: &Table,
    segment: &mut SegmentWriter,
    meter: &Meter,
) -> Result<()> {
    let shards = table.shards(Collection::Totals);
    let (mut bytes, mut records) = (Vec::new(), Records::default());
    let (mut workspace, mut writer) = (Workspace::default(), totals::PartWriter::default());
    for shard in crew.own_shards(shards) {
        let slot = Slot::new(Collection::Totals, shard);
        for part in table.parts(Collection::Totals, shard) {
            part.store.read(part.extent, &mut bytes)?;
            totals::for_each_entry(&bytes, |name, total| {
                records.push_packed(|writer| totals::Addend::new(name, total).put(writer));
            });
            crew.keep(&records, slot)?;
            records.clear();
        }
        writer.write(crew.take(slot, &mut workspace)?, segment, shard)?;
        meter.add(Stage::Compact, 1);
        crew.work_while(|| false)?;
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
