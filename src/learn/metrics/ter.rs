//! Translation edit rate (Snover et al. 2006), with sacreBLEU's default settings.
//!
//! An edit inserts, deletes or replaces a word, or shifts a phrase. Finding the fewest is NP-hard, so
//! TER is defined by a greedy search: make the shift that most lowers the edit distance, until none
//! does. The limits and the ties of that search are part of the score, and are sacreBLEU's.

use std::cmp::Reverse;

use hashbrown::HashMap;

use super::edit_distance::{Alignment, EditDistance};
use crate::learn::bleu::tokens;

/// The most words in a shifted phrase.
const MAX_PHRASE: usize = 10;

/// How far apart a phrase's places in the translation and in the reference may be.
const MAX_DISTANCE: usize = 50;

/// The search ends, with no further shift, in the round that brings its candidates to this many.
const MAX_CANDIDATES: usize = 1000;

/// What TER needs to know of some translations. Those of a corpus are the sum of its sentences'.
#[derive(Clone, Copy, Debug, Default)]
pub struct Statistics {
    edits: f64,
    reference_length: f64,
}

impl Statistics {
    /// The edits to the nearest reference, and the references' mean length. Case is ignored.
    pub fn new(translation: &str, references: &[impl AsRef<str>]) -> Self {
        let mut numbers = HashMap::<String, u32>::new();
        let mut words_of = |line: &str| -> Vec<_> {
            let number = |word: &str| {
                let next = numbers.len() as u32;
                *numbers.entry_ref(word).or_insert(next)
            };
            tokens(&line.to_lowercase()).map(number).collect()
        };
        let translation = words_of(translation);
        let references: Vec<_> = references.iter().map(|line| words_of(line.as_ref())).collect();
        let edits = references.iter().map(|reference| count_edits(&translation, reference)).min();
        let length: usize = references.iter().map(Vec::len).sum();
        Self {
            edits: edits.map_or(0.0, f64::from),
            reference_length: length as f64 / references.len() as f64,
        }
    }

    pub fn add(&mut self, other: &Self, times: f64) {
        self.edits += times * other.edits;
        self.reference_length += times * other.reference_length;
    }

    /// Edits for each 100 words of reference.
    pub fn ter(&self) -> f64 {
        match (self.edits, self.reference_length) {
            (0.0, _) => 0.0,
            (_, 0.0) => 100.0,
            (edits, length) => 100.0 * edits / length,
        }
    }
}

fn count_edits(translation: &[u32], reference: &[u32]) -> u32 {
    let mut table = EditDistance::new(translation, reference);
    let (mut shifts, mut allowance) = (0, MAX_CANDIDATES);
    loop {
        let (words, alignment) = (table.translation(), table.alignment());
        let found: Vec<_> = candidates(words, reference, &alignment).take(allowance).collect();
        allowance -= found.len();
        if allowance == 0 {
            break;
        }
        let with_distance = |shift: Shift| {
            let (start, changed) = shift.apply(words);
            (table.distance_with(start, &changed), shift)
        };
        let best = found.into_iter().map(with_distance).min();
        let Some((_, shift)) = best.filter(|best| best.0 < table.distance()) else { break };
        let (start, changed) = shift.apply(words);
        table.replace(start, &changed);
        shifts += 1;
    }
    shifts + table.distance()
}

/// A move of a phrase of the translation. Of those that gain the same, the least is made.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Shift {
    length: Reverse<usize>,
    start: usize,
    /// The phrase goes before the word that is now here.
    place: usize,
}

impl Shift {
    /// Where the stretch of words that changes begins, and what it becomes.
    fn apply(self, words: &[u32]) -> (usize, Vec<u32>) {
        let Self { length: Reverse(length), start, place } = self;
        let end = start + length;
        if place < start {
            return (place, [&words[start..end], &words[place..start]].concat());
        }
        // A place within the phrase, or at its end, is where the phrase will begin.
        let new_end = if place > end { place } else { words.len().min(place + length) };
        (start, [&words[end..new_end], &words[start..end]].concat())
    }
}

/// The shifts worth trying: a phrase with an error goes to where the reference has the same phrase,
/// also with an error. A shift may come more than once, and counts towards the limit each time.
fn candidates(
    words: &[u32],
    reference: &[u32],
    alignment: &Alignment,
) -> impl Iterator<Item = Shift> {
    let Alignment { wrong_in_translation, wrong_in_reference, places } = alignment;
    let is_promising = |&(i, j, length): &(usize, usize, usize)| {
        let is_there_already = (i + 1..=i + length).contains(&places[j + 1]);
        wrong_in_translation[i..i + length].contains(&true)
            && wrong_in_reference[j..j + length].contains(&true)
            && !is_there_already
    };
    common_phrases(words, reference).filter(is_promising).flat_map(|(start, j, length)| {
        let distinct = places[j..=j + length].chunk_by(usize::eq);
        distinct.map(move |same| Shift { length: Reverse(length), start, place: same[0] })
    })
}

/// Each phrase that both lines have, near enough: its start in each, and its length.
fn common_phrases(words: &[u32], reference: &[u32]) -> impl Iterator<Item = (usize, usize, usize)> {
    let starts = (0..words.len()).flat_map(move |i| {
        let near = i.saturating_sub(MAX_DISTANCE)..reference.len().min(i + MAX_DISTANCE + 1);
        near.filter(move |&j| words[i] == reference[j]).map(move |j| (i, j))
    });
    starts.flat_map(|(i, j)| {
        let pairs = words[i..].iter().zip(&reference[j..]).take(MAX_PHRASE);
        (1..=pairs.take_while(|(a, b)| a == b).count()).map(move |length| (i, j, length))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::collection::vec;
    use proptest::prelude::*;

    /// Swapping two neighbouring stretches is one shift, unless it is beyond a limit.
    #[test]
    fn the_limits_are_sacrebleus() {
        let swapped = |first: u32, second: u32| {
            let reference: Vec<_> = (0..first + second).collect();
            let translation: Vec<_> = (first..first + second).chain(0..first).collect();
            count_edits(&translation, &reference)
        };
        let squares =
            |length: u32, modulus: u32| (0..length).map(|i| i * i % modulus % 5).collect();
        let repetitive = |length: u32| {
            let [translation, reference]: [Vec<_>; 2] = [squares(length, 23), squares(length, 29)];
            count_edits(&translation, &reference)
        };
        // Measured with sacreBLEU 2.6.0.
        assert_eq!([swapped(10, 10), swapped(11, 11)], [1, 2], "the phrase's length");
        assert_eq!([swapped(1, 50), swapped(1, 51)], [1, 2], "the distance");
        assert_eq!([swapped(24, 90), swapped(26, 90)], [48, 116], "the beam");
        assert_eq!([20, 40, 60, 200].map(repetitive), [10, 17, 27, 105], "the candidates");
    }

    /// The fewest edits of any kind, with no beam and any shift allowed.
    fn fewest(words: &[u32], reference: &[u32], limit: u32) -> u32 {
        let mut best = strsim::generic_levenshtein(&words.to_vec(), &reference.to_vec()) as u32;
        for (start, end) in (0..words.len()).flat_map(|i| (i..=words.len()).map(move |j| (i, j))) {
            for middle in (start + 1..end).filter(|_| limit > 0) {
                let mut shifted = words.to_vec();
                shifted[start..end].rotate_left(middle - start);
                best = best.min(1 + fewest(&shifted, reference, limit - 1));
            }
        }
        best
    }

    proptest! {
        #![proptest_config(crate::seeded(100))]

        #[test]
        fn edits_lie_between_the_fewest_and_those_without_shifts(words in vec(0..3u32, 0..6), reference in vec(0..3u32, 0..6)) {
            let bounds = fewest(&words, &reference, 2)..=fewest(&words, &reference, 0);
            prop_assert!(bounds.contains(&count_edits(&words, &reference)));
        }
    }
}
