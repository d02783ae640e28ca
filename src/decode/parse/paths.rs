//! The input as the chart parser sees it: steps from one position to a later one.
//!
//! A sentence has a step for each word, and a lattice one for each arc. A span with given translations is one
//! step, which no rule's word matches. If those are required, its words have no steps of their own.

use smallvec::SmallVec;

use crate::corpus::Source;

#[derive(Clone, Copy)]
pub enum Over {
    /// An index into the source's words.
    Word(usize),
    /// An index into its given translations.
    Given(usize),
}

#[derive(Clone, Copy)]
pub struct PathStep {
    pub start: usize,
    pub over: Over,
}

/// For each position, the steps that end there.
pub struct Paths(Vec<SmallVec<[PathStep; 1]>>);

impl Paths {
    pub fn of(source: &Source, words: usize) -> Self {
        let mut into = vec![SmallVec::new(); source.length() + 1];
        for word in 0..words {
            let span =
                source.steering.arcs.get(word).map_or(word..word + 1, |arc| arc.span.clone());
            into[span.end].push(PathStep { start: span.start, over: Over::Word(word) });
        }
        for (index, given) in source.steering.given.iter().enumerate() {
            if given.is_required {
                into[given.span.start + 1..=given.span.end].iter_mut().for_each(SmallVec::clear);
            }
            into[given.span.end]
                .push(PathStep { start: given.span.start, over: Over::Given(index) });
        }
        Self(into)
    }

    /// The last position.
    pub fn length(&self) -> usize {
        self.0.len() - 1
    }

    /// The steps that end at `end`, and start no earlier than `start`.
    pub fn within(&self, start: usize, end: usize) -> impl Iterator<Item = PathStep> {
        self.0[end].iter().copied().filter(move |step| step.start >= start)
    }

    /// For each width, whether the span from `start` can be crossed in `limit` steps. The last can.
    pub fn near(&self, start: usize, limit: usize) -> Vec<bool> {
        let mut steps = vec![Some(0_usize)];
        for end in start + 1..=self.length() {
            let before = self.within(start, end).filter_map(|step| steps[step.start - start]);
            steps.push(before.min().map(|fewest| fewest + 1).filter(|&steps| steps <= limit));
        }
        let len = steps.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        steps[..len].iter().map(Option::is_some).collect()
    }
}
