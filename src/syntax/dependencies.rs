//! Projective dependency trees, and their well-formed structures.
//!
//! One is stored as a [`Tree`] in which every word has two nodes, both labelled with its tag: one
//! over the word, and one over its subtree.

use std::ops::Range;

use super::{Category, Span, Tree};

/// A member of a [`Family`]: the head word, or a dependent, which stands for its whole subtree.
#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub word: usize,
    pub tag: Category,
    /// The head's own word, or a dependent's subtree.
    pub span: Span,
}

impl Member {
    /// Whether it is a dependent with dependents of its own.
    pub fn is_internal(&self) -> bool {
        self.span.width() > 1
    }
}

/// A head among its dependents, in sentence order.
///
/// Consecutive members make a well-formed structure: a *fixed* one if the head is among them, and
/// otherwise a *floating* one.
#[derive(Clone, Copy)]
pub struct Family<'a> {
    pub members: &'a [Member],
    pub head: usize,
}

impl Family<'_> {
    /// The well-formed structures, as ranges of members: the whole family, and each with at most `most`
    /// members. They come from the last start to the first, and for each start the shortest first.
    ///
    /// A single dependent is left out, since it is the whole of its own family.
    pub fn parts(self, most: usize) -> impl Iterator<Item = Range<usize>> {
        let (size, head) = (self.members.len(), self.head);
        (0..size).rev().flat_map(move |start| {
            let (first, last) = (start + 1 + usize::from(start != head), size.min(start + most));
            (first..=last)
                .chain((start == 0 && last < size).then_some(size))
                .map(move |end| start..end)
        })
    }

    /// The words that a structure covers.
    pub fn span(self, members: Range<usize>) -> Span {
        self.members[members.start].span.hull(self.members[members.end - 1].span)
    }
}

/// The families of one tree.
#[derive(Default)]
pub struct Dependencies {
    members: Vec<Member>,
    /// Each family's members and its head's position among them. Dependents' families come first.
    families: Vec<(Range<usize>, usize)>,
    /// The members of the families that are still open.
    waiting: Vec<Member>,
    /// For each open subtree: its span, where its members start, and its head once that is known.
    open: Vec<(Span, usize, Option<usize>)>,
}

impl Dependencies {
    pub fn load(&mut self, tree: &Tree) {
        self.members.clear();
        self.families.clear();
        self.waiting.clear();
        for starting_here in tree.nodes.chunk_by(|a, b| a.span.start == b.span.start) {
            let (leaf, subtrees) = starting_here.split_last().expect("no chunk is empty");
            self.open.extend(subtrees.iter().map(|node| (node.span, self.waiting.len(), None)));
            let (_, first, head) = self.open.last_mut().expect("a word is in its own subtree");
            *head = Some(self.waiting.len() - *first);
            self.waiting.push(Member {
                word: leaf.span.start(),
                tag: leaf.category,
                span: leaf.span,
            });
            while let Some((span, first, head)) =
                self.open.pop_if(|open| open.0.end == leaf.span.end)
            {
                let (head, start) = (head.expect("a subtree has its head"), self.members.len());
                self.members.extend(self.waiting.drain(first..));
                self.families.push((start..self.members.len(), head));
                self.waiting.push(Member { span, ..self.members[start + head] });
            }
        }
    }

    /// One for each word, bottom-up.
    pub fn families(&self) -> impl Iterator<Item = Family<'_>> {
        let family = |(range, head): &(Range<usize>, usize)| Family {
            members: &self.members[range.clone()],
            head: *head,
        };
        self.families.iter().map(family)
    }
}
