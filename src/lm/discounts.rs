//! The discounts of modified Kneser-Ney smoothing (Chen and Goodman's estimate).

use serde::{Deserialize, Serialize};

use crate::counts::Weight;

/// For one order: how many n-grams there are, and how many have each adjusted count from 1 to 4.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct CountOfCounts {
    pub all: u64,
    /// Those that are not pruned.
    pub kept: u64,
    having: [u64; 4],
}

impl CountOfCounts {
    pub fn add(&mut self, count: Weight, is_kept: bool) {
        self.all += 1;
        self.kept += u64::from(is_kept);
        if (1..=4).contains(&count) {
            self.having[count as usize - 1] += 1;
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        self.all += other.all;
        self.kept += other.kept;
        self.having.iter_mut().zip(other.having).for_each(|(ours, theirs)| *ours += theirs);
    }

    /// The discounts, unless the text is too small or too odd to estimate them from.
    pub fn estimate(&self) -> Option<Discounts> {
        let n = self.having.map(|ngrams| ngrams as f64);
        let y = n[0] / (n[0] + 2.0 * n[1]);
        let amounts = [1, 2, 3].map(|k| k as f64 - (k + 1) as f64 * y * n[k] / n[k - 1]);
        // A division by zero gives no number, and fails this too.
        amounts.iter().all(|&amount| amount > 0.0).then_some(Discounts(amounts))
    }

    pub fn discounts(&self) -> Discounts {
        self.estimate().unwrap_or(Discounts([0.5, 1.0, 1.5]))
    }
}

/// What is taken from a count of 1, of 2, and of 3 or more.
#[derive(Clone, Copy)]
pub struct Discounts(pub [f64; 3]);

impl Discounts {
    pub fn of(&self, count: Weight) -> f64 {
        if count == 0 { 0.0 } else { self.0[count.min(3) as usize - 1] }
    }
}
