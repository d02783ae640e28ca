//! Fisher's exact test of whether a rule's two sides go together by more than chance (Johnson et al. 2007).

use std::str::FromStr;

use anyhow::{Result, bail};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The least significance, as -ln p, that a rule must exceed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "\"a+e\", \"a-e\" or a number")]
pub enum Threshold {
    Near(NearAlpha),
    Fixed(f64),
}

/// Just above or below the significance of a rule whose sides each occur in one pair, which the paper calls α.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(inline)]
pub enum NearAlpha {
    #[serde(rename = "a+e")]
    Above,
    #[serde(rename = "a-e")]
    Below,
}

impl FromStr for Threshold {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "a+e" => Ok(Self::Near(NearAlpha::Above)),
            "a-e" => Ok(Self::Near(NearAlpha::Below)),
            _ => text.parse().map(Self::Fixed).map_err(|_| "give a+e, a-e or a number"),
        }
    }
}

impl Threshold {
    pub fn check(self) -> Result<()> {
        match self {
            Self::Fixed(value) if !(1.0..f64::INFINITY).contains(&value) => {
                bail!("--significance is {value}; it is -ln p, so give 1 or more, or a+e or a-e")
            }
            _ => Ok(()),
        }
    }

    /// Its value in a corpus of so many pairs.
    pub fn value(self, pairs: u64) -> f64 {
        const EPSILON: f64 = 1e-4;
        match self {
            Self::Near(NearAlpha::Above) => (pairs as f64).ln() + EPSILON,
            Self::Near(NearAlpha::Below) => (pairs as f64).ln() - EPSILON,
            Self::Fixed(value) => value,
        }
    }
}

/// Minus the log probability that two sides, each in so many of all the `pairs`, share at least `both` of
/// them by chance. It is taken as 0 if they share no more than chance would have them.
pub fn significance(both: u64, [source, target]: [u64; 2], pairs: u64) -> f64 {
    let [both, source, target, pairs] = [both, source, target, pairs].map(|count| count as f64);
    if both * pairs <= source * target {
        return 0.0;
    }
    let first = ln_choose(source, both) + ln_choose(pairs - source, target - both)
        - ln_choose(pairs, target);
    // The tail's terms are taken relative to its first, which may be too small for a float.
    let (mut shared, mut term, mut tail) = (both, 1.0, 1.0);
    while term > 1e-12 * tail {
        term *= (source - shared) * (target - shared);
        shared += 1.0;
        term /= shared * (pairs - source - target + shared);
        tail += term;
    }
    -first - f64::ln(tail)
}

fn ln_choose(all: f64, some: f64) -> f64 {
    ln_factorial(all) - ln_factorial(some) - ln_factorial(all - some)
}

/// By Stirling's series, which from 16 on is right to nine places.
fn ln_factorial(n: f64) -> f64 {
    if n < 16.0 {
        return ((1..=n as u64).product::<u64>() as f64).ln();
    }
    (n + 0.5) * n.ln() - n
        + 0.5 * std::f64::consts::TAU.ln()
        + (1.0 - 1.0 / (30.0 * n * n)) / (12.0 * n)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn choose(all: u64, some: u64) -> f64 {
        (0..some).map(|taken| all.saturating_sub(taken) as f64 / (some - taken) as f64).product()
    }

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn it_is_the_tail_of_the_hypergeometric_distribution(cells in [1..40u64, 0..40, 0..40, 0..300]) {
            let (both, source, target, pairs) = (cells[0], cells[0] + cells[1], cells[0] + cells[2], cells.iter().sum());
            let ways = |shared| choose(source, shared) * choose(pairs - source, target - shared);
            let expected = -((both..=source.min(target)).map(ways).sum::<f64>() / choose(pairs, target)).ln();
            let found = significance(both, [source, target], pairs);
            // No threshold that is allowed tells 0 from anything under 1.
            prop_assert!((found - expected).abs() < 1e-6 || (found == 0.0 && expected < 1.0), "{found} {expected}");
        }
    }

    #[test]
    fn alpha_is_that_of_a_rule_whose_sides_occur_once() {
        for pairs in [2, 100_000, 50_000_000] {
            let [below, above] =
                [NearAlpha::Below, NearAlpha::Above].map(|it| Threshold::Near(it).value(pairs));
            assert!((below..above).contains(&significance(1, [1, 1], pairs)));
        }
    }
}
