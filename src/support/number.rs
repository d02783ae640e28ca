//! Writes numbers as C's `%g` does, several times as fast. An export has seven to a rule.
//!
//! It differs in two harmless ways: a near tie in the seventh digit may round either way, and an
//! exponent beyond ±99 is written as Rust writes it.
//!
//! The writers are forced inline, which saves 3% to 5% of the instructions of an export.

use crate::support::bytes::ByteWriter;

/// `POWERS[i]` is 10 to the power `i - LEAST`.
const POWERS: [f64; 257] = {
    let mut powers = [1.0; 257];
    let (mut i, one) = (1, LEAST as usize);
    while i < one {
        powers[one + i] = powers[one + i - 1] * 10.0;
        powers[one - i] = 1.0 / powers[one + i];
        i += 1;
    }
    powers
};
const LEAST: i32 = 110;

/// A number below 1,000.
#[derive(Clone, Copy)]
struct Triple {
    /// Its three digits in ASCII, with the first in the lowest byte.
    text: u32,
    /// The index of its last digit that is not zero, when it is the first three digits of six.
    last: u8,
    /// The same when it is the last three, or 0 if all its digits are zero.
    last_if_low: u8,
}

static TRIPLES: [Triple; 1000] = {
    let mut triples = [Triple { text: 0x30_3030, last: 0, last_if_low: 0 }; 1000];
    let mut n = 1;
    while n < 1000 {
        let last = (n % 10 != 0) as u8 + (n % 100 != 0) as u8;
        let text = 0x30_3030 | (n / 100) | (n / 10 % 10) << 8 | (n % 10) << 16;
        triples[n as usize] = Triple { text, last, last_if_low: last + 3 };
        n += 1;
    }
    triples
};

/// How the numbers with one power of ten are written. Scores of every size come mixed, so looking
/// this up is cheaper than branching between `123.456`, `0.00123456` and `1.23456e-07`.
///
/// Three strings are copied over `0.000000`, each over the end of the one before: the digits, the
/// point with the digits after it, and the exponent.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Form {
    /// Multiplying by this moves the first six digits before the point.
    scale: f64,
    /// Just under the least value that rounds to seven digits.
    limit: f64,
    digits_at: u8,
    point_at: u8,
    /// The bits of text before the point, at eight for each digit.
    whole_bits: u8,
    /// Where the exponent starts, by the place of the last digit that is not zero.
    ends: [u8; 8],
    exponent: [u8; 4],
    exponent_len: u8,
}

/// In the order of [`POWERS`].
static FORMS: [Form; 256] = {
    let mut forms = [Form::of(0); 256];
    let mut exponent = -100;
    while exponent <= 99 {
        forms[(exponent + LEAST) as usize] = Form::of(exponent);
        exponent += 1;
    }
    forms
};

impl Form {
    const fn of(exponent: i32) -> Self {
        let (is_small, is_whole) = (-4 <= exponent && exponent < 0, 0 <= exponent && exponent < 6);
        let whole = if is_whole { exponent as u8 + 1 } else { 1 };
        let digits_at = if is_small { (1 - exponent) as u8 } else { 0 };
        let (mut ends, mut digits) = ([whole; 8], 1);
        while digits <= 6 {
            if is_small || digits > whole {
                ends[digits as usize - 1] = digits + if is_small { digits_at } else { 1 };
            }
            digits += 1;
        }
        let (sign, size) = (if exponent < 0 { b'-' } else { b'+' }, exponent.unsigned_abs() as u8);
        Self {
            scale: POWERS[(5 - exponent + LEAST) as usize],
            limit: POWERS[(exponent + LEAST) as usize] * 9.999_994_999_999,
            digits_at,
            point_at: if is_small { 15 } else { whole },
            whole_bits: 8 * whole,
            ends,
            exponent: [b'e', sign, b'0' + size / 10, b'0' + size % 10],
            exponent_len: if is_small || is_whole { 0 } else { 4 },
        }
    }

    /// The form of a value from 1e-99 up to 1e99, once it is rounded to six digits.
    fn find(value: f64) -> &'static Self {
        let at_least = DECADES[(value.to_bits() >> 52) as usize % DECADES.len()];
        let is_next = value >= FORMS[usize::from(at_least)].limit;
        &FORMS[usize::from(at_least.wrapping_add(is_next.into()))]
    }
}

/// For each binary exponent, the place in [`POWERS`] of the last that is not above its least value.
static DECADES: [u8; 2048] = {
    let (mut decades, mut binary, mut at) = ([0; 2048], 0, 0);
    while binary < 2047 {
        while at < 2 * LEAST as usize - 1 && POWERS[at + 1] <= f64::from_bits((binary as u64) << 52)
        {
            at += 1;
        }
        decades[binary] = at as u8;
        binary += 1;
    }
    decades
};

/// A number that is written to six significant digits.
#[derive(Clone, Copy)]
pub struct Number(pub f64);

impl Number {
    #[inline(always)]
    pub fn write(self, writer: &mut ByteWriter) {
        if !(1e-99f64.to_bits()..1e99f64.to_bits()).contains(&self.0.to_bits()) {
            return writer.with_vec(|out| self.put_unusual(out));
        }
        let form = Form::find(self.0);
        // Adding 2^52 rounds to the nearest whole number, ties to even, into the low bits.
        let digits = (self.0 * form.scale + 4_503_599_627_370_496.0).to_bits() as u32;
        let (high, low) = (TRIPLES[digits as usize / 1000], TRIPLES[digits as usize % 1000]);
        let text = u64::from(high.text) | u64::from(low.text) << 24;
        let end = form.ends[usize::from(high.last.max(low.last_if_low)) % 8];
        let fraction = u64::from(b'.') | text.wrapping_shr(form.whole_bits.into()) << 8;
        writer.put_with(b"0.0000000000000000000000", |room| {
            let mut put = |at: u8, text: &[u8]| {
                room[usize::from(at % 16)..][..text.len()].copy_from_slice(text)
            };
            put(form.digits_at, &text.to_le_bytes());
            put(form.point_at, &fraction.to_le_bytes());
            put(end, &form.exponent);
            usize::from((end + form.exponent_len) % 16)
        });
    }

    #[inline]
    pub fn put(self, out: &mut Vec<u8>) {
        if self.0 < 0.0 {
            out.push(b'-');
        }
        ByteWriter::on(
            out,
            #[inline(always)]
            |writer| Self(self.0.abs()).write(writer),
        );
    }

    #[cold]
    fn put_unusual(self, out: &mut Vec<u8>) {
        match self.0 {
            0.0 => out.push(b'0'),
            value if value < 0.0 => self.put(out),
            value => out.extend(format!("{value:.5e}").bytes()),
        }
    }
}

impl std::fmt::Display for Number {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut text = Vec::new();
        self.put(&mut text);
        f.write_str(&String::from_utf8_lossy(&text))
    }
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
        Number(value).put(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn numbers_look_as_printf_writes_them() {
        let texts = "0 1 0.5 0.0001 0.000123457 1e-05 7.27369e-05 29.3591 100 100000 999999 1e+06 \
                     1.23457e+10 1.00000e-200 -2.5 -1.5e-07 1e-99 9.5e+98";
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
