//! Gives any span a label, as syntax-augmented translation (SAMT) does.
//!
//! A span that is not one constituent gets whichever of two forms has fewer categories. The *product*
//! `PP*NP` is a PP followed by an NP. The *slash form* `DT\NP/PP` is an NP that lacks a DT on its left
//! and a PP on its right.

use super::codes::{CategoryCodes, Then};
use super::{Node, Span, Tree};

/// Answers questions about the spans of one tree.
#[derive(Default)]
pub struct Labeller {
    codes: CategoryCodes,
    /// The constituents in preorder, so those that start at one word run from widest to narrowest.
    nodes: Vec<Node>,
    /// For each of `nodes`, the index of its parent.
    parents: Vec<u32>,
    /// For each word, the first of `nodes` that starts there.
    first_at: Vec<u32>,
}

impl Labeller {
    pub fn new(codes: CategoryCodes) -> Self {
        Self { codes, ..Self::default() }
    }

    pub fn load(&mut self, tree: &Tree) {
        self.nodes.clear();
        self.parents.clear();
        self.first_at.clear();
        for node in tree.constituents() {
            let mut parent = self.nodes.len().saturating_sub(1);
            while parent > 0 && !self.nodes[parent].span.contains(node.span) {
                parent = self.parents[parent] as usize;
            }
            if self.first_at.len() == node.span.start() {
                self.first_at.push(self.nodes.len() as u32);
            }
            self.parents.push(parent as u32);
            self.nodes.push(node);
        }
    }

    /// Whether one node covers exactly this span.
    pub fn is_simple(&self, span: Span) -> bool {
        !self.nodes.is_empty() && self.nodes[self.widest_at_start(span)].span == span
    }

    /// The number of constituents that the span crosses.
    pub fn crossings(&self, span: Span) -> usize {
        // A crossed node contains the span's first or last word, so it is an ancestor of one of them.
        let crossing_above = |word: usize| {
            let (mut index, mut crossed) = (self.part_of_speech(word), 0);
            while !self.nodes[index].span.contains(span) {
                crossed += usize::from(!span.contains(self.nodes[index].span));
                index = self.parents[index] as usize;
            }
            crossed
        };
        if self.nodes.is_empty() {
            0
        } else {
            crossing_above(span.start()) + crossing_above(span.end() - 1)
        }
    }

    /// The node of one word, which is the last to start there.
    fn part_of_speech(&self, word: usize) -> usize {
        self.first_at.get(word + 1).map_or(self.nodes.len(), |&next| next as usize) - 1
    }

    /// Appends the span's packed label.
    pub fn write_label(&self, span: Span, out: &mut Vec<u8>) {
        if self.nodes.is_empty() {
            return CategoryCodes::put_x(out);
        }
        let start = out.len();
        let product = self.put_cover(span, usize::MAX, [Then::Times, Then::End], out);
        // A slash form has at least two categories, and the product wins a tie.
        if product > 2 {
            let end = out.len();
            if self.put_slash_form(span, product, out) < product {
                out.drain(start..end);
            } else {
                out.truncate(end);
            }
        }
    }

    /// Appends the slash form: the lowest node that contains the span, with the nodes that the span lacks
    /// on its left before it, and those on its right after. Returns the number of categories, or gives
    /// up at `limit`.
    fn put_slash_form(&self, span: Span, limit: usize, out: &mut Vec<u8>) -> usize {
        let mut above = self.widest_at_start(span);
        while !self.nodes[above].span.contains(span) {
            above = self.parents[above] as usize;
        }
        let Node { category, span: whole } = self.nodes[above];
        let (left, right) = (
            Span { start: whole.start, end: span.start },
            Span { start: span.end, end: whole.end },
        );
        let so_far = 1 + self.put_cover(left, limit - 1, [Then::Backslash; 2], out);
        self.codes.put(out, category, if right.width() == 0 { Then::End } else { Then::Slash });
        so_far + self.put_cover(right, limit - so_far, [Then::Slash, Then::End], out)
    }

    /// Appends the fewest nodes that cover exactly the span. `then[0]` goes between them, and `then[1]`
    /// after the last. Returns their number, or gives up at `limit`.
    ///
    /// Nodes never cross, so taking the widest each time gives the fewest.
    #[inline]
    fn put_cover(&self, mut span: Span, limit: usize, then: [Then; 2], out: &mut Vec<u8>) -> usize {
        let mut count = 0;
        while span.start < span.end && count < limit {
            let node = self.nodes[self.widest_at_start(span)];
            self.codes.put(out, node.category, then[usize::from(node.span.end == span.end)]);
            span.start = node.span.end;
            count += 1;
        }
        count
    }

    /// The widest node inside the span that starts where it does.
    #[inline]
    fn widest_at_start(&self, span: Span) -> usize {
        let mut index = self.first_at[span.start()] as usize;
        // Most words start at most three nodes, so two steps without a branch nearly always find it.
        for _ in 0..2 {
            index += usize::from(self.nodes[index].span.end > span.end);
        }
        while self.nodes[index].span.end > span.end {
            index += 1;
        }
        index
    }
}
