//! Eight floats that are worked on together, and matrices whose rows are made of them.
//!
//! The compiler turns each operation into vector instructions. Every lane is rounded as a lone float would
//! be, and a sum of lanes has a fixed order, so the results are the same on any processor.

use std::ops::{Add, AddAssign, Mul};

pub const LANES: usize = 8;

#[derive(Clone, Copy, Default)]
pub struct Lanes(pub [f32; LANES]);

// These are always inlined, so that they are compiled for the instructions that `vectorised` chose.
impl Lanes {
    #[inline(always)]
    pub fn all(value: f32) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub fn load(values: &[f32], at: usize) -> Self {
        Self(values[at..at + LANES].try_into().expect("it has that length"))
    }

    #[inline(always)]
    pub fn store(self, values: &mut [f32], at: usize) {
        values[at..at + LANES].copy_from_slice(&self.0);
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        let [a, b, c, d, e, f, g, h] = self.0;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    #[inline(always)]
    fn zip(mut self, other: Self, join: impl Fn(f32, f32) -> f32) -> Self {
        for lane in 0..LANES {
            self.0[lane] = join(self.0[lane], other.0[lane]);
        }
        self
    }
}

impl Add for Lanes {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.zip(other, |a, b| a + b)
    }
}

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Mul for Lanes {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        self.zip(other, |a, b| a * b)
    }
}

/// Runs `kernel` with AVX2 if the processor has it, which takes about a fifth off a pass of the HMMs. Only code
/// that is inlined into the closure gains, so the aligner's inner functions are always inlined.
#[inline(always)]
pub fn vectorised<T>(kernel: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2<T>(kernel: impl FnOnce() -> T) -> T {
            kernel()
        }
        // SAFETY: the processor has just been found to have AVX2.
        return unsafe { with_avx2(kernel) };
    }
    kernel()
}

/// How many floats a sentence takes. Position 0 is its start, its words follow, and then its end.
pub fn padded(words: usize) -> usize {
    (words + 2).next_multiple_of(LANES)
}

/// A value for each position of one sentence, by row, with each position of another. Both are [`padded`].
#[derive(Default)]
pub struct Matrix {
    pub width: usize,
    pub values: Vec<f32>,
}

impl Matrix {
    /// Makes it all zeros, for sentences with so many words.
    pub fn reset(&mut self, rows: usize, columns: usize) {
        self.width = padded(columns);
        self.values.clear();
        self.values.resize(padded(rows) * self.width, 0.0);
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [f32] {
        &mut self.values[row * self.width..][..self.width]
    }

    /// Becomes the transpose of `other`.
    #[inline(always)]
    pub fn transpose(&mut self, other: &Self) {
        self.width = other.values.len() / other.width;
        self.values.resize(other.values.len(), 0.0);
        for (block, rows) in other.values.chunks_exact(LANES * other.width).enumerate() {
            let rows: [_; LANES] =
                std::array::from_fn(|row| &rows[row * other.width..][..other.width]);
            #[expect(
                clippy::needless_range_loop,
                reason = "the index is into each row, and not into `rows`"
            )]
            for column in 0..other.width {
                let gathered = Lanes(std::array::from_fn(|row| rows[row][column]));
                gathered.store(&mut self.values, column * self.width + block * LANES);
            }
        }
    }
}
