//! The best derivations of a forest that have distinct words, found lazily (Huang and Chiang 2005).
//!
//! Each hypothesis in a gap keeps only one derivation of each string. A second could never be part of a
//! better derivation of anything, and leaving it out saves listing a great many duplicates.

use hashbrown::{HashMap, HashSet};

use super::derivation::Derivation;
use super::forest::{Child, Forest, Step};
use super::name::Name;
use super::rule::Token;

/// A step, with the rank of the derivation that fills each gap.
#[derive(Clone)]
struct Choice<'a> {
    step: &'a Step,
    ranks: Vec<usize>,
    /// What the gap that it fills adds to its score.
    substitution: f32,
    score: f32,
}

/// A derivation whose rank is settled.
struct Ranked<'a> {
    choice: Choice<'a>,
    words: Vec<Name>,
}

/// The derivations of one child, as far as they have been asked for.
#[derive(Default)]
struct Ranking<'a> {
    /// Best first.
    found: Vec<Ranked<'a>>,
    /// The words of each of `found`.
    seen: HashSet<Vec<Name>>,
    /// The candidates for the next rank, best last.
    waiting: Vec<Choice<'a>>,
    /// The choice that was taken last, whose neighbours have yet to join `waiting`.
    taken: Option<Choice<'a>>,
}

struct KBest<'a> {
    forest: &'a Forest<'a>,
    rankings: HashMap<Child, Ranking<'a>>,
}

impl Forest<'_> {
    /// Up to `k` derivations of the sentence with their scores, best first.
    pub fn best(&self, k: usize) -> Vec<(f32, Derivation<'_>)> {
        let mut k_best = KBest { forest: self, rankings: HashMap::new() };
        (0..k)
            .map_while(|rank| {
                Some((k_best.find(self.goal(), rank)?, k_best.derivation(self.goal(), rank)))
            })
            .collect()
    }
}

impl<'a> KBest<'a> {
    /// The score of a child's derivation of this rank, if it has that many.
    fn find(&mut self, child: Child, rank: usize) -> Option<f32> {
        if let Some(found) = self.rankings.get(&child).and_then(|ranking| ranking.found.get(rank)) {
            return Some(found.choice.score);
        }
        let mut ranking = self.rankings.remove(&child).unwrap_or_else(|| self.start(child));
        while ranking.found.len() <= rank {
            if let Some(taken) = ranking.taken.take() {
                self.push_neighbours(&taken, &mut ranking.waiting);
            }
            let Some(choice) = ranking.waiting.pop() else { break };
            let words = self.words(&choice);
            if ranking.seen.insert(words.clone()) {
                ranking.found.push(Ranked { choice: choice.clone(), words });
            }
            ranking.taken = Some(choice);
        }
        let score = ranking.found.get(rank).map(|found| found.choice.score);
        self.rankings.insert(child, ranking);
        score
    }

    /// Queues each of a child's steps, with the best derivation in every gap.
    fn start(&self, child: Child) -> Ranking<'a> {
        let corner = |step: &'a Step| {
            let ranks = vec![0; self.forest.children(step).len()];
            let substitution = self.forest.substitution(child, step);
            Choice { step, ranks, substitution, score: step.best + substitution }
        };
        let mut waiting: Vec<_> = self.forest.steps(child.hypothesis).map(corner).collect();
        waiting.sort_by(|a, b| a.score.total_cmp(&b.score));
        Ranking { waiting, ..Ranking::default() }
    }

    /// Queues the choices that take the next best derivation in one gap. Only the last gap that has
    /// moved, and those after it, may move, so that no choice is queued twice.
    fn push_neighbours(&mut self, choice: &Choice<'a>, waiting: &mut Vec<Choice<'a>>) {
        let Choice { step, substitution, .. } = *choice;
        for gap in choice.ranks.iter().rposition(|&rank| rank > 0).unwrap_or(0)..choice.ranks.len()
        {
            let mut ranks = choice.ranks.clone();
            ranks[gap] += 1;
            let children = self.forest.children(step).zip(&ranks);
            let below: Option<f32> = children.map(|(child, &rank)| self.find(child, rank)).sum();
            if let Some(score) = below.map(|below| step.score + below + substitution) {
                let index = waiting.partition_point(|other| other.score < score);
                waiting.insert(index, Choice { step, ranks, substitution, score });
            }
        }
    }

    fn words(&mut self, choice: &Choice<'a>) -> Vec<Name> {
        let mut words = Vec::new();
        for token in self.forest.rule(choice.step).target() {
            match *token {
                Token::Word(word) => words.push(word),
                Token::Gap(gap) => {
                    let child = self.forest.child(choice.step, gap as usize);
                    let rank = choice.ranks[gap as usize];
                    self.find(child, rank);
                    words.extend(&self.rankings[&child].found[rank].words);
                }
            }
        }
        words
    }

    fn derivation(&self, child: Child, rank: usize) -> Derivation<'a> {
        let Choice { step, ranks, .. } = &self.rankings[&child].found[rank].choice;
        let children = self.forest.children(step).zip(ranks);
        Derivation::new(
            self.forest,
            step,
            children.map(|(child, &rank)| self.derivation(child, rank)).collect(),
        )
    }
}
