//! Unpacks a stored rule of any grammar into one form.
//!
//! Loading is forced inline, as part of the scoring loop in which that saves 6% of the instructions
//! of a Moses export.

use super::winner::labels;
use super::{StoredRule, Vocabulary};
use crate::corpus::{Link, NameKind, Side};
use crate::extract::GrammarKind;
use crate::extract::fragment::{self, Step};
use crate::extract::labelled::{Fields, Node, numbers};
use crate::extract::rule::{self, GAP, Symbol};
use crate::support::bytes::Buffer;
use crate::syntax::{Category, CategoryCodes, write_label_text};

/// The symbols and links of one rule. It is reused for rule after rule, to keep its buffers.
pub struct Unpacked {
    pub kind: GrammarKind,
    /// By [`Side`]. Gaps are numbered from 1, in source order, on both.
    pub sides: [Buffer<Symbol>; 2],
    pub gaps: usize,
    /// The links between words, as symbol positions, in order.
    pub links: Buffer<Link>,
    /// The labels of a rule that has them in its key, packed as a `fuzzy` rule's are.
    labelling: Vec<u8>,
}

impl Unpacked {
    pub fn new(kind: GrammarKind) -> Self {
        let (sides, gaps, links, labelling) = Default::default();
        Self { kind, sides, gaps, links, labelling }
    }

    #[inline(always)]
    pub fn load(&mut self, stored: StoredRule) {
        if self.kind.is_hierarchical() {
            self.load_hierarchical(stored.fields);
        } else {
            self.load_labelled(stored.fields);
        }
        self.links.refill_from(stored.alignment.len(), rule::links(stored.alignment));
    }

    #[inline(always)]
    fn load_hierarchical(&mut self, Fields { source, target, .. }: Fields) {
        let mut gaps = 0;
        let number = |byte| {
            gaps += u32::from(byte == GAP);
            gaps
        };
        self.sides[0].refill(source.len(), |room| rule::unpack_side(source, room, number));
        self.gaps = gaps as usize;
        self.sides[1].refill(target.len(), |room| rule::unpack_side(&target, room, u32::from));
    }

    /// Loads a rule of a grammar that is read off trees, whose labels are part of its key.
    #[inline(never)]
    fn load_labelled(&mut self, Fields { source, gap_labels, target, rest }: Fields) {
        self.gaps = 0;
        let symbols = Node::all(source).filter_map(Node::symbol).map(|symbol| {
            self.gaps += usize::from(symbol.word().is_none());
            symbol.word().map_or(Symbol::Gap(self.gaps as u32), Symbol::Word)
        });
        self.sides[0].refill_from(source.len(), symbols);
        let sides = self.kind.spec().labelled_sides;
        // `rest` has the root's labels, and then the numbers of the target gaps, if the key lists
        // them.
        let mut order = numbers(rest).skip(sides.len()).chain(1..);
        let numbered = |symbol: Symbol| {
            symbol.word().map_or_else(|| Symbol::Gap(order.next().expect("endless")), Symbol::Word)
        };
        self.sides[1].refill_from(target.len(), rule::symbols(rule::source(&target)).map(numbered));
        self.labelling.clear();
        for label in numbers(rest).take(sides.len()).chain(numbers(gap_labels)) {
            if sides == [Side::Target] {
                CategoryCodes::put_x(&mut self.labelling);
            }
            CategoryCodes::put_whole(&mut self.labelling, Category(label));
        }
    }

    /// The source and target label of the root and then of each gap, or nothing if all are X.
    pub fn labelling<'a>(&'a self, stored: StoredRule<'a>) -> &'a [u8] {
        if self.kind.is_hierarchical() { stored.detail } else { &self.labelling }
    }

    /// The labels that are part of the rule's identity, packed as a labelling.
    pub fn key_labels(&self) -> &[u8] {
        &self.labelling
    }

    /// The `top` most frequent of some rules of one source side, in their original order.
    /// [`Self::tie_breaker`] decides among equal counts.
    pub fn most_frequent<'a>(
        &mut self,
        rules: &[StoredRule<'a>],
        top: usize,
        vocabulary: &Vocabulary,
    ) -> Vec<StoredRule<'a>> {
        if rules.len() <= top || top == 0 {
            return rules[..top.min(rules.len())].to_vec();
        }
        let mut counts: Vec<_> = rules.iter().map(|rule| rule.count).collect();
        let least = *counts.select_nth_unstable_by(top - 1, |a, b| b.cmp(a)).1;
        let mut kept: Vec<_> =
            (0..rules.len()).filter(|&index| rules[index].count >= least).collect();
        // Only the rules tied for last place need their text. The others get `None`, which sorts
        // first.
        kept.sort_by_cached_key(|&index| {
            (rules[index].count == least).then(|| {
                self.load(rules[index]);
                self.tie_breaker(rules[index], vocabulary)
            })
        });
        kept.truncate(top);
        kept.sort_unstable();
        kept.into_iter().map(|index| rules[index]).collect()
    }

    /// A key that orders rules with the same source side and count: the text of the target side,
    /// with gaps as their numbers, and then any labels and fragments. `stored` must be the loaded
    /// rule.
    pub fn tie_breaker(&self, stored: StoredRule, vocabulary: &Vocabulary) -> Vec<u8> {
        let mut text = Vec::new();
        for symbol in self.sides[1].iter() {
            match *symbol {
                Symbol::Word(word) => {
                    text.extend(vocabulary[NameKind::Word(Side::Target)].get(word.index()))
                }
                Symbol::Gap(number) => text.extend(number.to_string().bytes()),
            }
            text.push(b' ');
        }
        // The word "1" and the first gap read alike, so a byte for each symbol says which it is.
        text.push(0);
        text.extend(self.sides[1].iter().map(|symbol| u8::from(symbol.word().is_none())));
        for side in Side::BOTH {
            for label in labels(&self.labelling, side) {
                write_label_text(label, &mut text, b"\\", &vocabulary[NameKind::Category(side)]);
                text.push(b' ');
            }
        }
        let fragments = if self.kind.spec().keeps_fragments { stored.detail } else { &[] };
        for (side, step) in fragment::steps(fragments) {
            match step {
                Step::Open(category) => {
                    text.extend(vocabulary[NameKind::Category(side)].get(category.0 as usize))
                }
                Step::Leaf => {}
                Step::Close => text.push(b')'),
            }
            text.push(b' ');
        }
        text
    }
}
