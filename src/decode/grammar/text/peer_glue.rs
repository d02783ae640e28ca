//! Recognises another decoder's glue rules, which would otherwise compete with the built-in ones.
//!
//! Every peer keeps a label for glued spans. One kind of rule starts such a span, from `<s>` or from a
//! single gap. Another joins it to a neighbour. No rule with that label translates or reorders anything.

use hashbrown::HashSet;

use super::line::Line;
use crate::decode::name::Name;

/// The roots of a grammar's rules, on the target side, by what the rules do.
#[derive(Default)]
pub struct GlueLabels {
    /// Where the glue is the user's own, a single gap is an ordinary unary rule, and only `<s>` starts a span.
    pub needs_marker: bool,
    started: HashSet<Name>,
    joined: HashSet<Name>,
    ordinary: HashSet<Name>,
}

fn root(line: &Line) -> Name {
    line.labels[0][1]
}

fn gap_labels(line: &Line) -> impl Iterator<Item = Name> {
    line.labels[1..].iter().map(|labels| labels[1])
}

/// Whether a rule has only gaps and sentence markers, and keeps their order.
fn only_concatenates(line: &Line) -> bool {
    line.is_wordless() && line.target.iter().filter_map(|token| token.gap()).is_sorted()
}

impl GlueLabels {
    pub fn note(&mut self, line: &Line) {
        if !only_concatenates(line) {
            self.ordinary.extend(gap_labels(line).chain([root(line)]));
        } else if line.markers > 0 || (line.is_unary() && !self.needs_marker) {
            self.started.insert(root(line));
        } else if gap_labels(line).any(|label| label == root(line)) {
            self.joined.insert(root(line));
        }
    }

    fn has(&self, label: Name) -> bool {
        self.started.contains(&label)
            && self.joined.contains(&label)
            && !self.ordinary.contains(&label)
    }

    /// Whether a rule builds a glued span, or only puts a goal label over one. All must have been noted.
    pub fn is_glue(&self, line: &Line) -> bool {
        let is_goal = || line.gaps() == 1 && gap_labels(line).all(|label| self.has(label));
        only_concatenates(line) && (self.has(root(line)) || is_goal())
    }
}
