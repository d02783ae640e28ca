//! Recognises the sentence markers in text that was prepared for another toolkit.

use serde::{Deserialize, Serialize};

use super::spell;
use crate::support::progress;

/// What a text had that looks like a marker.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct MarkerCount {
    /// The sentences that start with `<s>` and end with `</s>`.
    wrapped: u64,
    /// Every other `<s>`, `</s>` and `<unk>`.
    stray: u64,
}

impl MarkerCount {
    /// Visits a sentence's words as a model spells them, less a pair of markers around them all.
    #[inline]
    pub fn read<'a>(
        &mut self,
        words: impl Iterator<Item = &'a str>,
        mut visit: impl FnMut(&'a str),
    ) {
        let mut visit = |word: &'a str| {
            let spelled = spell(word);
            self.stray += u64::from(spelled.len() != word.len());
            visit(spelled);
        };
        let mut words = words.peekable();
        if words.peek() != Some(&"<s>") {
            return words.for_each(visit);
        }
        match &Vec::from_iter(words)[..] {
            [_, inside @ .., "</s>"] => {
                inside.iter().copied().for_each(&mut visit);
                self.wrapped += 1;
            }
            all => all.iter().copied().for_each(visit),
        }
    }

    pub fn plus(self, other: Self) -> Self {
        Self { wrapped: self.wrapped + other.wrapped, stray: self.stray + other.stray }
    }

    pub fn warn(self) {
        let Self { wrapped, stray } = self;
        if wrapped > 0 {
            progress::warn(format_args!(
                "{wrapped} line(s) of the text start with <s> and end with </s>; those sentence markers are dropped, since the model adds its own"
            ));
        }
        if stray > 0 {
            progress::warn(format_args!(
                "the text has <s>, </s> or <unk> among its words {stray} time(s), and they are taken for ordinary words; if they are markers, remove them"
            ));
        }
    }
}
