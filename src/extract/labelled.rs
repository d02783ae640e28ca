//! How a rule is packed when its labels are part of its identity.
//!
//! The key has five fields, each followed by [`END`], and categories are packed as words are:
//!
//! 1. the source side;
//! 2. the gaps' labels, in source order;
//! 3. the target side, with every gap as [`GAP`];
//! 4. the labels that its total count depends on: the root's, then the gaps' in target order;
//! 5. the root's labels, then the gaps' numbers in target order unless they ascend.
//!
//! So a source side's rules lie together, grouped by their gaps' labels, and a rule can have any
//! number of gaps. A dependency rule has no labels, but marks its source symbols as [`Node`] does.

use super::encoder::{Encoder, put_side};
use super::rule::{END, GAP, Symbol, put_word, symbols};
use super::{GrammarKind, PhrasePair};
use crate::corpus::{Side, WordId};
use crate::counts::{Records, Weight};
use crate::support::bytes::{ByteWriter, Piece, Sink};
use crate::syntax::Category;

/// Starts a detail that holds a rule's two tree fragments, [`END`], and an alignment.
pub const FRAGMENTS: u8 = 0xfe;

/// In a source side: a gap for a node with the tag that follows, a gap for one with the word that
/// follows, and the mark before the head.
const TAGGED: u8 = 2;
const HEADED: u8 = 3;
const HEAD: u8 = 4;

/// A symbol of a source side, in any grammar. `T` names a word or a tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node<T = u32> {
    Word(T),
    Gap,
    /// A gap for a dependency node with this tag.
    Tagged(T),
    /// A gap for a subtree that this word heads.
    Headed(T),
    /// The next symbol is the head.
    Head,
}

impl<T> Node<T> {
    /// The same symbol with its word or its tag as a number, if it has one.
    #[inline]
    pub fn number(
        self,
        word: impl Fn(T) -> Option<u32>,
        tag: impl Fn(T) -> Option<u32>,
    ) -> Option<Node> {
        Some(match self {
            Self::Word(name) => Node::Word(word(name)?),
            Self::Headed(name) => Node::Headed(word(name)?),
            Self::Tagged(name) => Node::Tagged(tag(name)?),
            Self::Gap => Node::Gap,
            Self::Head => Node::Head,
        })
    }
}

impl Node {
    #[inline]
    pub fn put(self, out: &mut impl Sink) {
        let (mark, name) = match self {
            Self::Word(word) => (None, Some(word)),
            Self::Gap => (Some(GAP), None),
            Self::Tagged(tag) => (Some(TAGGED), Some(tag)),
            Self::Headed(word) => (Some(HEADED), Some(word)),
            Self::Head => (Some(HEAD), None),
        };
        mark.into_iter().for_each(|mark| out.push(mark));
        name.into_iter().for_each(|name| put_word(out, WordId(name)));
    }

    /// The symbols of a packed source side.
    #[inline]
    pub fn all(source: &[u8]) -> impl Iterator<Item = Self> {
        let mut symbols = symbols(source);
        std::iter::from_fn(move || {
            let mark = match symbols.next()? {
                Symbol::Word(word) => return Some(Self::Word(word.0)),
                Symbol::Gap(mark) => mark as u8,
            };
            let mut name = || Some(symbols.next()?.word()?.0);
            match mark {
                TAGGED => name().map(Self::Tagged),
                HEADED => name().map(Self::Headed),
                HEAD => Some(Self::Head),
                _ => Some(Self::Gap),
            }
        })
    }

    /// What it is on the surface: a word, gap 1, or nothing.
    #[inline]
    pub fn symbol(self) -> Option<Symbol> {
        match self {
            Self::Word(word) => Some(Symbol::Word(WordId(word))),
            Self::Head => None,
            _ => Some(Symbol::Gap(1)),
        }
    }
}

/// The fields of a key.
#[derive(Clone, Copy)]
pub struct Fields<'a> {
    pub source: &'a [u8],
    pub gap_labels: &'a [u8],
    /// The third and fourth, which name the target total.
    pub target: Piece<'a>,
    pub rest: &'a [u8],
}

impl<'a> Fields<'a> {
    #[inline]
    pub fn of(key: Piece<'a>) -> Self {
        let bytes = key.bytes();
        let end_from = |start: usize| {
            start + bytes[start..].iter().position(|&byte| byte == END).expect("a field has an end")
        };
        let source = end_from(0);
        let labels = end_from(source + 1);
        let rest =
            bytes[..bytes.len() - 1].iter().rposition(|&byte| byte == END).expect("as above");
        Self {
            source: &bytes[..source],
            gap_labels: &bytes[source + 1..labels],
            target: key.slice(labels + 1, rest),
            rest: &bytes[rest + 1..bytes.len() - 1],
        }
    }
}

/// The categories or numbers that a field holds.
#[inline]
pub fn numbers(field: &[u8]) -> impl Iterator<Item = u32> {
    symbols(field).filter_map(Symbol::word).map(|word| word.0)
}

/// The root of a rule, or one of its gaps.
#[derive(Clone, Copy)]
pub struct Site {
    pub pair: PhrasePair,
    /// Only those of the grammar's labelled sides are read.
    pub labels: [Category; 2],
}

impl std::borrow::Borrow<PhrasePair> for Site {
    #[inline]
    fn borrow(&self) -> &PhrasePair {
        &self.pair
    }
}

/// One occurrence of a rule.
#[derive(Clone, Copy)]
pub struct Occurrence<'a> {
    pub root: Site,
    /// In source order.
    pub gaps: &'a [Site],
    pub weight: Weight,
    /// The packed source side, if it is more than words and gaps.
    pub source: &'a [u8],
    /// Its packed tree fragments, if it keeps them.
    pub fragments: &'a [u8],
}

impl Encoder {
    #[inline]
    pub fn encode_labelled(&mut self, kind: GrammarKind, rule: Occurrence, out: &mut Records) {
        let Occurrence { root, gaps, weight, source, fragments } = rule;
        self.order.clear();
        self.order.extend(0..gaps.len());
        let is_straight = gaps.is_sorted_by_key(|gap| gap.pair.target.start);
        if !is_straight {
            self.order.sort_unstable_by_key(|&gap| gaps[gap].pair.target.start);
        }
        let by_target = || self.order.iter().map(|&gap| &gaps[gap]);
        let put_labels = |site: &Site, key: &mut ByteWriter| {
            let put = |&side: &Side| put_word(key, WordId(site.labels[side as usize].0));
            kind.spec().labelled_sides.iter().for_each(put);
        };
        let key = |key: &mut ByteWriter| {
            if source.is_empty() {
                put_side(
                    key,
                    &self.words[0],
                    root.pair.source,
                    gaps.iter().map(|g| (g.pair.source, GAP)),
                );
            } else {
                key.extend_from_slice(source);
                key.push(END);
            }
            gaps.iter().for_each(|gap| put_labels(gap, key));
            key.push(END);
            put_side(
                key,
                &self.words[1],
                root.pair.target,
                by_target().map(|g| (g.pair.target, GAP)),
            );
            if kind.has_hard_labels() {
                [&root].into_iter().chain(by_target()).for_each(|site| put_labels(site, key));
            }
            key.push(END);
            put_labels(&root, key);
            if !is_straight {
                self.order.iter().for_each(|&gap| put_word(key, WordId(gap as u32 + 1)));
            }
            key.push(END);
        };
        out.push_with(key, |details| {
            details.push_with(weight, |out| self.put_alignment(out, &root.pair, gaps));
            if !fragments.is_empty() {
                details.push_with(weight, |out| {
                    out.push(FRAGMENTS);
                    out.extend_from_slice(fragments);
                    out.push(END);
                    self.put_alignment(out, &root.pair, gaps);
                });
            }
        });
    }
}
