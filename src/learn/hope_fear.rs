//! Finds, in a whole forest, the derivation with the best model score plus or minus its BLEU.
//!
//! BLEU does not add up over rules, so this is the usual approximation: each hypothesis keeps one
//! derivation, judged by its unclipped matches against its span's share of the reference length.

use hashbrown::HashMap;

use super::bleu::{Background, ORDER, References, Statistics};
use crate::decode::{Derivation, Forest, HypothesisId, Name, Step, Token};

struct Best<'a> {
    step: &'a Step,
    score: f64,
    /// As the references number them.
    words: Vec<u32>,
    matches: [f64; ORDER],
}

struct Search<'a, 'b> {
    forest: &'a Forest<'a>,
    references: &'b References,
    background: &'b Background,
    sign: f64,
    length_ratio: f64,
    numbers: HashMap<Name, u32>,
    best: Vec<Option<Best<'a>>>,
}

/// The hope for a `sign` of 1, and the fear for -1.
pub fn find<'a>(
    forest: &'a Forest<'a>,
    source_length: usize,
    references: &References,
    background: &Background,
    sign: f64,
) -> Derivation<'a> {
    let length_ratio = references.mean_length() / source_length as f64;
    let best = forest.hypotheses().iter().map(|_| None).collect();
    let mut search = Search {
        forest,
        references,
        background,
        sign,
        length_ratio,
        numbers: HashMap::new(),
        best,
    };
    search.settle(forest.goal());
    search.derivation(forest.goal())
}

impl<'a> Search<'a, '_> {
    fn settle(&mut self, hypothesis: HypothesisId) {
        if self.best[hypothesis as usize].is_some() {
            return;
        }
        let (forest, mut winner) = (self.forest, (f64::NEG_INFINITY, None));
        for step in forest.steps(hypothesis) {
            forest.children(step).iter().for_each(|&child| self.settle(child));
            let next = self.combine(step);
            let share = Statistics::unmatched(
                next.words.len(),
                self.length_ratio * forest.span(step).len() as f64,
            );
            let value = next.score
                + self.sign * self.background.gain(Statistics { matches: next.matches, ..share });
            if value > winner.0 || winner.1.is_none() {
                winner = (value, Some(next));
            }
        }
        self.best[hypothesis as usize] = winner.1;
    }

    fn combine(&mut self, step: &'a Step) -> Best<'a> {
        let mut whole =
            Best { step, score: step.score.into(), words: Vec::new(), matches: [0.0; ORDER] };
        for token in self.forest.rule(step).target() {
            let seam = whole.words.len();
            match *token {
                Token::Word(name) => {
                    whole.words.push(
                        *self
                            .numbers
                            .entry(name)
                            .or_insert_with(|| self.references.number(&name.text())),
                    );
                    whole.matches[0] += f64::from(self.references.has(&whole.words[seam..]));
                }
                Token::Gap(gap) => {
                    let child = self.best[self.forest.children(step)[gap as usize] as usize]
                        .as_ref()
                        .expect("settled first");
                    whole.score += child.score;
                    whole.words.extend(&child.words);
                    whole.matches.iter_mut().zip(child.matches).for_each(|(sum, n)| *sum += n);
                }
            }
            for start in seam.saturating_sub(ORDER - 1)..seam {
                let ends = seam + 1..=whole.words.len().min(start + ORDER);
                for end in ends.take_while(|&end| self.references.has(&whole.words[start..end])) {
                    whole.matches[end - start - 1] += 1.0;
                }
            }
        }
        whole
    }

    fn derivation(&self, hypothesis: HypothesisId) -> Derivation<'a> {
        let step = self.best[hypothesis as usize].as_ref().expect("settled first").step;
        Derivation::new(
            self.forest,
            step,
            self.forest.children(step).iter().map(|&child| self.derivation(child)).collect(),
        )
    }
}
