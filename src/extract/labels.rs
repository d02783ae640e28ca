//! Gives phrase pairs their SAMT labels, from the trees of both sides.

use super::PhrasePair;
use crate::support::bytes::{Short, Strings, short};
use crate::syntax::Labeller;

/// For each phrase pair of a sentence pair, its packed source label followed by its target label.
#[derive(Default)]
pub struct PhraseLabels {
    pub packed: Strings,
    /// The same in 16 bytes each, which nearly all fit, so that they can be copied in one move.
    pub short: Vec<Short>,
}

impl PhraseLabels {
    /// The `labellers` must have loaded the pair's trees.
    pub fn fill(&mut self, phrases: &[PhrasePair], labellers: &[Labeller; 2]) {
        self.packed.clear();
        for phrase in phrases {
            self.packed.push_with(|out| {
                labellers[0].write_label(phrase.source, out);
                labellers[1].write_label(phrase.target, out);
            });
        }
        self.packed.pad();
        self.short.clear();
        self.short.extend((0..phrases.len()).map(|index| short(self.packed.piece(index))));
    }
}
