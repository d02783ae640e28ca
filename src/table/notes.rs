//! What a rule may have besides its counts, alignment and labels: its provenance, and in a scored table its figures.

use super::soundness::Malformed;
use crate::counts::Weight;
use crate::extract::rule::{FIGURES, PROVENANCE};
use crate::support::bytes::{Unpacker, put_varint};

/// What a rule's phrase probabilities need, where the rules that gave that may have been pruned.
#[derive(Clone, Copy)]
pub struct Figures {
    /// The smoothed count over the count.
    pub smoothing: f32,
    pub source_total: Weight,
    pub target_total: Weight,
}

impl Figures {
    /// Appends them as a detail.
    pub fn pack(self, out: &mut Vec<u8>) {
        out.push(FIGURES);
        out.extend(self.smoothing.to_le_bytes());
        [self.source_total, self.target_total]
            .into_iter()
            .for_each(|it| put_varint(out, it as u64));
    }

    fn unpack(from: &mut Unpacker) -> Option<Self> {
        let smoothing = f32::from_le_bytes(from.try_take(4)?.try_into().ok()?);
        let (source_total, target_total) =
            (from.try_varint()? as Weight, from.try_varint()? as Weight);
        let is_sound =
            smoothing.is_normal() && smoothing > 0.0 && source_total.min(target_total) > 0;
        is_sound.then_some(Self { smoothing, source_total, target_total })
    }
}

/// A rule's details of those two kinds, end to end. Any figures come first.
#[derive(Clone, Copy)]
pub struct Notes<'a>(pub(super) &'a [u8]);

impl<'a> Notes<'a> {
    /// Appends a detail to a rule's notes so far. The grammar has provenance for so many `corpora`.
    pub(super) fn push(
        notes: &mut Vec<u8>,
        detail: &[u8],
        corpora: usize,
    ) -> Result<(), Malformed> {
        let is_sound = match *detail {
            [PROVENANCE, corpus] => usize::from(corpus) < corpora,
            _ => notes.is_empty() && matches!(Notes(detail).split(), (Some(_), [])),
        };
        notes.extend(detail);
        if is_sound { Ok(()) } else { Err(Malformed("rule")) }
    }

    #[inline]
    fn split(self) -> (Option<Figures>, &'a [u8]) {
        let [FIGURES, rest @ ..] = self.0 else { return (None, self.0) };
        let mut from = Unpacker(rest);
        (Figures::unpack(&mut from), from.0)
    }

    #[inline]
    pub fn figures(self) -> Option<Figures> {
        self.split().0
    }

    /// The index of each corpus that the rule came from, if the grammar has provenance.
    #[inline]
    pub fn corpora(self) -> impl Iterator<Item = usize> + use<'a> {
        self.split().1.as_chunks().0.iter().map(|&[_, corpus]| corpus.into())
    }
}
