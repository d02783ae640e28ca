//! A table's rules by their shape and by the labels of their roots.

use anyhow::Result;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use crate::corpus::Side;
use crate::extract::rule::Symbol;
use crate::table::{Scanner, Slice, Table, Unpacked, Vocabulary, Wanted, label_texts, labels};

/// Of a larger table, only about this much is read.
const MAX_BYTES: u64 = 256 << 20;

/// How many rows each list has.
const COMMONEST: usize = 12;

#[derive(Serialize, Deserialize)]
pub struct Shapes {
    /// The rules that were read.
    rules: u64,
    is_sample: bool,
    /// As in `w 1 w → 1 w`, where `w` is one or more words.
    shapes: Vec<Row>,
    source_labels: Vec<Row>,
    target_labels: Vec<Row>,
}

#[derive(Serialize, Deserialize)]
struct Row {
    name: String,
    rules: u64,
    /// It has three decimals, so that it is the same number after a host has sent it as JSON.
    percent: f64,
}

/// The rules under each packed shape, and then under each packed source and target label.
#[derive(Default)]
pub struct ShapeTally([HashMap<Vec<u8>, u64>; 3]);

/// A tally in the form that workers send.
type Lists = [Vec<(Vec<u8>, u64)>; 3];

/// One in so many slices is read.
fn stride(table: &Table) -> usize {
    table.manifest.bytes().div_ceil(MAX_BYTES).max(1) as usize
}

impl Shapes {
    /// The slices that are to be tallied.
    pub fn sample(table: &Table) -> Result<Vec<Slice>> {
        Ok(table.slices()?.into_iter().step_by(stride(table)).collect())
    }

    pub fn of(ShapeTally(all): &ShapeTally, table: &Table, vocabulary: &Vocabulary) -> Self {
        let rules = all[0].values().sum();
        let rows = |list: usize, text: &dyn Fn(&[u8]) -> String| {
            let row = |(name, &count): (&Vec<u8>, &u64)| Row {
                name: text(name),
                rules: count,
                percent: (1e5 * count as f64 / rules as f64).round() / 1e3,
            };
            let mut rows: Vec<_> = all[list].iter().map(row).collect();
            rows.sort_by(|a, b| b.rules.cmp(&a.rules).then(a.name.cmp(&b.name)));
            rows.into_iter().take(COMMONEST).collect()
        };
        let label =
            |side| move |label: &[u8]| label_texts(&label.repeat(2), side, vocabulary).concat();
        Self {
            rules,
            is_sample: stride(table) > 1,
            shapes: rows(0, &shape_text),
            source_labels: rows(1, &label(Side::Source)),
            target_labels: rows(2, &label(Side::Target)),
        }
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

impl ShapeTally {
    pub fn lists(&self) -> Lists {
        self.0
            .each_ref()
            .map(|counts| counts.iter().map(|(name, &count)| (name.clone(), count)).collect())
    }

    pub fn sum(shares: Vec<Lists>) -> Self {
        let mut total = Self::default();
        for share in shares {
            for (sums, list) in total.0.iter_mut().zip(share) {
                list.into_iter().for_each(|(name, count)| *sums.entry(name).or_default() += count);
            }
        }
        total
    }

    /// Counts the rules of a slice.
    pub fn add(&mut self, table: &Table, vocabulary: &Vocabulary, slice: &Slice) -> Result<()> {
        let (mut rule, mut shape) = (Unpacked::new(table.grammar().kind), Vec::new());
        let byte = |symbol: &Symbol| match symbol.gap_number() {
            0 => WORDS,
            gap => gap.min(usize::from(ARROW) - 1) as u8,
        };
        Scanner::new(table, vocabulary, &Wanted::default()).scan(slice, |batch| {
            for stored in batch.iter() {
                rule.load(stored);
                shape.clear();
                shape.extend(
                    rule.sides[0]
                        .iter()
                        .map(byte)
                        .chain([ARROW])
                        .chain(rule.sides[1].iter().map(byte)),
                );
                shape.dedup();
                let roots = Side::BOTH.map(|side| labels(rule.labelling(stored), side).next());
                for (tally, name) in self.0.iter_mut().zip([Some(&shape[..]), roots[0], roots[1]]) {
                    name.into_iter().for_each(|name| *tally.entry_ref(name).or_default() += 1);
                }
            }
            Ok(())
        })
    }
}
