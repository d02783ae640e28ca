//! Unpacks bytes that may be malformed. Each method gives `None` where its namesake would panic.

use super::{Piece, Unpacker};

impl<'a> Unpacker<'a> {
    #[inline]
    pub fn try_byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    #[inline]
    pub fn try_take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    pub fn try_array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.try_take(N)?.try_into().ok()
    }

    // Always inlined, for the same reason as `varint`.
    #[inline(always)]
    pub fn try_varint(&mut self) -> Option<u64> {
        let (mut value, mut shift) = (0, 0);
        loop {
            let byte = self.try_byte()?;
            value |= u64::from(byte & 0x7f).checked_shl(shift)?;
            if byte < 0x80 {
                return Some(value);
            }
            shift += 7;
        }
    }

    // This and `try_piece` are always inlined, which saves an export 2% of its instructions.
    #[inline(always)]
    pub fn try_size(&mut self) -> Option<usize> {
        match *self.0 {
            [small @ ..0x80, ref rest @ ..] => {
                self.0 = rest;
                Some(small.into())
            }
            _ => {
                std::hint::cold_path();
                self.try_varint().map(|size| size as usize)
            }
        }
    }

    #[inline]
    pub fn try_sized(&mut self) -> Option<&'a [u8]> {
        let len = self.try_size()?;
        self.try_take(len)
    }

    #[inline(always)]
    pub fn try_piece(&mut self) -> Option<Piece<'a>> {
        let len = self.try_size()?;
        let piece = Piece::new(self.0, len);
        self.try_take(len).map(|_| piece)
    }
}
