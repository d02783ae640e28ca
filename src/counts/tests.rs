use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::support::bytes::Unpacker;

type Flat = (Vec<u8>, Vec<u8>, Weight);

/// Counts with few distinct bytes and long shared prefixes, so that they tie, cancel and straddle
/// blocks.
fn counts() -> impl Strategy<Value = Vec<Flat>> {
    let string = |low: u8| {
        let prefix = prop_oneof![4 => Just(0), 2 => 9..14usize, 1 => 94..99usize, 1 => Just(3000)];
        (prefix, vec(low..3, 0..4)).prop_map(|(prefix, rest)| [vec![1; prefix], rest].concat())
    };
    let key = string(1).prop_map(|key| [key, vec![0]].concat());
    let weight = prop_oneof![4 => -1..2i64, 1 => (1..300usize).prop_map(weight::share), 1 => -(1i64 << 50)..1 << 50];
    vec((key, string(0), weight), 0..600)
}

fn naive_sums(counts: &[Flat]) -> Vec<Flat> {
    let mut sums = BTreeMap::new();
    for (key, detail, weight) in counts {
        *sums.entry((key.clone(), detail.clone())).or_insert(0) += weight;
    }
    sums.into_iter().filter(|sum| sum.1 != 0).map(|((k, d), weight)| (k, d, weight)).collect()
}

fn collect(into: &mut Vec<Flat>) -> impl FnMut(Count) -> anyhow::Result<()> {
    |count| {
        assert_eq!(count.opens_key, into.last().is_none_or(|last| last.0 != *count.key));
        into.push((count.key.to_vec(), count.detail.to_vec(), count.weight));
        Ok(())
    }
}

fn write_run(file: &mut Appender, sums: &[Flat]) -> Option<Extent> {
    let mut writer = RunWriter::default();
    for (i, (key, detail, weight)) in sums.iter().enumerate() {
        let opens_key = i == 0 || sums[i - 1].0 != *key;
        writer.push(file, Count { opens_key, ..Count::only(key, detail, *weight) }).unwrap();
    }
    writer.finish(file).unwrap()
}

proptest! {
    #![proptest_config(crate::seeded(100))]

    #[test]
    fn the_sorter_sums_like_a_map(counts in counts(), memory in prop_oneof![Just(4096), Just(200_000), Just(1 << 28)]) {
        let mut sorter = Sorter::new(3, memory, &std::env::temp_dir());
        let mut records = Records::default();
        counts.iter().for_each(|(key, detail, weight)| records.push(key, detail, *weight));
        for record in records.iter() {
            sorter.push(record.key.len() % 3, record).unwrap();
        }
        for slot in 0..3 {
            let mut sums = Vec::new();
            let mut workspace = Workspace::default();
            sorter.take(slot, &mut workspace).unwrap().for_each(collect(&mut sums)).unwrap();
            let mut expected = naive_sums(&counts);
            expected.retain(|sum| sum.0.len() % 3 == slot);
            prop_assert_eq!(sums, expected);
        }
    }

    #[test]
    fn a_merge_starts_anywhere(parts in vec(counts(), 1..4), from in vec(0..3u8, 0..12)) {
        let mut file = Appender::scratch(&std::env::temp_dir()).unwrap();
        let indexes: Vec<_> = parts.iter().filter_map(|p| write_run(&mut file, &naive_sums(p))).collect();
        let store = file.flush().unwrap();
        let runs: Vec<_> = indexes.iter().map(|&index| Run::open(store, index).unwrap()).collect();
        let mut sums = Vec::new();
        Merge::seek(&runs, &from).unwrap().for_each(collect(&mut sums)).unwrap();
        let mut expected = naive_sums(&parts.concat());
        expected.retain(|sum| sum.0 >= from);
        prop_assert_eq!(sums, expected);
    }

    #[test]
    fn pages_give_the_counts_that_start_with_a_prefix(counts in counts(), memory in prop_oneof![Just(0), Just(1 << 28)], extra in vec(0..3u8, 0..3)) {
        let (sums, mut file) = (naive_sums(&counts), Appender::scratch(&std::env::temp_dir()).unwrap());
        let Some(index) = write_run(&mut file, &sums) else { return Ok(()) };
        let (run, cache) = (Run::open(file.flush().unwrap(), index).unwrap(), PageCache::new(memory));
        let run = PagedRun { run: &run, number: 0, cache: &cache };
        let cut = |sum: &Flat| [&sum.0[..sum.0.len().saturating_sub(2)], &extra].concat();
        for prefix in std::collections::BTreeSet::from_iter(sums.iter().map(cut)) {
            let first = sums.iter().find(|sum| sum.0 >= prefix);
            let common = first.map(|sum| sum.0.iter().zip(&prefix).take_while(|(a, b)| a == b).count());
            let expected = Vec::from_iter(sums.iter().filter(|sum| sum.0.starts_with(&prefix)).cloned());
            let earlier = |len: usize| run.seek([&prefix[..len], &[0]].concat()[..].into(), None).unwrap();
            for hint in (0..prefix.len()).rev().take(3).map(earlier).chain([None]) {
                let place = run.seek(prefix[..].into(), hint.as_ref()).unwrap();
                prop_assert_eq!(place.as_ref().map(Position::common), common);
                let Some(from) = place else { continue };
                let (mut cursor, mut found) = (run.counts(prefix[..].into(), from).unwrap(), Vec::new());
                while let Some(count) = cursor.peek() {
                    collect(&mut found)(count).unwrap();
                    cursor.advance().unwrap();
                }
                prop_assert_eq!(&found, &expected);
            }
        }
    }

    #[test]
    fn weights_round_trip(weight: i64, shift in 0..64, rules in 1..400usize) {
        for weight in [weight >> shift, weight::share(rules), -weight::share(rules)] {
            let mut out = Vec::new();
            weight::put(&mut out, weight);
            let mut from = Unpacker(&out);
            prop_assert_eq!(weight::take(&mut from), weight);
            prop_assert!(from.is_empty());
        }
    }
}

#[test]
fn weights_have_the_promised_range_and_precision() {
    assert!(weight::UNIT.checked_mul(10_000_000_000).is_some());
    assert!((weight::to_count(weight::share(100_000)) * 100_000.0 - 1.0).abs() < 1e-4);
}
