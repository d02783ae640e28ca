//! Chooses the few values that a randomised store rounds its numbers to.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

/// The cells of a histogram in one power of ten. They are finer than any codebook can be.
const CELLS_A_UNIT: f32 = 128.0;

/// Logarithms beyond this share the outermost cells.
const LIMIT: f32 = 100.0;

/// Values are added up in units of one over this, so that the order of adding does not matter.
const SCALE: f64 = (1u64 << 32) as f64;

/// Some values that lie close together.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Group {
    count: u64,
    sum: i128,
}

impl Group {
    fn absorb(&mut self, other: Self) {
        self.count += other.count;
        self.sum += other.sum;
    }

    fn mean(self) -> f64 {
        self.sum as f64 / self.count as f64 / SCALE
    }

    /// How much the squared error grows if the two are rounded to one value.
    fn cost_of_joining(self, other: Self) -> f64 {
        let (ours, theirs, gap) =
            (self.count as f64, other.count as f64, self.mean() - other.mean());
        ours * theirs / (ours + theirs) * gap * gap
    }
}

/// A histogram that is being filled.
#[derive(Clone, Default)]
pub struct Tally(HashMap<i32, Group>);

#[derive(Default, Serialize, Deserialize)]
pub struct Histogram(BTreeMap<i32, Group>);

impl Tally {
    #[inline]
    pub fn add(&mut self, value: f32) {
        let cell = (value.clamp(-LIMIT, LIMIT) * CELLS_A_UNIT) as i32;
        let sum = i128::from((f64::from(value) * SCALE) as i64);
        self.0.entry(cell).or_default().absorb(Group { count: 1, sum });
    }

    pub fn finish(self) -> Histogram {
        Histogram(self.0.into_iter().collect())
    }
}

impl Histogram {
    pub fn absorb(&mut self, other: Self) {
        other.0.into_iter().for_each(|(cell, group)| self.0.entry(cell).or_default().absorb(group));
    }

    /// At most `size` values, sorted. By Ward's method, the two neighbours that cost least to join are
    /// joined until there are few enough.
    pub fn codebook(&self, size: usize) -> Vec<f32> {
        let mut groups = Vec::from_iter(self.0.values().copied());
        let cost = |groups: &[Group], at: usize| groups[at].cost_of_joining(groups[at + 1]);
        let mut costs = Vec::from_iter((1..groups.len()).map(|next| cost(&groups, next - 1)));
        while groups.len() > size {
            let cheapest = (0..costs.len()).min_by(|&a, &b| costs[a].total_cmp(&costs[b]));
            let at = cheapest.expect("there are two groups");
            let next = groups.remove(at + 1);
            groups[at].absorb(next);
            costs.remove(at);
            for near in at.saturating_sub(1)..costs.len().min(at + 1) {
                costs[near] = cost(&groups, near);
            }
        }
        groups.into_iter().map(|group| group.mean() as f32).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// Ward's method on the values themselves, which must lie in cells of their own.
    fn naive(mut values: Vec<f32>, size: usize) -> Vec<f64> {
        values.sort_by(f32::total_cmp);
        let mut groups: Vec<_> = values.chunk_by(|a, b| a == b).map(<[f32]>::to_vec).collect();
        let mean = |it: &[f32]| it.iter().map(|&v| f64::from(v)).sum::<f64>() / it.len() as f64;
        let error = |it: &[f32]| it.iter().map(|&v| (f64::from(v) - mean(it)).powi(2)).sum::<f64>();
        while groups.len() > size {
            let cost = |at: usize| {
                error(&groups[at..at + 2].concat()) - error(&groups[at]) - error(&groups[at + 1])
            };
            let at = (0..groups.len() - 1).min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap();
            let next = groups.remove(at + 1);
            groups[at].extend(next);
        }
        groups.iter().map(|group| mean(group)).collect()
    }

    proptest! {
        #![proptest_config(crate::seeded(100))]

        #[test]
        fn a_codebook_is_that_of_wards_method(steps in prop::collection::vec(1..60, 0..80), size in 1..20usize) {
            // Uneven gaps keep the costs from tying.
            let values = Vec::from_iter(steps.into_iter().map(|step| -(step as f32).powf(1.1) / 9.0));
            let mut tallies = [Tally::default(), Tally::default()];
            values.iter().enumerate().for_each(|(index, &value)| tallies[index % 2].add(value));
            let [mut histogram, other] = tallies.map(Tally::finish);
            histogram.absorb(other);
            let (found, expected) = (histogram.codebook(size), naive(values, size));
            prop_assert_eq!(found.len(), expected.len());
            prop_assert!(found.iter().zip(expected).all(|(&a, b)| (f64::from(a) - b).abs() < 1e-5));
        }
    }
}
