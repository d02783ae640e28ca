//! A hash of some words, from which that of a longer string follows without them.

use super::name::Name;

/// The words are the digits of a number, modulo a prime of 61 bits.
#[derive(Clone, Copy)]
pub struct Digest {
    pub value: u64,
    /// The base, to the power of the number of words.
    power: u64,
}

impl Digest {
    const PRIME: u64 = (1 << 61) - 1;
    const BASE: u64 = 0x0f1b_bcdc_bfa5_3e0b;
    pub const EMPTY: Self = Self { value: 0, power: 1 };

    pub fn of(word: Name) -> Self {
        Self { value: u64::from(word.0) + 1, power: Self::BASE }
    }

    pub fn then(self, next: Self) -> Self {
        let shifted = |number: u64, plus: u64| {
            let whole = u128::from(number) * u128::from(next.power) + u128::from(plus);
            // 2^61 leaves 1, so the high bits are added to the low. That is less than twice the prime.
            let folded = (whole >> 61) as u64 + (whole as u64 & Self::PRIME);
            folded.min(folded.wrapping_sub(Self::PRIME))
        };
        Self { value: shifted(self.value, next.value), power: shifted(self.power, 0) }
    }
}
