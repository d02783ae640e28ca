//! Smooths the counts of rules, since rare ones are not to be trusted as far as their relative frequencies say.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::counts::Weight;
use crate::counts::weight::{UNIT, to_count};

#[derive(
    Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum Smoothing {
    /// Relative frequencies
    #[default]
    None,
    /// As Moses does it
    GoodTuring,
    /// On expected counts, which suits fractional ones
    KneserNey,
}

impl Smoothing {
    pub fn is_none(&self) -> bool {
        *self == Self::None
    }
}

/// Good-Turing counts the rules of each count up to this, and discounts those below it.
const MOST_COUNTED: usize = 10;

/// How surely a rule has occurred at all. Kneser-Ney takes a count of 2.3 for two certain occurrences and a
/// third with probability 0.3 (Zhang and Chiang 2014), so on whole counts it is the usual one.
pub fn presence(count: Weight) -> Weight {
    count.min(UNIT)
}

/// What smoothing needs to know of all the rules. The sums are whole numbers, so no order changes them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct CountsOfCounts {
    /// How many rules have each count, rounded up.
    rounded: [u64; MOST_COUNTED + 1],
    /// The expected numbers of rules that occurred once, and twice.
    expected: [i128; 2],
    /// The sum of [`presence`].
    present: i128,
}

impl CountsOfCounts {
    pub fn add(&mut self, count: Weight) {
        if let Some(rules) = self.rounded.get_mut((to_count(count) + 0.99999) as usize) {
            *rules += 1;
        }
        for (times, sum) in (1..).zip(&mut self.expected) {
            *sum += i128::from((UNIT - (count - times * UNIT).abs()).max(0));
        }
        self.present += i128::from(presence(count));
    }

    pub fn sum(shares: Vec<Self>) -> Self {
        let mut all = Self::default();
        for share in shares {
            all.rounded.iter_mut().zip(share.rounded).for_each(|(sum, rules)| *sum += rules);
            all.expected.iter_mut().zip(share.expected).for_each(|(sum, rules)| *sum += rules);
            all.present += share.present;
        }
        all
    }
}

pub struct Smoother {
    smoothing: Smoothing,
    /// What Good-Turing multiplies each rounded count by.
    factors: [f64; MOST_COUNTED],
    /// What Kneser-Ney takes from each rule that is present, and how many those are.
    discount: f64,
    present: f64,
}

impl Smoother {
    pub fn new(smoothing: Smoothing, counts: &CountsOfCounts) -> Self {
        // The floor, the tenths and the margins in rounding are those of Moses.
        let mut factors = [0.01; MOST_COUNTED];
        for count in 1..MOST_COUNTED {
            let [these, next] = [count, count + 1].map(|count| counts.rounded[count] as f64 + 0.1);
            let factor = (count + 1) as f64 / count as f64 * next / these;
            factors[count] = factor.clamp(factors[count - 1], 1.0);
        }
        let [once, twice] = counts.expected.map(|rules| rules as f64);
        let discount = once / (once + 2.0 * twice).max(1.0);
        Self { smoothing, factors, discount, present: counts.present as f64 / UNIT as f64 }
    }

    /// A rule's smoothed count over its count. Kneser-Ney needs the sums of [`presence`] over the rules of its
    /// source side and over those of its target side.
    pub fn factor(&self, count: Weight, sides: [Weight; 2]) -> f64 {
        let (own, count) = (to_count(presence(count)), to_count(count));
        match self.smoothing {
            Smoothing::GoodTuring if count + 0.99999 < (MOST_COUNTED - 1) as f64 => {
                self.factors[(count + 0.99998) as usize]
            }
            Smoothing::KneserNey => {
                let by_chance = to_count(sides[0]) * to_count(sides[1]) / self.present;
                (count - self.discount * own + self.discount * by_chance) / count
            }
            _ => 1.0,
        }
    }
}
