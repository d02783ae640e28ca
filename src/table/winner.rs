//! Picks a rule's most frequent alignment and labelling.
//!
//! A tie goes to the one that sorts first as text, since the packed forms depend on how words and
//! categories happened to be numbered.

use std::cmp::Ordering;

use super::Vocabulary;
use crate::corpus::{Link, NameKind, Side};
use crate::counts::Weight;
use crate::extract::rule;
use crate::support::bytes::{Buffer, Piece};
use crate::syntax::{split_label, write_label_text};

/// The most frequent of the details offered so far.
#[derive(Default)]
pub struct Winner {
    pub detail: Buffer<u8>,
    weight: Weight,
}

impl Winner {
    pub fn clear(&mut self) {
        self.detail.clear();
        self.weight = 0;
    }

    /// `as_text` compares two details, and is called only on a tie.
    pub fn offer(
        &mut self,
        detail: Piece,
        weight: Weight,
        as_text: impl FnOnce(&[u8], &[u8]) -> Ordering,
    ) {
        if weight > self.weight || (weight == self.weight && as_text(&detail, &self.detail).is_lt())
        {
            self.weight = weight;
            self.detail.set(detail);
        }
    }
}

/// Compares two alignments as they read in the form `0-0 2-1`.
pub fn compare_alignments(a: &[u8], b: &[u8]) -> Ordering {
    let text = |link: Link| (text_order(link.source), text_order(link.target));
    rule::links(a).map(text).cmp(rule::links(b).map(text))
}

/// A key that sorts numbers as their digits do, so that 10 comes before 9: the number padded on the
/// right to five digits, and then its width. A number thus precedes any that it is a prefix of, as
/// it does in text, where a space, a hyphen or the end follows it.
fn text_order(number: u16) -> (u32, u32) {
    let width = number.checked_ilog10().unwrap_or(0) + 1;
    (u32::from(number) * 10u32.pow(5 - width), width)
}

/// The labels that a labelling has on one side: the root's, then each gap's.
#[inline]
pub fn labels(mut labelling: &[u8], side: Side) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (source, rest) = (!labelling.is_empty()).then(|| split_label(labelling))?;
        let target;
        (target, labelling) = split_label(rest);
        Some([source, target][side as usize])
    })
}

/// Compares two labellings by the text of their source labels, and then of their target labels.
pub fn compare_labellings(
    labellings: [&[u8]; 2],
    vocabulary: &Vocabulary,
    texts: &mut [Vec<u8>; 2],
) -> Ordering {
    for side in Side::BOTH {
        let names = &vocabulary[NameKind::Category(side)];
        for (a, b) in
            labels(labellings[0], side).zip(labels(labellings[1], side)).filter(|(a, b)| a != b)
        {
            for (label, text) in [a, b].into_iter().zip(texts.iter_mut()) {
                text.clear();
                write_label_text(label, text, b"\\", names);
            }
            if texts[0] != texts[1] {
                return texts[0].cmp(&texts[1]);
            }
        }
    }
    Ordering::Equal
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::collection::vec;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn alignments_compare_as_their_text(both in [vec((0..2usize, 0..120usize), 1..3), vec((0..12usize, 0..120usize), 1..3)]) {
            let packed = both.each_ref().map(|links| {
                let mut out = Vec::new();
                links.iter().for_each(|&(i, j)| rule::put_link(&mut out, i, j));
                out
            });
            let text = both.map(|links| links.iter().map(|(i, j)| format!("{i}-{j}")).collect::<Vec<_>>().join(" "));
            prop_assert_eq!(compare_alignments(&packed[0], &packed[1]), text[0].cmp(&text[1]));
        }
    }
}
