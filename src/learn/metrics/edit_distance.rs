//! The edit distance between two lines of words, within the beam that sacreBLEU's TER searches.
//!
//! Cell (i, j) of the table stands for i words of the translation and j of the reference. The beam is
//! a band around the diagonal, and depends only on the two lengths. So when TER moves some words, the
//! costs up to the first of them and from the last of them stay true, and only the rows between are
//! computed again.

use std::ops::Range;

/// How far the beam reaches on each side of the diagonal.
const BEAM: usize = 25;

/// The cost of a cell outside the beam. It leaves room for sums.
const UNREACHABLE: u32 = u32::MAX / 4;

/// The costs of a row's cells inside the beam.
#[derive(Clone)]
struct Row {
    start: usize,
    costs: Vec<u32>,
}

impl Row {
    fn at(&self, column: usize) -> u32 {
        self.costs.get(column.wrapping_sub(self.start)).copied().unwrap_or(UNREACHABLE)
    }

    /// Computes the cost of reaching each cell, from the row above and the word between the two.
    fn fill_forward(&mut self, above: &Self, word: u32, reference: &[u32]) {
        let mut left = UNREACHABLE;
        for (j, cost) in (self.start..).zip(&mut self.costs) {
            let diagonal = match j.checked_sub(1) {
                Some(j) => above.at(j) + u32::from(word != reference[j]),
                None => UNREACHABLE,
            };
            left = diagonal.min(above.at(j) + 1).min(left + 1);
            *cost = left;
        }
    }

    /// Computes the cost from each cell to the end, from the row below and the word between the two.
    fn fill_backward(&mut self, below: &Self, word: u32, reference: &[u32]) {
        let mut right = UNREACHABLE;
        for (offset, cost) in self.costs.iter_mut().enumerate().rev() {
            let j = self.start + offset;
            let diagonal = below.at(j + 1) + u32::from(reference.get(j) != Some(&word));
            right = diagonal.min(below.at(j) + 1).min(right + 1);
            *cost = right;
        }
    }
}

/// The columns of row `i` that are in the beam. The first row is whole.
fn beam(i: usize, translation_length: usize, reference_length: usize) -> Range<usize> {
    if i == 0 {
        return 0..reference_length + 1;
    }
    let slope = reference_length as f64 / translation_length as f64;
    // On a steep diagonal the beam widens, or else one row would not touch the next.
    let reach = BEAM + if slope > 2.0 * BEAM as f64 { (slope / 2.0).ceil() as usize } else { 0 };
    let diagonal = (i as f64 * slope) as usize;
    diagonal.saturating_sub(reach)..(diagonal + reach).min(reference_length + 1)
}

/// A cheapest way to edit a translation into its reference.
pub struct Alignment {
    pub wrong_in_translation: Vec<bool>,
    pub wrong_in_reference: Vec<bool>,
    /// For each j, how many words of the translation are used up with the reference's first j.
    pub places: Vec<usize>,
}

pub struct EditDistance<'a> {
    translation: Vec<u32>,
    reference: &'a [u32],
    /// The least cost from the first cell to each cell.
    forward: Vec<Row>,
    /// The least cost from each cell to the last.
    backward: Vec<Row>,
}

impl<'a> EditDistance<'a> {
    pub fn new(translation: &[u32], reference: &'a [u32]) -> Self {
        let (rows, columns) = (translation.len(), reference.len());
        // These costs are right for the first row going forward, and the last going backward.
        let table = |cost: &dyn Fn(usize) -> usize| {
            let row = |beam: Range<usize>| Row {
                start: beam.start,
                costs: beam.map(|j| cost(j) as u32).collect(),
            };
            (0..=rows).map(|i| row(beam(i, rows, columns))).collect()
        };
        let (forward, backward) = (table(&|j| j), table(&|j| columns - j));
        let mut new = Self { translation: translation.into(), reference, forward, backward };
        new.replace(0, translation);
        new
    }

    pub fn translation(&self) -> &[u32] {
        &self.translation
    }

    pub fn distance(&self) -> u32 {
        self.backward[0].at(0)
    }

    /// Writes `words` over those of the translation from `start`.
    pub fn replace(&mut self, start: usize, words: &[u32]) {
        let end = start + words.len();
        self.translation[start..end].copy_from_slice(words);
        for i in start..self.translation.len() {
            let (above, below) = self.forward.split_at_mut(i + 1);
            below[0].fill_forward(&above[i], self.translation[i], self.reference);
        }
        for i in (0..end).rev() {
            let (above, below) = self.backward.split_at_mut(i + 1);
            above[i].fill_backward(&below[0], self.translation[i], self.reference);
        }
    }

    /// What the distance would be after [`Self::replace`].
    pub fn distance_with(&self, start: usize, words: &[u32]) -> u32 {
        let mut row = self.forward[start].clone();
        let mut next = row.clone();
        for (&word, old) in words.iter().zip(&self.forward[start + 1..]) {
            next.start = old.start;
            next.costs.resize(old.costs.len(), 0);
            next.fill_forward(&row, word, self.reference);
            std::mem::swap(&mut row, &mut next);
        }
        let rest = &self.backward[start + words.len()];
        row.costs.iter().zip(&rest.costs).map(|(to, from)| to + from).fold(UNREACHABLE, u32::min)
    }

    /// Ties decide which shifts TER tries. Going back from the end, it prefers to pair two words, and
    /// then to drop one of the translation.
    pub fn alignment(&self) -> Alignment {
        let (mut i, mut j) = (self.translation.len(), self.reference.len());
        let mut found = Alignment {
            wrong_in_translation: vec![true; i],
            wrong_in_reference: vec![true; j],
            places: vec![0; j + 1],
        };
        while i > 0 && j > 0 {
            let (cost, above) = (self.forward[i].at(j), &self.forward[i - 1]);
            let is_wrong = self.translation[i - 1] != self.reference[j - 1];
            found.places[j] = i;
            if cost == above.at(j - 1) + u32::from(is_wrong) {
                (i, j) = (i - 1, j - 1);
                (found.wrong_in_translation[i], found.wrong_in_reference[j]) = (is_wrong, is_wrong);
            } else if cost == above.at(j) + 1 {
                i -= 1;
            } else {
                j -= 1;
            }
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::Index;

    /// Fills the whole table.
    fn naive(translation: &[u32], reference: &[u32]) -> u32 {
        let (rows, columns) = (translation.len(), reference.len());
        let mut table = vec![vec![UNREACHABLE; columns + 1]; rows + 1];
        for i in 0..=rows {
            for j in beam(i, rows, columns) {
                table[i][j] = if i == 0 || j == 0 {
                    (i + j) as u32
                } else {
                    let pair =
                        table[i - 1][j - 1] + u32::from(translation[i - 1] != reference[j - 1]);
                    pair.min(table[i - 1][j] + 1).min(table[i][j - 1] + 1)
                };
            }
        }
        table[rows][columns]
    }

    fn line() -> impl Strategy<Value = Vec<u32>> {
        prop_oneof![vec(0..4u32, 0..4), vec(0..4u32, 0..160)]
    }

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn a_change_costs_what_it_would_from_scratch(mut translation in line(), reference in line(), ends: [Index; 2], padding in 0..40usize) {
            // Padding pushes the best path against the beam's edge.
            let reference = [vec![9; padding], reference].concat();
            let mut table = EditDistance::new(&translation, &reference);
            prop_assert_eq!(table.distance(), naive(&translation, &reference));
            prop_assert!(table.distance() as usize <= translation.len() + reference.len());
            let [a, b] = ends.map(|end| end.index(translation.len() + 1));
            let (start, end) = (a.min(b), a.max(b));
            translation[start..end].reverse();
            let expected = naive(&translation, &reference);
            prop_assert_eq!(table.distance_with(start, &translation[start..end]), expected);
            table.replace(start, &translation[start..end]);
            prop_assert_eq!(table.distance(), expected);
            prop_assert_eq!(table.distance_with(translation.len(), &[]), expected);
        }
    }
}
