//! The best derivations of a forest that have distinct words, found lazily (Huang and Chiang 2005).
//!
//! Each hypothesis keeps only one derivation of each string. A second could never be part of a
//! better derivation of anything, and leaving it out saves listing a great many duplicates.

use hashbrown::{HashMap, HashSet};

use super::derivation::Derivation;
use super::forest::{Forest, HypothesisId, Step};
use super::name::Name;
use super::rule::Token;

/// A step, with the rank of the derivation that fills each gap.
#[derive(Clone)]
struct Choice<'a> {
    step: &'a Step,
    ranks: Vec<usize>,
    score: f32,
}

/// A derivation whose rank is settled.
struct Ranked<'a> {
    choice: Choice<'a>,
    words: Vec<Name>,
}

/// The derivations of one hypothesis, as far as they have been asked for.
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
    rankings: HashMap<HypothesisId, Ranking<'a>>,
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
    /// The score of a hypothesis' derivation of this rank, if it has that many.
    fn find(&mut self, hypothesis: HypothesisId, rank: usize) -> Option<f32> {
        if let Some(found) =
            self.rankings.get(&hypothesis).and_then(|ranking| ranking.found.get(rank))
        {
            return Some(found.choice.score);
        }
        let mut ranking =
            self.rankings.remove(&hypothesis).unwrap_or_else(|| self.start(hypothesis));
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
        self.rankings.insert(hypothesis, ranking);
        score
    }

    /// Queues each of a hypothesis' steps, with the best derivation in every gap.
    fn start(&self, hypothesis: HypothesisId) -> Ranking<'a> {
        let corner = |step: &'a Step| {
            let children = self.forest.children(step);
            let below: f32 =
                children.iter().map(|&child| self.forest.hypotheses()[child as usize].score).sum();
            Choice { step, ranks: vec![0; children.len()], score: step.score + below }
        };
        let mut waiting: Vec<_> = self.forest.steps(hypothesis).map(corner).collect();
        waiting.sort_by(|a, b| a.score.total_cmp(&b.score));
        Ranking { waiting, ..Ranking::default() }
    }

    /// Queues the choices that take the next best derivation in one gap. Only the last gap that has
    /// moved, and those after it, may move, so that no choice is queued twice.
    fn push_neighbours(&mut self, choice: &Choice<'a>, waiting: &mut Vec<Choice<'a>>) {
        let children = self.forest.children(choice.step);
        for gap in choice.ranks.iter().rposition(|&rank| rank > 0).unwrap_or(0)..children.len() {
            let mut ranks = choice.ranks.clone();
            ranks[gap] += 1;
            let below: Option<f32> =
                children.iter().zip(&ranks).map(|(&child, &rank)| self.find(child, rank)).sum();
            if let Some(score) = below.map(|below| choice.step.score + below) {
                let index = waiting.partition_point(|other| other.score < score);
                waiting.insert(index, Choice { step: choice.step, ranks, score });
            }
        }
    }

    fn words(&mut self, choice: &Choice<'a>) -> Vec<Name> {
        let (mut words, children) = (Vec::new(), self.forest.children(choice.step));
        for token in self.forest.rule(choice.step).target() {
            match *token {
                Token::Word(word) => words.push(word),
                Token::Gap(gap) => {
                    let gap = gap as usize;
                    self.find(children[gap], choice.ranks[gap]);
                    words.extend(&self.rankings[&children[gap]].found[choice.ranks[gap]].words);
                }
            }
        }
        words
    }

    fn derivation(&self, hypothesis: HypothesisId, rank: usize) -> Derivation<'a> {
        let Choice { step, ranks, .. } = &self.rankings[&hypothesis].found[rank].choice;
        let children = self.forest.children(step).iter().zip(ranks);
        Derivation::new(
            self.forest,
            step,
            children.map(|(&child, &rank)| self.derivation(child, rank)).collect(),
        )
    }
}
