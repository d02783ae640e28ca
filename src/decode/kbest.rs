//! The best derivations of a forest that have distinct words, found lazily (Huang and Chiang 2005).
//!
//! Each hypothesis in a gap keeps only one derivation of each string. A second could never be part of a
//! better derivation of anything, and leaving it out saves listing a great many duplicates.

use hashbrown::{HashMap, HashSet};
use smallvec::{SmallVec, smallvec};

use super::derivation::Derivation;
use super::forest::{Child, Forest, Step};
use super::name::Name;
use super::rule::Token;

/// A step, with the rank of the derivation that fills each gap.
#[derive(Clone)]
struct Choice<'a> {
    step: &'a Step,
    ranks: SmallVec<[u32; 4]>,
    /// What the gap that it fills adds to its score.
    substitution: f32,
    score: f32,
}

/// A hash of some words, from which that of a longer string follows without them. The words are the digits of a
/// number, modulo a prime of 61 bits.
#[derive(Clone, Copy)]
struct Digest {
    value: u64,
    /// The base, to the power of the number of words.
    power: u64,
}

impl Digest {
    const PRIME: u64 = (1 << 61) - 1;
    const BASE: u64 = 0x0f1b_bcdc_bfa5_3e0b;
    const EMPTY: Self = Self { value: 0, power: 1 };

    fn of(word: Name) -> Self {
        Self { value: u64::from(word.0) + 1, power: Self::BASE }
    }

    fn then(self, next: Self) -> Self {
        let shifted = |number: u64, plus: u64| {
            let whole = u128::from(number) * u128::from(next.power) + u128::from(plus);
            ((whole >> 61) as u64 + (whole as u64 & Self::PRIME)) % Self::PRIME
        };
        Self { value: shifted(self.value, next.value), power: shifted(self.power, 0) }
    }
}

/// The derivations of one child, as far as they have been asked for.
struct Ranking<'a> {
    /// Best first, each with the digest of its words.
    found: SmallVec<[(Choice<'a>, Digest); 1]>,
    /// The candidates for the next rank, best last.
    waiting: Vec<Choice<'a>>,
    /// The choice that was taken last, whose neighbours have yet to join `waiting`.
    taken: Option<Choice<'a>>,
}

struct KBest<'a> {
    forest: &'a Forest<'a>,
    rankings: Vec<Ranking<'a>>,
    /// Each child's index in `rankings`.
    indices: HashMap<Child, usize>,
    /// The strings that have been found, each after the index of its ranking.
    seen: HashSet<(usize, u64)>,
}

impl Forest<'_> {
    /// Up to `k` derivations of the sentence with their scores, best first.
    pub fn best(&self, k: usize) -> Vec<(f32, Derivation<'_>)> {
        let (rankings, indices, seen) = Default::default();
        let (mut k_best, goal) = (KBest { forest: self, rankings, indices, seen }, self.goal());
        let ranks = (0..=u32::MAX).take(k);
        ranks
            .map_while(|rank| Some((k_best.find(goal, rank)?.0, k_best.derivation(goal, rank))))
            .collect()
    }
}

impl<'a> KBest<'a> {
    /// The score and the digest of a child's derivation of this rank, if it has that many.
    fn find(&mut self, child: Child, rank: u32) -> Option<(f32, Digest)> {
        let index = *self.indices.entry(child).or_insert(self.rankings.len());
        if index == self.rankings.len() {
            self.rankings.push(self.start(child));
        }
        while self.rankings[index].found.len() <= rank as usize {
            if let Some(taken) = self.rankings[index].taken.take() {
                self.push_neighbours(&taken, index);
            }
            let choice = self.rankings[index].waiting.pop()?;
            let (digest, ranking) = (self.digest(&choice), &mut self.rankings[index]);
            if self.seen.insert((index, digest.value)) {
                ranking.found.push((choice.clone(), digest));
            }
            ranking.taken = Some(choice);
        }
        let (choice, digest) = &self.rankings[index].found[rank as usize];
        Some((choice.score, *digest))
    }

    /// Queues each of a child's steps, with the best derivation in every gap.
    fn start(&self, child: Child) -> Ranking<'a> {
        let corner = |step: &'a Step| {
            let ranks = smallvec![0; self.forest.children(step).len()];
            let substitution = self.forest.substitution(child, step);
            Choice { step, ranks, substitution, score: step.best + substitution }
        };
        let mut waiting: Vec<_> = self.forest.steps(child.hypothesis).map(corner).collect();
        waiting.sort_by(|a, b| a.score.total_cmp(&b.score));
        Ranking { found: SmallVec::new(), waiting, taken: None }
    }

    /// Queues the choices that take the next best derivation in one gap. Only the last gap that has
    /// moved, and those after it, may move, so that no choice is queued twice.
    fn push_neighbours(&mut self, choice: &Choice<'a>, index: usize) {
        let Choice { step, substitution, .. } = *choice;
        for gap in choice.ranks.iter().rposition(|&rank| rank > 0).unwrap_or(0)..choice.ranks.len()
        {
            let mut ranks = choice.ranks.clone();
            ranks[gap] += 1;
            let children = self.forest.children(step).zip(&ranks);
            let below: Option<f32> = children.map(|(it, &rank)| Some(self.find(it, rank)?.0)).sum();
            if let Some(score) = below.map(|below| step.score + below + substitution) {
                let waiting = &mut self.rankings[index].waiting;
                let place = waiting.partition_point(|other| other.score < score);
                waiting.insert(place, Choice { step, ranks, substitution, score });
            }
        }
    }

    fn digest(&mut self, Choice { step, ranks, .. }: &Choice<'a>) -> Digest {
        let forest = self.forest;
        let of_token = |token: &Token| match *token {
            Token::Word(word) => Digest::of(word),
            Token::Gap(gap) => {
                let filler = self.find(forest.child(step, gap as usize), ranks[gap as usize]);
                filler.expect("a choice has only ranks that exist").1
            }
        };
        forest.rule(step).target().iter().map(of_token).fold(Digest::EMPTY, Digest::then)
    }

    fn derivation(&self, child: Child, rank: u32) -> Derivation<'a> {
        let Choice { step, ranks, .. } =
            &self.rankings[self.indices[&child]].found[rank as usize].0;
        let children = self.forest.children(step).zip(ranks);
        Derivation::new(
            self.forest,
            step,
            children.map(|(child, &rank)| self.derivation(child, rank)).collect(),
        )
    }
}
