//! A translation's derivation as a tree, with a node for each rule but glue.

use serde::Serialize;

use super::name::Name;

#[derive(Serialize)]
#[serde(untagged)]
pub enum Branch {
    Word(Name),
    Rule(TreeNode),
}

#[derive(Serialize)]
pub struct TreeNode {
    /// The target label.
    pub label: Name,
    pub source_label: Name,
    /// The source positions before and after it.
    pub span: [usize; 2],
    /// In target order.
    pub children: Vec<Branch>,
}

/// Some branches in brackets under `root`. With `has_spans`, each label is followed by `{start-end}`.
pub fn bracketed(root: &str, branches: &[Branch], has_spans: bool) -> String {
    let escaped = |name: Name| name.text().replace('(', "-LRB-").replace(')', "-RRB-");
    let text = |branch: &Branch| match branch {
        Branch::Word(word) => format!(" {}", escaped(*word)),
        Branch::Rule(TreeNode { label, span: [start, end], children, .. }) => {
            let span = if has_spans { format!("{{{start}-{end}}}") } else { String::new() };
            format!(" {}", bracketed(&(escaped(*label) + &span), children, has_spans))
        }
    };
    format!("({root}{})", String::from_iter(branches.iter().map(text)))
}
