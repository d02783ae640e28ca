//! How a tree fragment is packed. Its words and its gaps' labels are in the rule's key.
//!
//! Nodes are written in preorder. A node is its category, packed as a word is, then its children, then
//! [`CLOSE`]. A word or a gap is just [`LEAF`]. Those two bytes read back as gaps, so [`symbols`] can
//! split a fragment.

use super::labelled::Site;
use super::rule::{Symbol, put_word, symbols};
use crate::corpus::{Side, WordId};
use crate::syntax::{Category, Span, Tree};

const CLOSE: u8 = 1;
const LEAF: u8 = 2;

/// One step of a walk over a fragment, in preorder.
#[derive(Clone, Copy)]
pub enum Step {
    Open(Category),
    /// The side's next word or gap.
    Leaf,
    Close,
}

/// Appends the fragment of one side's tree between a rule's root and its gaps.
pub fn put(out: &mut Vec<u8>, tree: &Tree, side: usize, root: Site, gaps: &[Site]) {
    let span = root.pair.spans()[side];
    // In preorder, the topmost node over the root's span.
    let first = tree.nodes.partition_point(|n| (n.span.start, span.end) < (span.start, n.span.end));
    let is_gap = |span| gaps.iter().any(|gap| gap.pair.spans()[side] == span);
    put_node(out, tree, first, &is_gap);
}

/// Appends the subtree at `index`, and returns the index of the first node after it.
fn put_node(out: &mut Vec<u8>, tree: &Tree, index: usize, is_gap: &impl Fn(Span) -> bool) -> usize {
    let node = tree.nodes[index];
    if is_gap(node.span) {
        out.push(LEAF);
        return index + tree.nodes[index..].partition_point(|next| next.span.start < node.span.end);
    }
    put_word(out, WordId(node.category.0));
    let mut next = index + 1;
    while tree.nodes.get(next).is_some_and(|child| child.span.start < node.span.end) {
        next = put_node(out, tree, next, is_gap);
    }
    let is_part_of_speech = next == index + 1;
    out.extend(is_part_of_speech.then_some(LEAF));
    out.push(CLOSE);
    next
}

/// The steps of the source fragment, and then of the target's.
pub fn steps(packed: &[u8]) -> impl Iterator<Item = (Side, Step)> {
    let (mut side, mut depth) = (Side::Source, 0);
    symbols(packed).map(move |symbol| {
        let (step, change) = match symbol {
            Symbol::Word(category) => (Step::Open(Category(category.0)), 1),
            Symbol::Gap(mark) if mark == u32::from(LEAF) => (Step::Leaf, 0),
            Symbol::Gap(_) => (Step::Close, -1),
        };
        depth += change;
        let next = if depth == 0 { Side::Target } else { side };
        (std::mem::replace(&mut side, next), step)
    })
}
