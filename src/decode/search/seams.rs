//! Applies the language models where a rule's words meet what fills its gaps.

use super::List;
use crate::decode::forest::HypothesisId;
use crate::decode::rule::{Piece, Rule};
use crate::lm::{Borders, Joins, Model};

/// A [`Piece`] under one model.
#[derive(Clone, Copy)]
enum Part {
    Words(Borders),
    Gap(u32),
}

pub struct Seams<'a> {
    /// Each model with its weight.
    models: Vec<(Joins<'a>, f32)>,
    /// For each ranked rule that has been tried, its parts under the first model. The others' follow.
    rules: Vec<Option<List>>,
    parts: Vec<Part>,
    /// One for each hypothesis and model.
    kept: Vec<Borders>,
}

impl<'a> Seams<'a> {
    pub fn new(models: &'a [Model], weights: Vec<f32>) -> Self {
        let (rules, parts, kept) = Default::default();
        Self { models: models.iter().map(Joins::new).zip(weights).collect(), rules, parts, kept }
    }

    pub fn models(&self) -> usize {
        self.models.len()
    }

    pub fn of(&self, hypothesis: HypothesisId) -> &[Borders] {
        &self.kept[hypothesis as usize * self.models()..][..self.models()]
    }

    /// Gives the next hypothesis its borders.
    pub fn keep(&mut self, borders: &[Borders]) {
        self.kept.extend(borders);
    }

    /// Fills the gaps of the rule at `place` among those ranked. Adds the models' corrections to
    /// `score`, and the borders of the whole under each to `borders`.
    #[inline(always)]
    pub fn fill<'r>(
        &mut self,
        place: usize,
        rule: impl FnOnce() -> Rule<'r>,
        child: impl Fn(usize) -> HypothesisId,
        score: &mut f32,
        borders: &mut Vec<Borders>,
    ) {
        let known = self.rules.get(place).copied().flatten();
        let (mut parts, models) = (known.unwrap_or_else(|| self.add(place, rule())), self.models());
        for (index, (joins, weight)) in self.models.iter_mut().enumerate() {
            let mut pieces = parts.of(&self.parts).iter().map(|part| match *part {
                Part::Words(borders) => borders,
                Part::Gap(gap) => self.kept[child(gap as usize) as usize * models + index],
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
                    Part::Words(joins.borders(&rule.set.states[at as usize + index]))
                }
                Piece::Gap(gap) => Part::Gap(gap),
            }));
        }
        self.rules.resize(self.rules.len().max(place + 1), None);
        *self.rules[place].insert(parts)
    }
}
