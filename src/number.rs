//! Writes numbers as C's `%g` does, several times as fast. An export has seven to a rule.

use std::io::Write;

use crate::bytes::put_prefix;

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

/// The text of a number, short enough to keep in a register.
#[derive(Clone, Copy, Default)]
pub struct Number {
    bytes: u128,
    len: usize,
}

impl Number {
    /// A number that is not negative, to six significant digits.
    #[inline]
    pub fn new(value: f64) -> Self {
        if !(1e-99..1e99).contains(&value) {
            return Self::extreme(value);
        }
        let (digits, exponent) = decimal(value);
        let significant = 8 - digits.leading_zeros() as usize / 8;
        let text = u128::from(digits | 0x3030_3030_3030);
        match exponent {
            -4..0 => {
                let lead = (1 - exponent) as usize;
                let zeros = u128::from(u64::from_le_bytes(*b"0.000000")) & low_bytes(lead);
                Self { bytes: zeros | text << (8 * lead), len: lead + significant }
            }
            0..6 => Self::with_point(text, significant, exponent as usize + 1),
            _ => {
                let Self { bytes, len } = Self::with_point(text, significant, 1);
                let (sign, size) =
                    (if exponent < 0 { b'-' } else { b'+' }, exponent.unsigned_abs() as u8);
                let suffix = u32::from_le_bytes([b'e', sign, b'0' + size / 10, b'0' + size % 10]);
                Self {
                    bytes: bytes & low_bytes(len) | u128::from(suffix) << (8 * len),
                    len: len + 4,
                }
            }
        }
    }

    pub fn signed(value: f32) -> Self {
        let Self { bytes, len } = Self::new(value.abs().into());
        if value < 0.0 {
            Self { bytes: bytes << 8 | u128::from(b'-'), len: len + 1 }
        } else {
            Self { bytes, len }
        }
    }

    #[inline(always)]
    fn with_point(text: u128, significant: usize, whole: usize) -> Self {
        let (before, after) = (text & low_bytes(whole), text & !low_bytes(whole));
        let bytes = before | u128::from(b'.') << (8 * whole) | after << 8;
        Self { bytes, len: if significant > whole { significant + 1 } else { whole } }
    }

    #[cold]
    fn extreme(value: f64) -> Self {
        let mut text = [0; 16];
        let mut rest = &mut text[..];
        let written = if value == 0.0 { write!(rest, "0") } else { write!(rest, "{value:.5e}") };
        written.expect("it has at most 12 characters");
        let len = 16 - rest.len();
        Self { bytes: u128::from_le_bytes(text), len }
    }

    #[inline(always)]
    pub fn put(self, out: &mut Vec<u8>) {
        put_prefix::<16>(out, &self.bytes.to_le_bytes(), self.len);
    }
}

impl std::fmt::Display for Number {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.bytes.to_le_bytes()[..self.len]))
    }
}

#[inline(always)]
fn low_bytes(bytes: usize) -> u128 {
    (1 << (8 * bytes)) - 1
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
