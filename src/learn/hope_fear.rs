//! Finds, in a whole forest, the derivation with the best model score plus or minus its BLEU.
//!
//! BLEU is not a sum over rules, so this is the usual approximation. Each hypothesis keeps one
//! derivation. Its BLEU is estimated from its n-gram matches, without clipping, and from a
//! reference length in proportion to its source span.

use hashbrown::HashMap;

use super::bleu::{Background, ORDER, References, Statistics};
use super::tuning_set::Sentence;
use crate::decode::{Derivation, Forest, HypothesisId, Name, Step, Token};

#[derive(Clone, Copy)]
pub enum Aim {
    /// Model score plus BLEU.
    Hope,
    /// Model score minus BLEU.
    Fear,
}

/// The derivation that a hypothesis keeps.
struct Best<'a> {
    step: &'a Step,
    score: f64,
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
    /// By hypothesis, for those that have been visited.
    best: Vec<Option<Best<'a>>>,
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
        length_ratio: references.mean_length() / source.words().len() as f64,
        numbers: HashMap::new(),
        best: forest.hypotheses().iter().map(|_| None).collect(),
    };
    search.visit(forest.goal());
    search.derivation(forest.goal())
}

impl<'a> Search<'a, '_> {
    /// Chooses the derivation of a hypothesis, after those of all below it.
    fn visit(&mut self, hypothesis: HypothesisId) {
        if self.best[hypothesis as usize].is_some() {
            return;
        }
        let forest = self.forest;
        let (mut best_value, mut best) = (f64::NEG_INFINITY, None);
        for step in forest.steps(hypothesis) {
            forest.children(step).iter().for_each(|&child| self.visit(child));
            let next = self.combine(step);
            let reference_length = self.length_ratio * forest.span(step).len() as f64;
            let statistics = Statistics {
                matches: next.matches,
                ..Statistics::unmatched(next.words.len(), reference_length)
            };
            let value = next.score + self.bleu_weight * self.background.gain(statistics);
            if value > best_value || best.is_none() {
                (best_value, best) = (value, Some(next));
            }
        }
        self.best[hypothesis as usize] = best;
    }

    /// A step's rule, with each gap filled by the derivation that its hypothesis kept.
    fn combine(&mut self, step: &'a Step) -> Best<'a> {
        let mut whole =
            Best { step, score: step.score.into(), words: Vec::new(), matches: [0.0; ORDER] };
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
                    let child = self.forest.children(step)[gap as usize];
                    let child = self.best[child as usize].as_ref().expect("it was visited");
                    whole.score += child.score;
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

    fn derivation(&self, hypothesis: HypothesisId) -> Derivation<'a> {
        let step = self.best[hypothesis as usize].as_ref().expect("it was visited").step;
        Derivation::new(
            self.forest,
            step,
            self.forest.children(step).iter().map(|&child| self.derivation(child)).collect(),
        )
    }
}
