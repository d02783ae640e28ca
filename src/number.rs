//! Writes numbers as C's `%g` does, several times as fast. An export has seven to a rule.
//!
//! It differs in two harmless ways: a near tie in the seventh digit may round either way, and an
//! exponent beyond ±99 is written as Rust writes it.

use std::hint::select_unpredictable as select;

use crate::bytes::padded;

/// `POWERS[i]` is 10 to the power `i - LEAST`.
const POWERS: [f64; 2 * LEAST as usize] = {
    let mut powers = [1.0; 2 * LEAST as usize];
    let (mut i, one) = (1, LEAST as usize);
    while i < one {
        powers[one + i] = powers[one + i - 1] * 10.0;
        powers[one - i] = 1.0 / powers[one + i];
        i += 1;
    }
    powers
};
const LEAST: i32 = 110;

/// The three digits of each number below 1,000, first digit in the lowest byte.
const TRIPLES: [u32; 1000] = {
    let mut triples = [0; 1000];
    let mut n = 0;
    while n < 1000 {
        triples[n as usize] = (n / 100) | (n / 10 % 10) << 8 | (n % 10) << 16;
        n += 1;
    }
    triples
};

/// The text of a number, as three pieces that are each written over the end of the one before.
///
/// Scores of every size come mixed, so the three forms are chosen between without a branch.
#[derive(Clone, Copy, Default)]
pub struct Number {
    pieces: [u64; 3],
    /// Where the second and the third piece start.
    starts: [u8; 2],
    len: u8,
    is_negative: bool,
}

impl Number {
    /// A number that is not negative, to six significant digits.
    #[inline(always)]
    pub fn new(value: f64) -> Self {
        if !(1e-99..1e99).contains(&value) {
            return Self::extreme(value);
        }
        let (digits, exponent) = decimal(value);
        let (text, significant) = (digits | 0x3030_3030_3030, 8 - digits.leading_zeros() as u8 / 8);
        let (is_fixed, is_small) = ((-4..6).contains(&exponent), (-4..0).contains(&exponent));
        let whole = select((0..6).contains(&exponent), exponent + 1, 1) as u8;
        let fraction = u64::from(b'.') | text >> (8 * whole) << 8;
        let start = select(is_small, (1 - exponent) as u8, whole);
        let end = select(significant > whole, significant + 1, whole);
        let end = select(is_small, start.wrapping_add(significant), end);
        let (sign, size) = (select(exponent < 0, b'-', b'+'), exponent.unsigned_abs() as usize);
        let suffix = u32::from_le_bytes([b'e', sign, b'0', b'0']) | TRIPLES[size] << 8;
        Self {
            pieces: [
                select(is_small, u64::from_le_bytes(*b"0.000000"), text),
                select(is_small, text, fraction),
                suffix.into(),
            ],
            starts: [start, end],
            len: select(is_fixed, end, end + 4),
            is_negative: false,
        }
    }

    pub fn signed(value: f32) -> Self {
        Self { is_negative: value < 0.0, ..Self::new(value.abs().into()) }
    }

    #[cold]
    fn extreme(value: f64) -> Self {
        let text = if value == 0.0 { "0".into() } else { format!("{value:.5e}") };
        let (bytes, len) = (u128::from_le_bytes(padded(text.as_bytes())), text.len() as u8);
        let pieces = [bytes as u64, (bytes >> 64) as u64, 0];
        Self { pieces, starts: [8, len], len, is_negative: false }
    }

    #[inline(always)]
    pub fn put(self, out: &mut Vec<u8>) {
        if self.is_negative {
            out.push(b'-');
        }
        let before = out.len();
        out.extend_from_slice(&[0; 24]);
        let room = out.last_chunk_mut::<24>().expect("just added");
        for (start, piece) in [0, self.starts[0], self.starts[1]].into_iter().zip(self.pieces) {
            room[usize::from(start % 16)..][..8].copy_from_slice(&piece.to_le_bytes());
        }
        out.truncate(before + usize::from(self.len));
    }
}

impl std::fmt::Display for Number {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut text = Vec::new();
        self.put(&mut text);
        f.write_str(&String::from_utf8_lossy(&text))
    }
}

/// The first six digits, one to a byte, and the power of ten of the first.
#[inline(always)]
fn decimal(value: f64) -> (u64, i32) {
    let power = |exponent: i32| POWERS[(exponent + LEAST) as usize];
    // 1233 / 4096 is just under log10(2).
    let estimate = (((value.to_bits() >> 52) as i32 - 1023) * 1233) >> 12;
    let exponent =
        estimate + i32::from(value >= power(estimate + 1)) - i32::from(value < power(estimate));
    // Adding 2^52 rounds to the nearest whole number, ties to even, into the low bits.
    let rounded = (value * power(5 - exponent) + 4_503_599_627_370_496.0).to_bits() as u32 as usize;
    let (rounded, exponent) =
        if rounded < 1_000_000 { (rounded, exponent) } else { (100_000, exponent + 1) };
    (u64::from(TRIPLES[rounded / 1000]) | u64::from(TRIPLES[rounded % 1000]) << 24, exponent)
}

/// Appends a position or a gap's number.
#[inline(always)]
pub fn put_index(out: &mut Vec<u8>, index: usize) {
    if index < 10 { out.push(b'0' + index as u8) } else { put_long_index(out, index) }
}

fn put_long_index(out: &mut Vec<u8>, index: usize) {
    put_index(out, index / 10);
    out.push(b'0' + (index % 10) as u8);
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn text(value: f64) -> String {
        let mut out = Vec::new();
        Number::new(value).put(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn numbers_look_as_printf_writes_them() {
        let texts = "0 1 0.5 0.0001 0.000123457 1e-05 7.27369e-05 29.3591 100 100000 999999 1e+06 \
                     1.23457e+10 1.00000e-200";
        for expected in texts.split_whitespace() {
            assert_eq!(text(expected.parse().unwrap()), expected);
        }
        assert_eq!(text(0.999_999_96), "1");
        assert_eq!(text(0.000_099_999_99), "0.0001");
    }

    proptest! {
        #![proptest_config(crate::seeded(5000))]

        #[test]
        fn numbers_round_as_the_standard_library_does(mantissa in 1.0..10.0f64, exponent in -120..20) {
            let value = mantissa * 10f64.powi(exponent);
            prop_assert_eq!(text(value).parse::<f64>(), format!("{value:.5e}").parse::<f64>());
        }
    }
}
