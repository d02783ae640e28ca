//! A table's rules by their shape and by the labels of their roots.

use anyhow::Result;
use hashbrown::HashMap;
use serde::Serialize;

use crate::corpus::Side;
use crate::extract::rule::Symbol;
use crate::support::parallel;
use crate::table::{Scanner, Slice, Table, Unpacked, Vocabulary, Wanted, label_texts, labels};

/// Of a larger table, only about this much is read.
const MAX_BYTES: u64 = 256 << 20;

/// How many rows each list has.
const COMMONEST: usize = 12;

#[derive(Serialize)]
pub struct Shapes {
    /// The rules that were read.
    rules: u64,
    is_sample: bool,
    /// As in `w 1 w → 1 w`, where `w` is one or more words.
    shapes: Vec<Row>,
    source_labels: Vec<Row>,
    target_labels: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    name: String,
    rules: u64,
    percent: f64,
}

/// The rules under each shape, and then under each packed source and target label.
type Tallies = [HashMap<Vec<u8>, u64>; 3];

impl Shapes {
    pub fn of(table: &Table, vocabulary: &Vocabulary, threads: usize) -> Result<Self> {
        let (slices, step) =
            (table.slices()?, table.manifest.bytes().div_ceil(MAX_BYTES).max(1) as usize);
        let mut all = Tallies::default();
        parallel::map_in_order(
            slices.iter().step_by(step),
            threads,
            |slice| tally(table, vocabulary, slice),
            |part| {
                for (sums, counts) in all.iter_mut().zip(part) {
                    counts
                        .into_iter()
                        .for_each(|(name, count)| *sums.entry(name).or_default() += count);
                }
                Ok(())
            },
        )?;
        let rules = all[0].values().sum();
        let rows = |list: usize, text: &dyn Fn(&[u8]) -> String| {
            let row = |(name, &count): (&Vec<u8>, &u64)| Row {
                name: text(name),
                rules: count,
                percent: 100.0 * count as f64 / rules as f64,
            };
            let mut rows: Vec<_> = all[list].iter().map(row).collect();
            rows.sort_by(|a, b| b.rules.cmp(&a.rules).then(a.name.cmp(&b.name)));
            rows.into_iter().take(COMMONEST).collect()
        };
        let label =
            |side| move |label: &[u8]| label_texts(&label.repeat(2), side, vocabulary).concat();
        Ok(Self {
            rules,
            is_sample: step > 1,
            shapes: rows(0, &shape_text),
            source_labels: rows(1, &label(Side::Source)),
            target_labels: rows(2, &label(Side::Target)),
        })
    }
}

/// In a packed shape. Any other byte is a gap's number.
const WORDS: u8 = 0;
const ARROW: u8 = u8::MAX;

fn shape_text(shape: &[u8]) -> String {
    let symbol = |&byte: &u8| match byte {
        WORDS => "w".into(),
        ARROW => "→".into(),
        gap => gap.to_string(),
    };
    shape.iter().map(symbol).collect::<Vec<_>>().join(" ")
}

fn tally(table: &Table, vocabulary: &Vocabulary, slice: &Slice) -> Result<Tallies> {
    let (mut tallies, mut rule, mut shape) =
        (Tallies::default(), Unpacked::new(table.grammar().kind), Vec::new());
    let byte = |symbol: &Symbol| match symbol.gap_number() {
        0 => WORDS,
        gap => gap.min(usize::from(ARROW) - 1) as u8,
    };
    Scanner::new(table, vocabulary, &Wanted::default()).scan(slice, |batch| {
        for stored in batch.iter() {
            rule.load(stored);
            shape.clear();
            shape.extend(
                rule.sides[0].iter().map(byte).chain([ARROW]).chain(rule.sides[1].iter().map(byte)),
            );
            shape.dedup();
            let roots = Side::BOTH.map(|side| labels(rule.labelling(stored), side).next());
            for (tally, name) in tallies.iter_mut().zip([Some(&shape[..]), roots[0], roots[1]]) {
                name.into_iter().for_each(|name| *tally.entry_ref(name).or_default() += 1);
            }
        }
        Ok(())
    })?;
    Ok(tallies)
}
