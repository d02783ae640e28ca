//! The best derivations of a forest that have distinct words, found lazily (Huang and Chiang 2005).
//!
//! Each hypothesis in a gap keeps only one derivation of each string. A second could never be part of a
//! better derivation of anything, and leaving it out saves listing a great many duplicates.

use std::collections::BinaryHeap;

use hashbrown::{HashMap, HashSet};

use super::derivation::Derivation;
use super::digest::Digest;
use super::forest::{Child, Forest, NONE, Step};
use super::priority::Priority;
use super::rule::Token;

/// A step, with the rank of the derivation that fills each gap.
#[derive(Clone, Copy)]
struct Choice<'a> {
    step: &'a Step,
    /// What the gap that it fills adds to its score.
    substitution: f32,
    score: f32,
    /// An index into `KBest::plans`, and the start of its `KBest::ranks`. Most choices are never taken, so a
    /// step gets these only when it first is.
    plan: u32,
    ranks: u32,
}

/// What all the choices of one step share, so that they need not go through the forest again.
#[derive(Clone, Copy)]
struct Plan {
    /// The start of its gaps in `KBest::tails` and `KBest::parts`, and their number.
    first_gap: usize,
    gaps: usize,
    /// The words before the first gap of the target side.
    first_words: Digest,
}

/// A gap of a target side, and the words up to the next.
#[derive(Clone, Copy)]
struct Part {
    gap: usize,
    words_after: Option<Digest>,
}

#[derive(Clone, Copy)]
struct Found {
    score: f32,
    choice: u32,
    words: Digest,
}

/// The derivations of one child, as far as they have been asked for.
struct Ranking {
    /// Best first.
    found: Vec<Found>,
    /// The choices for the next rank.
    waiting: BinaryHeap<Priority>,
    /// The choice that was taken last, whose neighbours have yet to join `waiting`.
    taken: Option<usize>,
    /// The strings that have been found, once they are too many to look through.
    seen: HashSet<u64>,
}

impl Ranking {
    const FEW: usize = 16;

    fn add_if_new(&mut self, next: Found) {
        let (few, words) = (&self.found[..self.found.len().min(Self::FEW)], next.words.value);
        if few.iter().all(|it| it.words.value != words)
            && (few.len() < Self::FEW || self.seen.insert(words))
        {
            self.found.push(next);
        }
    }
}

struct KBest<'a> {
    forest: &'a Forest<'a>,
    rankings: Vec<Ranking>,
    /// Each child's index in `rankings`.
    indices: HashMap<Child, usize>,
    choices: Vec<Choice<'a>>,
    ranks: Vec<u32>,
    plans: Vec<Plan>,
    /// The ranking in each gap of each plan, in source order.
    tails: Vec<usize>,
    /// The same gaps in target order.
    parts: Vec<Part>,
}

impl Forest<'_> {
    /// Up to `k` derivations of the sentence with their scores, best first.
    pub fn best(&self, k: usize) -> Vec<(f32, Derivation<'_>)> {
        let (rankings, indices, choices, ranks, plans, tails, parts) = Default::default();
        let mut k_best =
            KBest { forest: self, rankings, indices, choices, ranks, plans, tails, parts };
        let goal = k_best.ranking_of(self.goal());
        let ranks = (0..=u32::MAX).take(k);
        ranks
            .map_while(|rank| Some((k_best.find(goal, rank)?.score, k_best.derivation(goal, rank))))
            .collect()
    }
}

impl<'a> KBest<'a> {
    /// A new ranking queues each of the child's steps, with the best derivation in every gap.
    fn ranking_of(&mut self, child: Child) -> usize {
        let Self { forest, rankings, indices, choices, .. } = self;
        *indices.entry(child).or_insert_with(|| {
            let first = choices.len();
            choices.extend(forest.steps(child.hypothesis).map(|step| {
                let substitution = forest.substitution(child, step);
                Choice {
                    step,
                    substitution,
                    score: step.best + substitution,
                    plan: NONE,
                    ranks: NONE,
                }
            }));
            // Of equal steps, the one that the search found first wins.
            choices[first..].reverse();
            let waiting =
                (first..choices.len()).map(|at| Priority::new(choices[at].score, at)).collect();
            rankings.push(Ranking {
                found: Vec::new(),
                waiting,
                taken: None,
                seen: HashSet::new(),
            });
            rankings.len() - 1
        })
    }

    /// The derivation of this rank, if there are that many.
    #[inline]
    fn find(&mut self, ranking: usize, rank: u32) -> Option<Found> {
        let known = self.rankings[ranking].found.get(rank as usize).copied();
        known.or_else(|| self.find_more(ranking, rank as usize))
    }

    fn find_more(&mut self, ranking: usize, rank: usize) -> Option<Found> {
        while self.rankings[ranking].found.len() <= rank {
            if let Some(taken) = self.rankings[ranking].taken.take() {
                self.push_neighbours(self.choices[taken], ranking);
            }
            let index = self.rankings[ranking].waiting.pop()?.index();
            if self.choices[index].plan == NONE {
                self.plan(index);
            }
            let choice = self.choices[index];
            let found =
                Found { score: choice.score, choice: index as u32, words: self.digest(choice) };
            self.rankings[ranking].add_if_new(found);
            self.rankings[ranking].taken = Some(index);
        }
        Some(self.rankings[ranking].found[rank])
    }

    /// Gives a step's first choice its plan and its ranks.
    fn plan(&mut self, index: usize) {
        let (forest, step, first_gap) = (self.forest, self.choices[index].step, self.tails.len());
        for child in forest.children(step) {
            let ranking = self.ranking_of(child);
            self.tails.push(ranking);
        }
        let mut plan =
            Plan { first_gap, gaps: self.tails.len() - first_gap, first_words: Digest::EMPTY };
        for token in forest.rule(step).target() {
            match *token {
                Token::Gap(gap) => self.parts.push(Part { gap: gap as usize, words_after: None }),
                Token::Word(word) => {
                    let last = self.parts[first_gap..].last_mut();
                    let words = last.map_or(&mut plan.first_words, |it| {
                        it.words_after.get_or_insert(Digest::EMPTY)
                    });
                    *words = words.then(Digest::of(word));
                }
            }
        }
        (self.choices[index].plan, self.choices[index].ranks) =
            (self.plans.len() as u32, self.ranks.len() as u32);
        self.plans.push(plan);
        self.ranks.resize(self.ranks.len() + plan.gaps, 0);
    }

    /// The ranking that fills one of a choice's gaps, and the rank that is taken from it.
    fn filler(&self, choice: Choice, gap: usize) -> (usize, u32) {
        (
            self.tails[self.plans[choice.plan as usize].first_gap + gap],
            self.ranks[choice.ranks as usize + gap],
        )
    }

    /// Queues the choices that take the next best derivation in one gap. Only the last gap that has
    /// moved, and those after it, may move, so that no choice is queued twice.
    fn push_neighbours(&mut self, choice: Choice<'a>, ranking: usize) {
        let gaps = self.plans[choice.plan as usize].gaps;
        let old = choice.ranks as usize..choice.ranks as usize + gaps;
        for moved in self.ranks[old.clone()].iter().rposition(|&rank| rank > 0).unwrap_or(0)..gaps {
            let score_of = |gap| {
                let (tail, rank) = self.filler(choice, gap);
                Some(self.find(tail, rank + u32::from(gap == moved))?.score)
            };
            let Some(below) = (0..gaps).map(score_of).sum::<Option<f32>>() else { continue };
            let (score, ranks) =
                (choice.step.score + below + choice.substitution, self.ranks.len());
            old.clone().for_each(|at| {
                self.ranks.push(self.ranks[at] + u32::from(at == old.start + moved))
            });
            self.rankings[ranking].waiting.push(Priority::new(score, self.choices.len()));
            self.choices.push(Choice { score, ranks: ranks as u32, ..choice });
        }
    }

    fn digest(&mut self, choice: Choice) -> Digest {
        let Plan { first_gap, gaps, first_words } = self.plans[choice.plan as usize];
        (first_gap..first_gap + gaps).fold(first_words, |so_far, part| {
            let Part { gap, words_after } = self.parts[part];
            let (tail, rank) = self.filler(choice, gap);
            let filled = so_far
                .then(self.find(tail, rank).expect("a choice has only ranks that exist").words);
            words_after.map_or(filled, |words| filled.then(words))
        })
    }

    fn derivation(&self, ranking: usize, rank: u32) -> Derivation<'a> {
        let choice = self.choices[self.rankings[ranking].found[rank as usize].choice as usize];
        let fillers =
            (0..self.plans[choice.plan as usize].gaps).map(|gap| self.filler(choice, gap));
        Derivation::new(
            self.forest,
            choice.step,
            fillers.map(|(tail, rank)| self.derivation(tail, rank)).collect(),
        )
    }
}
