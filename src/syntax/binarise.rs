//! Splits flat nodes into binary ones (Wang, Knight and Marcu 2007), so that rules can take part of a phrase.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Category, Node, Span, Tree};

/// Goes before a phrase's label, in the labels of the nodes that are added under it.
pub const PARTIAL: &str = "@";

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Binarisation {
    /// ((a b) c) d
    Left,
    /// a (b (c d))
    Right,
    /// The head takes its right dependents and then its left ones, nearest first. A phrase with no
    /// known head is split to the right
    Head,
}

impl Binarisation {
    /// `head` gives the position of a phrase's head word, and `partial` the category of its parts.
    pub fn apply(
        self,
        tree: &mut Tree,
        head: impl Fn(Span) -> Option<usize>,
        mut partial: impl FnMut(Category) -> Category,
    ) {
        let mut added = Vec::new();
        for (index, phrase) in tree.nodes.iter().enumerate() {
            let children = children_of(tree, index);
            if children.len() <= 2 {
                continue;
            }
            let head = || head(phrase.span).map(|word| Span::new(word, word + 1));
            let first = match self {
                Self::Left => Some(0),
                Self::Right => None,
                Self::Head => {
                    head().and_then(|word| children.iter().position(|it| it.contains(word)))
                }
            };
            let (first, category) = (first.unwrap_or(children.len() - 1), partial(phrase.category));
            let others = children[first + 1..].iter().chain(children[..first].iter().rev());
            let mut span = children[first];
            for &next in others.take(children.len() - 2) {
                span = span.hull(next);
                added.push(Node { category, span });
            }
        }
        // No added node shares a span with another, and the sort keeps the order of a unary chain.
        tree.nodes.extend(added);
        tree.nodes.sort_by_key(|node| (node.span.start, std::cmp::Reverse(node.span.end)));
    }
}

/// The spans of the children of the node at an index.
fn children_of(tree: &Tree, index: usize) -> Vec<Span> {
    let (whole, mut children) = (tree.nodes[index].span, Vec::<Span>::new());
    for node in tree.nodes[index + 1..].iter().take_while(|node| whole.contains(node.span)) {
        if children.last().is_none_or(|last| last.end == node.span.start) {
            children.push(node.span);
        }
    }
    children
}
