//! Lets a feature keep state of its own type, which the search knows only as a number.

use std::cell::RefCell;
use std::hash::Hash;
use std::ops::Range;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::FeatureValues;
use crate::decode::rule::Rule;

/// A feature that must know something of the translations in a rule's gaps. There is one for each sentence.
pub trait StatefulFeature {
    /// All that it remembers of a translation. Hypotheses that differ here do not recombine, so the less
    /// it holds, the better the search.
    type State: Clone + Eq + Hash;

    /// The state of a rule with these fillers, which are in source order.
    fn state(&self, rule: Rule, fillers: &[Filler<&Self::State>]) -> Self::State;

    /// Adds the features of a rule with these fillers.
    fn score(&self, rule: Rule, fillers: &[Filler<&Self::State>], features: &mut FeatureValues);
}

/// The translation in a gap.
#[derive(Clone)]
pub struct Filler<State> {
    pub state: State,
    /// The source words that it covers.
    pub span: Range<usize>,
}

/// For each stateful feature, the number of its state. There is room for every feature function.
pub type StateNumbers = [u32; super::ALL.len()];

/// A [`StatefulFeature`] whose states are numbers. `slot` is its place in [`StateNumbers`].
pub trait GapScorer {
    fn state(&self, rule: Rule, fillers: &[Filler<StateNumbers>], slot: usize) -> u32;

    fn score(
        &self,
        rule: Rule,
        fillers: &[Filler<StateNumbers>],
        slot: usize,
        out: &mut FeatureValues,
    );
}

pub fn numbered<'a>(feature: impl StatefulFeature + 'a) -> Box<dyn GapScorer + 'a> {
    Box::new(Numbered { feature, states: RefCell::default(), numbers: RefCell::default() })
}

struct Numbered<F: StatefulFeature> {
    feature: F,
    states: RefCell<Vec<F::State>>,
    numbers: RefCell<HashMap<F::State, u32>>,
}

fn look_up<'a, S>(
    states: &'a [S],
    fillers: &[Filler<StateNumbers>],
    slot: usize,
) -> SmallVec<[Filler<&'a S>; 4]> {
    let own = |it: &Filler<StateNumbers>| Filler {
        state: &states[it.state[slot] as usize],
        span: it.span.clone(),
    };
    fillers.iter().map(own).collect()
}

impl<F: StatefulFeature> GapScorer for Numbered<F> {
    fn state(&self, rule: Rule, fillers: &[Filler<StateNumbers>], slot: usize) -> u32 {
        let mut states = self.states.borrow_mut();
        let state = self.feature.state(rule, &look_up(&states, fillers, slot));
        *self.numbers.borrow_mut().entry(state).or_insert_with_key(|state| {
            states.push(state.clone());
            states.len() as u32 - 1
        })
    }

    fn score(
        &self,
        rule: Rule,
        fillers: &[Filler<StateNumbers>],
        slot: usize,
        out: &mut FeatureValues,
    ) {
        self.feature.score(rule, &look_up(&self.states.borrow(), fillers, slot), out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::decode::feature::Feature;
    use crate::decode::rule::RuleSet;

    /// Remembers the spans in a translation's gaps, and counts those of its fillers.
    struct Grandchildren;

    impl StatefulFeature for Grandchildren {
        type State = Vec<Range<usize>>;

        fn state(&self, _: Rule, fillers: &[Filler<&Self::State>]) -> Self::State {
            fillers.iter().map(|filler| filler.span.clone()).collect()
        }

        fn score(&self, _: Rule, fillers: &[Filler<&Self::State>], features: &mut FeatureValues) {
            features
                .extend(fillers.iter().map(|it| (Feature::plain("below"), it.state.len() as f32)));
        }
    }

    #[test]
    fn equal_states_of_any_type_get_one_number_and_come_back() {
        let (scorer, set) = (numbered(Grandchildren), RuleSet::default());
        let (rule, slot) = (set.rule(0), 1);
        let filler = |number, span| Filler {
            state: std::array::from_fn(|at| if at == slot { number } else { 99 }),
            span,
        };
        let leaf = scorer.state(rule, &[], slot);
        let [first, other, same] = [2, 3, 2]
            .map(|end| scorer.state(rule, &[filler(leaf, 0..1), filler(leaf, 1..end)], slot));
        assert!(first == same && first != other && first != leaf);
        let mut features = Vec::new();
        scorer.score(rule, &[filler(other, 0..3), filler(leaf, 3..4)], slot, &mut features);
        assert_eq!([features[0].1, features[1].1], [2.0, 0.0]);
    }
}
