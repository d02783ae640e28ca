//! Finds, in a whole forest, the derivation with the best model score plus or minus its BLEU.
//!
//! BLEU is not a sum over rules, so this is the usual approximation. Each hypothesis keeps one
//! derivation for each labelling of its root. Its BLEU is estimated from its n-gram matches, without clipping, and from a
//! reference length in proportion to its source span.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::bleu::{Background, ORDER, References, Statistics};
use super::tuning_set::Sentence;
use crate::decode::{Child, Derivation, Forest, HypothesisId, Name, Step, Token};

#[derive(Clone, Copy)]
pub enum Aim {
    /// Model score plus BLEU.
    Hope,
    /// Model score minus BLEU.
    Fear,
}

/// A derivation that a hypothesis keeps.
struct Best<'a> {
    step: &'a Step,
    score: f64,
    /// The score plus or minus its BLEU.
    value: f64,
    /// Its target words, as the references number them.
    words: Vec<u32>,
    /// For each order, how many of its n-grams some reference has.
    matches: [f64; ORDER],
}

struct Search<'a, 'b> {
    forest: &'a Forest<'a>,
    references: &'b References,
    background: &'b Background,
    bleu_weight: f64,
    /// Reference words for each source word.
    length_ratio: f64,
    /// The references' number for each word that has been met.
    numbers: HashMap<Name, u32>,
    /// By hypothesis, and empty for those that have not been visited.
    best: Vec<SmallVec<[Best<'a>; 1]>>,
}

pub fn find<'a>(
    forest: &'a Forest<'a>,
    Sentence { source, references, .. }: &Sentence,
    background: &Background,
    aim: Aim,
) -> Derivation<'a> {
    let mut search = Search {
        forest,
        references,
        background,
        bleu_weight: match aim {
            Aim::Hope => 1.0,
            Aim::Fear => -1.0,
        },
        length_ratio: references.mean_length() / source.length() as f64,
        numbers: HashMap::new(),
        best: forest.hypotheses().iter().map(|_| SmallVec::new()).collect(),
    };
    search.visit(forest.goal().hypothesis);
    search.derivation(forest.goal())
}

impl<'a> Search<'a, '_> {
    /// Chooses the derivations of a hypothesis, after those of all below it.
    fn visit(&mut self, hypothesis: HypothesisId) {
        if !self.best[hypothesis as usize].is_empty() {
            return;
        }
        let forest = self.forest;
        for step in forest.steps(hypothesis) {
            forest.children(step).for_each(|child| self.visit(child.hypothesis));
            let mut next = self.combine(step);
            let reference_length = self.length_ratio * forest.span(step).len() as f64;
            let statistics = Statistics {
                matches: next.matches,
                ..Statistics::unmatched(next.words.len(), reference_length)
            };
            next.value = next.score + self.bleu_weight * self.background.gain(statistics);
            let (kept, labels) = (&mut self.best[hypothesis as usize], forest.root_labels(step));
            match kept.iter_mut().find(|best| forest.root_labels(best.step) == labels) {
                Some(best) if next.value > best.value => *best = next,
                Some(_) => {}
                None => kept.push(next),
            }
        }
    }

    /// The kept derivation that suits a gap best, and what the gap adds to its score.
    fn filler(&self, child: Child) -> (&Best<'a>, f64) {
        let kept = self.best[child.hypothesis as usize].iter();
        kept.map(|best| (best, f64::from(self.forest.substitution(child, best.step))))
            .max_by(|a, b| (a.0.value + a.1).total_cmp(&(b.0.value + b.1)))
            .expect("it was visited")
    }

    /// A step's rule, with each gap filled by a derivation that its hypothesis kept.
    fn combine(&mut self, step: &'a Step) -> Best<'a> {
        let score = step.score.into();
        let mut whole = Best { step, score, value: 0.0, words: Vec::new(), matches: [0.0; ORDER] };
        for token in self.forest.rule(step).target() {
            let boundary = whole.words.len();
            match *token {
                Token::Word(name) => {
                    let number = || self.references.number(&name.text());
                    let word = *self.numbers.entry(name).or_insert_with(number);
                    whole.words.push(word);
                    whole.matches[0] += f64::from(self.references.has(&[word]));
                }
                Token::Gap(gap) => {
                    let (child, substitution) = self.filler(self.forest.child(step, gap as usize));
                    whole.score += child.score + substitution;
                    whole.words.extend(&child.words);
                    whole.matches.iter_mut().zip(child.matches).for_each(|(sum, n)| *sum += n);
                }
            }
            self.count_matches_across(boundary, &mut whole);
        }
        whole
    }

    /// Counts the matching n-grams that start before `boundary` and end after it.
    fn count_matches_across(&self, boundary: usize, Best { words, matches, .. }: &mut Best) {
        for start in boundary.saturating_sub(ORDER - 1)..boundary {
            let ends = boundary + 1..=words.len().min(start + ORDER);
            for end in ends.take_while(|&end| self.references.has(&words[start..end])) {
                matches[end - start - 1] += 1.0;
            }
        }
    }

    fn derivation(&self, child: Child) -> Derivation<'a> {
        let step = self.filler(child).0.step;
        Derivation::new(
            self.forest,
            step,
            self.forest.children(step).map(|child| self.derivation(child)).collect(),
        )
    }
}
