//! Applies the language models where a rule's words meet what fills its gaps.

use std::hint::select_unpredictable;

use super::{List, NO_GAP};
use crate::decode::rule::{Piece, Rule};
use crate::lm::{Borders, Joins, Model};

/// A [`Piece`] under one model.
#[derive(Clone, Copy)]
struct Part {
    /// The gap's axis, or 0 for words.
    axis: u32,
    words: Borders,
}

pub struct Seams<'a> {
    /// Each model with its weight.
    models: Vec<(Joins<'a>, f32)>,
    /// For each ranked rule that has been tried, its parts under the first model. The others' follow.
    rules: Vec<Option<List>>,
    parts: Vec<Part>,
    /// One for each entry of the lists and each model.
    kept: Vec<Borders>,
}

impl<'a> Seams<'a> {
    pub fn new(models: &'a [Model], weights: Vec<f32>) -> Self {
        let (rules, parts, kept) = (Vec::new(), Vec::new(), vec![Borders::default(); models.len()]);
        Self { models: models.iter().map(Joins::new).zip(weights).collect(), rules, parts, kept }
    }

    pub fn models(&self) -> usize {
        self.models.len()
    }

    /// Makes room for this many ranked rules.
    pub fn expect_rules(&mut self, count: usize) {
        self.rules.resize(count, None);
    }

    /// Gives the next entry of the lists its borders.
    #[inline(always)]
    pub fn keep(&mut self, borders: &[Borders]) {
        self.kept.extend_from_slice(borders);
    }

    /// Fills the gaps of a point's rule. Adds the corrections of the `models` to `score`, and the
    /// borders of the whole under each to `borders`.
    #[inline(always)]
    pub fn fill<'r>(
        &mut self,
        point: &[u32],
        rule: impl FnOnce() -> Rule<'r>,
        models: usize,
        score: &mut f32,
        borders: &mut Vec<Borders>,
    ) {
        let place = point[0] as usize;
        let mut parts = self.rules[place].unwrap_or_else(|| self.add(place, rule()));
        for (index, (joins, weight)) in self.models[..models].iter_mut().enumerate() {
            let mut pieces = parts.of(&self.parts).iter().map(|part| {
                let is_gap = part.axis > 0;
                let entry = select_unpredictable(is_gap, point[part.axis as usize], NO_GAP);
                *select_unpredictable(
                    is_gap,
                    &self.kept[entry as usize * models + index],
                    &part.words,
                )
            });
            let (mut whole, mut correction) = (pieces.next().unwrap_or_default(), 0.0);
            for next in pieces {
                correction += joins.join(&mut whole, next);
            }
            *score += *weight * correction;
            borders.push(whole);
            parts.start += parts.len;
        }
    }

    #[inline(never)]
    fn add(&mut self, place: usize, rule: Rule) -> List {
        let parts = List::new(self.parts.len(), self.parts.len() + rule.pieces().len());
        for (index, (joins, _)) in self.models.iter_mut().enumerate() {
            self.parts.extend(rule.pieces().iter().map(|piece| match *piece {
                Piece::Words(at) => {
                    Part { axis: 0, words: joins.borders(&rule.set.states[at as usize + index]) }
                }
                Piece::Gap(gap) => Part { axis: gap + 1, words: Borders::default() },
            }));
        }
        *self.rules[place].insert(parts)
    }
}
