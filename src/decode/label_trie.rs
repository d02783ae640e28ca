//! A trie that finds a source side's rules by the labels of their gaps, one gap to a level.
//!
//! Where labels must match, the search follows only the labels that some hypothesis has, and so
//! never looks at most rules. Siblings are sorted best first, so it can stop at the first poor one.

use std::ops::Range;

use hashbrown::HashMap;

use super::name::Labels;

/// The rules of a source side whose gaps have the same labels.
pub struct LabelGroup<'a> {
    pub gap_labels: &'a [Labels],
    /// A range of the set's ranked rules.
    pub rules: Range<u32>,
    /// The score of the best of them.
    pub best: f32,
}

/// A node of the trie.
#[derive(Clone)]
pub struct Branch {
    /// The labels of the gap that leads here. They mean nothing in the root.
    pub labels: Labels,
    /// The score of the best rule below.
    pub best: f32,
    /// A range of the trie's branches or, after the last gap, of the set's ranked rules.
    pub below: Range<u32>,
}

/// Returns the branches, with the root first, or none if there are no groups. `best` is the best score of all.
pub fn build(mut groups: Vec<LabelGroup>, best: f32) -> Vec<Branch> {
    groups.sort_by(|a, b| b.best.total_cmp(&a.best));
    let Some(first) = groups.first() else { return Vec::new() };
    let mut trie = vec![Branch { labels: first.gap_labels[0], best, below: 0..0 }];
    trie[0].below = add_level(&mut trie, &Vec::from_iter(&groups), 0);
    trie
}

/// Adds the branches for groups that agree on all labels before `gap`, and returns their range.
fn add_level(trie: &mut Vec<Branch>, groups: &[&LabelGroup], gap: usize) -> Range<u32> {
    if gap == groups[0].gap_labels.len() {
        return groups[0].rules.clone();
    }
    let children = split_by_label(groups, gap);
    let first = trie.len();
    for child in &children {
        trie.push(Branch { labels: child[0].gap_labels[gap], best: child[0].best, below: 0..0 });
    }
    for (index, child) in children.iter().enumerate() {
        trie[first + index].below = add_level(trie, child, gap + 1);
    }
    first as u32..(first + children.len()) as u32
}

/// Gathers the groups by their labels at one gap, and keeps their order.
fn split_by_label<'a>(groups: &[&'a LabelGroup], gap: usize) -> Vec<Vec<&'a LabelGroup<'a>>> {
    let (mut children, mut indices) = (Vec::<Vec<_>>::new(), HashMap::new());
    for &group in groups {
        let index = *indices.entry(group.gap_labels[gap]).or_insert_with(|| {
            children.push(Vec::new());
            children.len() - 1
        });
        children[index].push(group);
    }
    children
}
