//! What a store holds for one n-gram.

/// The log probability of an unknown word in a model with no `<unk>`, as in KenLM.
pub const UNKNOWN_PROBABILITY: f32 = -100.0;

/// An n-gram's base-10 logarithms, and whether it must be kept in a left or a right state.
#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub probability: f32,
    pub backoff: f32,
    /// Whether some longer n-gram ends with it.
    pub extends_left: bool,
    /// Whether it, or an n-gram that ends with it, has a continuation or a backoff.
    pub extends_right: bool,
}

impl Entry {
    /// Packs the probability and then the backoff, with the flags hidden in their signs.
    ///
    /// A log probability is never positive, so a positive one means `extends_left`. A backoff of -0
    /// means not `extends_right`; adding 0 turns a real -0 into +0.
    pub fn pack(self) -> [u8; 8] {
        let probability =
            self.probability.abs().copysign(if self.extends_left { 1.0 } else { -1.0 });
        let backoff = if self.extends_right { self.backoff + 0.0 } else { -0.0 };
        (u64::from(probability.to_bits()) | u64::from(backoff.to_bits()) << 32).to_le_bytes()
    }

    pub fn unpack(bytes: [u8; 8]) -> Self {
        const SIGN: u32 = 1 << 31;
        let both = u64::from_le_bytes(bytes);
        let (probability, backoff) = (both as u32, (both >> 32) as u32);
        Self {
            probability: f32::from_bits(probability | SIGN),
            backoff: f32::from_bits(backoff),
            extends_left: probability & SIGN == 0,
            extends_right: backoff != SIGN,
        }
    }
}
