//! The best derivations of a forest that have distinct words, found lazily (Huang and Chiang 2005).
//!
//! Each hypothesis keeps only one derivation of each string. A second could never be part of a
//! better derivation of anything, and leaving it out keeps the search from drowning in duplicates.

use hashbrown::{HashMap, HashSet};

use super::forest::{Forest, HypothesisId, Step};
use super::{Derivation, Name, Token};

/// A step, with the rank of the derivation that fills each gap.
#[derive(Clone)]
struct Choice<'a> {
    step: &'a Step,
    ranks: Vec<usize>,
    score: f32,
}

#[derive(Default)]
struct Ranking<'a> {
    found: Vec<(Choice<'a>, Vec<Name>)>,
    seen: HashSet<Vec<Name>>,
    /// Best last.
    waiting: Vec<Choice<'a>>,
    /// The choice that was taken last, whose neighbours have yet to join `waiting`.
    taken: Option<Choice<'a>>,
}

struct Lister<'a> {
    forest: &'a Forest<'a>,
    rankings: HashMap<HypothesisId, Ranking<'a>>,
}

impl Forest<'_> {
    /// Up to `k` derivations of the sentence with their scores, best first.
    pub fn best(&self, k: usize) -> Vec<(f32, Derivation<'_>)> {
        let mut lister = Lister { forest: self, rankings: HashMap::new() };
        (0..k)
            .map_while(|rank| {
                Some((lister.find(self.goal(), rank)?, lister.derivation(self.goal(), rank)))
            })
            .collect()
    }
}

impl<'a> Lister<'a> {
    /// The score of a hypothesis' derivation of this rank, if it has that many.
    fn find(&mut self, hypothesis: HypothesisId, rank: usize) -> Option<f32> {
        if let Some(found) =
            self.rankings.get(&hypothesis).and_then(|ranking| ranking.found.get(rank))
        {
            return Some(found.0.score);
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
                ranking.found.push((choice.clone(), words));
            }
            ranking.taken = Some(choice);
        }
        let score = ranking.found.get(rank).map(|found| found.0.score);
        self.rankings.insert(hypothesis, ranking);
        score
    }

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

    /// As in cube pruning, each point is pushed by one neighbour only.
    fn push_neighbours(&mut self, choice: &Choice<'a>, waiting: &mut Vec<Choice<'a>>) {
        let children = self.forest.children(choice.step);
        for gap in choice.ranks.iter().rposition(|&rank| rank > 0).unwrap_or(0)..children.len() {
            let mut ranks = choice.ranks.clone();
            ranks[gap] += 1;
            let below: Option<f32> =
                children.iter().zip(&ranks).map(|(&child, &rank)| self.find(child, rank)).sum();
            if let Some(score) = below.map(|below| choice.step.score + below) {
                let place = waiting.partition_point(|other| other.score < score);
                waiting.insert(place, Choice { step: choice.step, ranks, score });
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
                    words.extend(&self.rankings[&children[gap]].found[choice.ranks[gap]].1);
                }
            }
        }
        words
    }

    fn derivation(&self, hypothesis: HypothesisId, rank: usize) -> Derivation<'a> {
        let Choice { step, ranks, .. } = &self.rankings[&hypothesis].found[rank].0;
        let children = self.forest.children(step).iter().zip(ranks);
        Derivation::new(
            self.forest,
            step,
            children.map(|(&child, &rank)| self.derivation(child, rank)).collect(),
        )
    }
}
