//! The vocabulary as one format writes it, escaped once rather than once for each rule.

use super::options::Labels;
use crate::bytes::Strings;
use crate::corpus::{NameKind, Names, Side, WordId};
use crate::syntax::write_label_text;
use crate::table::{ScoredRule, Vocabulary};

/// Appends the escaped form of a name.
pub type Escape = fn(&[u8], &mut Vec<u8>);

pub struct Spelling {
    names: Names<Strings>,
    backslash: Vec<u8>,
    labels: Labels,
}

impl Spelling {
    pub fn new(vocabulary: &Vocabulary, labels: Labels, word: Escape, category: Escape) -> Self {
        let mut spelling = Self { names: Names::default(), backslash: Vec::new(), labels };
        category(b"\\", &mut spelling.backslash);
        for kind in NameKind::ALL {
            let escape = if matches!(kind, NameKind::Word(_)) { word } else { category };
            let names = &mut spelling.names[kind];
            vocabulary[kind].iter().for_each(|name| names.push_with(|out| escape(name, out)));
            names.pad();
        }
        spelling
    }

    #[inline(always)]
    pub fn put_word(&self, side: Side, word: WordId, out: &mut Vec<u8>) {
        self.names[NameKind::Word(side)].copy(word.index(), word.index() + 1, out);
    }

    /// Whether any label of the rule on this side can be other than X.
    #[inline(always)]
    pub fn has_labels(&self, rule: &ScoredRule, side: Side) -> bool {
        rule.has_labels() && self.labels.keeps(side)
    }

    /// Fills `labels` with the text of the root's label on one side, and then of each gap's.
    #[inline]
    pub fn labels(&self, rule: &ScoredRule, side: Side, labels: &mut Strings) {
        labels.clear();
        if self.has_labels(rule, side) {
            rule.labels(side)
                .for_each(|label| labels.push_with(|out| self.put_label(side, label, out)));
        } else {
            (0..=rule.gaps).for_each(|_| labels.push(b"X"));
        }
    }

    #[inline]
    pub fn put_label(&self, side: Side, label: &[u8], out: &mut Vec<u8>) {
        write_label_text(label, out, &self.backslash, &self.names[NameKind::Category(side)]);
    }
}

/// Appends the items with `separator` between them.
#[inline(always)]
pub fn put_joined<T>(
    out: &mut Vec<u8>,
    items: impl IntoIterator<Item = T>,
    separator: u8,
    mut put: impl FnMut(T, &mut Vec<u8>),
) {
    let start = out.len();
    for item in items {
        put(item, out);
        out.push(separator);
    }
    out.truncate(start.max(out.len().saturating_sub(1)));
}
