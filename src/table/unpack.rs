//! Unpacks a stored rule of any grammar into one form.
//!
//! Loading is forced inline, as part of the scoring loop in which that saves 6% of the instructions
//! of a Moses export.

use super::soundness::{GapSum, Soundness, are_links, has_each_gap};
use super::winner::labels;
use super::{StoredRule, Vocabulary};
use crate::corpus::{Link, NameKind, Side};
use crate::extract::GrammarKind;
use crate::extract::fragment::{self, Step};
use crate::extract::labelled::{Fields, Node, numbers};
use crate::extract::rule::{self, Symbol};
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
    /// Whether the rule was malformed, and has been replaced by an empty one.
    pub(super) is_malformed: bool,
}

impl Unpacked {
    pub fn new(kind: GrammarKind) -> Self {
        let (sides, gaps, links, labelling, is_malformed) = Default::default();
        Self { kind, sides, gaps, links, labelling, is_malformed }
    }

    #[inline]
    pub fn load(&mut self, stored: StoredRule) {
        self.load_for_scoring(stored);
        let (sides, soundness) = ([&self.sides[0][..], &self.sides[1][..]], stored.soundness);
        let has_words = |side| soundness.has_words(side, sides[side as usize]);
        if !(Side::BOTH.into_iter().all(has_words) && are_links(&self.links, sides)) {
            self.reject(soundness);
        }
    }

    /// Leaves it to the caller to check that the words exist, and that the links join words.
    #[inline(always)]
    pub(super) fn load_for_scoring(&mut self, stored: StoredRule) {
        let is_sound = if self.kind.is_hierarchical() {
            self.load_hierarchical(stored.fields)
        } else {
            self.load_labelled(stored)
        };
        self.links.refill_from(stored.alignment.len(), rule::links(stored.alignment));
        self.is_malformed = false;
        if !is_sound || stored.count <= 0 {
            self.reject(stored.soundness);
        }
    }

    /// Replaces the rule with an empty one.
    #[cold]
    pub(super) fn reject(&mut self, soundness: &Soundness) {
        soundness.fail();
        self.is_malformed = true;
        self.sides.iter_mut().for_each(Buffer::clear);
        self.links.clear();
        self.labelling.clear();
        self.gaps = 0;
    }

    /// Returns whether the two sides have the same gaps.
    #[inline(always)]
    fn load_hierarchical(&mut self, Fields { source, target, .. }: Fields) -> bool {
        let (mut source_gaps, mut target_gaps) = (GapSum::default(), GapSum::default());
        let count = |byte| {
            source_gaps.add(byte);
            source_gaps.count()
        };
        self.sides[0].refill(source.len(), |room| rule::unpack_side(source, room, count));
        let read = |byte| {
            target_gaps.add(byte);
            u32::from(byte)
        };
        self.sides[1].refill(target.len(), |room| rule::unpack_side(&target, room, read));
        self.gaps = source_gaps.count() as usize;
        GapSum::are_paired(source_gaps, target_gaps)
    }

    /// Loads a rule of a grammar that is read off trees, whose labels are part of its key. Returns
    /// whether those, its gaps and any fragments are well formed.
    #[inline(never)]
    fn load_labelled(&mut self, stored: StoredRule) -> bool {
        let (Fields { source, gap_labels, target, rest }, soundness) =
            (stored.fields, stored.soundness);
        let (mut are_known, is_dependency) = (true, self.kind.is_dependency());
        self.gaps = 0;
        let nodes = Node::all(source).inspect(|&node| {
            let suits = matches!(node, Node::Word(_)) || (node != Node::Gap) == is_dependency;
            are_known &= suits && soundness.is_node(node);
        });
        let symbols = nodes.filter_map(Node::symbol).map(|symbol| {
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
        let mut labels = 0;
        for label in numbers(rest).take(sides.len()).chain(numbers(gap_labels)) {
            if sides.is_empty() || !soundness.is_category(sides[labels % sides.len()], label) {
                return false;
            }
            labels += 1;
            if sides == [Side::Target] {
                CategoryCodes::put_x(&mut self.labelling);
            }
            CategoryCodes::put_whole(&mut self.labelling, Category(label));
        }
        let lengths = self.sides.each_ref().map(|side| side.len());
        are_known
            && has_each_gap(&self.sides[1], self.gaps)
            && labels == sides.len() * (self.gaps + 1)
            && (stored.detail.is_empty() || soundness.are_fragments(stored.detail, lengths))
    }

    /// The source and target label of the root and then of each gap, or nothing if all are X.
    pub fn labelling<'a>(&'a self, stored: StoredRule<'a>) -> &'a [u8] {
        if self.kind.is_hierarchical() && !self.is_malformed {
            stored.detail
        } else {
            &self.labelling
        }
    }

    /// The packed source side of the loaded rule, if it is a dependency rule.
    #[inline]
    pub fn nodes<'a>(&self, stored: StoredRule<'a>) -> &'a [u8] {
        if self.kind.is_dependency() && !self.is_malformed { stored.fields.source } else { &[] }
    }

    /// The packed fragments of the loaded rule, if it has any.
    #[inline]
    pub fn fragments<'a>(&self, stored: StoredRule<'a>) -> &'a [u8] {
        if self.kind.spec().keeps_fragments && !self.is_malformed { stored.detail } else { &[] }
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
        for (side, step) in fragment::steps(self.fragments(stored)) {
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
