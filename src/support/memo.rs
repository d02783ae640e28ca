//! Remembers the latest results of a quick function, in a table that stays in the processor's cache.

/// A result replaces any other in its slot, so a look-up reads one place and the table never grows.
pub struct Memo<K, V>(Vec<Option<(K, V)>>);

impl<K: Copy + Eq, V: Copy> Memo<K, V> {
    /// `slots` must be a power of two.
    pub fn new(slots: usize) -> Self {
        Self(vec![None; slots])
    }

    pub fn clear(&mut self) {
        self.0.fill(None);
    }

    /// `hash` is any number that tells keys apart.
    #[inline]
    pub fn get_or_make(&mut self, key: K, hash: u64, make: impl FnOnce() -> V) -> V {
        let at = ((hash ^ hash >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize
            & (self.0.len() - 1);
        match self.0[at] {
            Some((known, value)) if known == key => value,
            _ => self.0[at].insert((key, make())).1,
        }
    }
}
