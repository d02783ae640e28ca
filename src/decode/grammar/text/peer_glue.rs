//! Recognises another decoder's glue rules, which would otherwise compete with the built-in ones.
//!
//! Every peer keeps a label for glued spans. One kind of rule starts such a span, from `<s>` or from a
//! single gap. Another joins it to a neighbour. No rule with that root translates or reorders anything.

use hashbrown::HashSet;

use super::line::Line;
use crate::decode::name::Name;

/// The labels of glued spans, on the target side.
pub struct GlueLabels(HashSet<Name>);

fn root(line: &Line) -> Name {
    line.labels[0][1]
}

fn gap_labels(line: &Line) -> impl Iterator<Item = Name> {
    line.labels[1..].iter().map(|labels| labels[1])
}

/// Whether a rule has only gaps and sentence markers, and keeps their order.
fn only_concatenates(line: &Line) -> bool {
    let symbols = line.gaps() + line.markers;
    line.source.len() == symbols
        && line.target.len() == symbols
        && line.target.iter().filter_map(|token| token.gap()).is_sorted()
}

impl GlueLabels {
    pub fn find<'a>(lines: impl Iterator<Item = &'a Line>) -> Self {
        let [mut started, mut joined, mut ordinary] = [(); 3].map(|()| HashSet::new());
        for line in lines {
            if !only_concatenates(line) {
                ordinary.insert(root(line));
            } else if line.markers > 0 || line.is_unary() {
                started.insert(root(line));
            } else if gap_labels(line).any(|label| label == root(line)) {
                joined.insert(root(line));
            }
        }
        Self(&(&started & &joined) - &ordinary)
    }

    /// Whether a rule builds a glued span, or only puts a goal label over one.
    pub fn is_glue(&self, line: &Line) -> bool {
        let is_goal = || line.gaps() == 1 && gap_labels(line).all(|label| self.0.contains(&label));
        only_concatenates(line) && (self.0.contains(&root(line)) || is_goal())
    }
}
