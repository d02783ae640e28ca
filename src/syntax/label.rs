//! Gives any span a label: a product such as `PP*NP`, or a slash form such as `DT\NP/PP`.
//!
//! A label is packed as its categories, each with the operator that follows it, so that no table
//! of labels has to be shared between workers. Common categories take one byte.

use hashbrown::HashMap;

use super::{Category, Node, Span, Tree};
use crate::bytes::{Strings, Unpacker, put_varint};

/// What follows a category in a label.
#[derive(Clone, Copy)]
enum Then {
    End,
    Times,
    Backslash,
    Slash,
}

const OPERATORS: [&[u8]; 4] = [b"", b"*", b"\\", b"/"];

/// The code of `X`, the label on a side with no tree. Category `c` has the code `c + 1`.
const NO_TREE: u32 = 0;

/// Codes from this one on are written as it, and then the rest as a varint.
const LONG: u32 = 63;

fn put_code(out: &mut Vec<u8>, code: u32, then: Then) {
    out.push((code.min(LONG) << 2) as u8 | then as u8);
    if code >= LONG {
        put_varint(out, (code - LONG).into());
    }
}

/// Takes one code, and the position in [`OPERATORS`] of what follows it.
#[inline]
fn take_code(from: &mut Unpacker) -> (u32, usize) {
    let byte = from.byte();
    let code = u32::from(byte >> 2);
    (if code == LONG { LONG + from.varint() as u32 } else { code }, usize::from(byte & 3))
}

/// Splits the first packed label off `labels`.
#[inline]
pub fn split_label(labels: &[u8]) -> (&[u8], &[u8]) {
    let mut from = Unpacker(labels);
    while take_code(&mut from).1 != Then::End as usize {}
    labels.split_at(labels.len() - from.0.len())
}

/// Appends the text of a packed label. `names` has the text of each category.
#[inline]
pub fn write_label_text(label: &[u8], out: &mut Vec<u8>, backslash: &[u8], names: &Strings) {
    let mut from = Unpacker(label);
    while !from.is_empty() {
        let (code, then) = take_code(&mut from);
        if code == NO_TREE {
            out.push(b'X')
        } else {
            names.copy(code as usize - 1, code as usize, out)
        }
        let is_backslash = then == Then::Backslash as usize;
        out.extend_from_slice(if is_backslash { backslash } else { OPERATORS[then] });
    }
}

/// Answers questions about the spans of one tree.
#[derive(Default)]
pub struct Labeller {
    /// The constituents in preorder, so those that start at one word run from widest to narrowest.
    nodes: Vec<Node>,
    parents: Vec<u32>,
    /// For each word, the first of `nodes` that starts there.
    first_at: Vec<u32>,
    forms: [Vec<Category>; 2],
    /// The labels worked out so far, since a span is in many phrase pairs.
    labels: Strings,
    known: HashMap<Span, usize>,
}

impl Labeller {
    pub fn load(&mut self, tree: &Tree) {
        self.labels.clear();
        self.known.clear();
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
        self.nodes.iter().filter(|node| node.span.crosses(span)).count()
    }

    /// Appends the span's packed label.
    pub fn write_label(&mut self, span: Span, out: &mut Vec<u8>) {
        let index = *self.known.entry(span).or_insert(self.labels.len());
        if index < self.labels.len() {
            return self.labels.piece(index).put::<16>(out);
        }
        let start = out.len();
        self.work_out_label(span, out);
        self.labels.push(&out[start..]);
    }

    fn work_out_label(&mut self, span: Span, out: &mut Vec<u8>) {
        if self.nodes.is_empty() {
            return put_code(out, NO_TREE, Then::End);
        }
        let [mut product, mut slash] = std::mem::take(&mut self.forms);
        product.clear();
        self.cover(span, usize::MAX, &mut product);
        // A slash form has at least two categories, and the product wins a tie.
        let before = (product.len() > 2).then(|| self.slash_form(span, product.len(), &mut slash));
        match before.filter(|_| slash.len() < product.len()) {
            Some(before) => {
                put_form(out, &slash, |i| if i < before { Then::Backslash } else { Then::Slash });
            }
            None => put_form(out, &product, |_| Then::Times),
        }
        self.forms = [product, slash];
    }

    /// Fills `form` with the lowest node above the span and what the span lacks of it, in sentence
    /// order. Gives up at `limit` categories. Returns the number of them before that node.
    fn slash_form(&self, span: Span, limit: usize, form: &mut Vec<Category>) -> usize {
        let mut above = self.widest_at_start(span);
        while !self.nodes[above].span.contains(span) {
            above = self.parents[above] as usize;
        }
        let Node { category, span: whole } = self.nodes[above];
        form.clear();
        self.cover(Span { start: whole.start, end: span.start }, limit - 1, form);
        let before = form.len();
        form.push(category);
        self.cover(Span { start: span.end, end: whole.end }, limit, form);
        before
    }

    /// Appends the fewest nodes that tile the span, until `out` has `limit`.
    ///
    /// Nodes nest, so the greedy choice is the best.
    fn cover(&self, mut span: Span, limit: usize, out: &mut Vec<Category>) {
        while span.start < span.end && out.len() < limit {
            let node = self.nodes[self.widest_at_start(span)];
            out.push(node.category);
            span.start = node.span.end;
        }
    }

    /// The widest node inside the span that starts where it does.
    fn widest_at_start(&self, span: Span) -> usize {
        let mut index = self.first_at[span.start()] as usize;
        // Steps that need no branch, since most words start no more than three nodes.
        for _ in 0..2 {
            index += usize::from(self.nodes[index].span.end > span.end);
        }
        while self.nodes[index].span.end > span.end {
            index += 1;
        }
        index
    }
}

fn put_form(out: &mut Vec<u8>, form: &[Category], after: impl Fn(usize) -> Then) {
    for (i, category) in form.iter().enumerate() {
        put_code(out, category.0 + 1, if i + 1 == form.len() { Then::End } else { after(i) });
    }
}
