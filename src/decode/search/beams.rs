//! The hypotheses of the finished nodes, sorted so that they can be the axes of later cubes.

use super::index_range::IndexRange;
use crate::decode::forest::{Hypothesis, HypothesisId, NONE};
use crate::decode::hypergraph::NodeId;
use crate::decode::name::Labels;
use crate::decode::priority::Priority;

#[derive(Clone, Copy)]
pub struct BeamEntry {
    pub score: f32,
    pub hypothesis: HypothesisId,
}

/// The index of a dummy entry, for the unused axes of a point of fixed size. Its score is zero.
pub const NO_GAP: u32 = 0;

/// The entries of one node that have the same labels.
struct LabelledBeam {
    labels: Labels,
    entries: IndexRange,
}

struct NodeBeams {
    /// A range of [`Beams::entries`].
    all: IndexRange,
    /// A range of [`Beams::labelled`].
    by_label: IndexRange,
    /// The [`bit_of`] each of those labels. Most labels that a rule asks for are absent, and this says so at once.
    label_bits: u128,
}

fn bit_of([source, target]: Labels) -> u128 {
    1 << (source.0.wrapping_mul(37).wrapping_add(target.0).wrapping_mul(0x9e37_79b9) >> 25)
}

/// A *beam* is a list of one node's hypotheses, best first. Each node has one with all of them and,
/// where labels must match, one more for each label.
pub struct Beams {
    /// Every beam, end to end.
    pub entries: Vec<BeamEntry>,
    nodes: Vec<NodeBeams>,
    best: Vec<f32>,
    labelled: Vec<LabelledBeam>,
}

impl Beams {
    pub fn new() -> Self {
        let no_gap = BeamEntry { score: 0.0, hypothesis: NONE };
        Self { entries: vec![no_gap], nodes: Vec::new(), best: Vec::new(), labelled: Vec::new() }
    }

    pub fn all(&self, node: NodeId) -> IndexRange {
        self.nodes[node as usize].all
    }

    /// The score of a node's best hypothesis, or minus infinity if it has none.
    pub fn best(&self, node: NodeId) -> f32 {
        self.best[node as usize]
    }

    /// Gives a function that finds the node's beam for some labels.
    pub fn by_label(&self, node: NodeId) -> impl Fn(Labels) -> Option<IndexRange> {
        let NodeBeams { by_label, label_bits, .. } = self.nodes[node as usize];
        let beams = by_label.of(&self.labelled);
        move |labels| {
            let possible = if label_bits & bit_of(labels) == 0 { &[] } else { beams };
            possible.iter().find(|beam| beam.labels == labels).map(|beam| beam.entries)
        }
    }

    /// The index of the entry of each of a node's hypotheses, in the order that those were made.
    pub fn entries_by_hypothesis(&self, node: usize) -> Vec<u32> {
        let IndexRange { start, len } = self.nodes[node].all;
        let mut indices = Vec::from_iter(start..start + len);
        indices.sort_unstable_by_key(|&index| self.entries[index as usize].hypothesis);
        indices
    }

    /// Adds the beams of the next node, whose hypotheses are those from `first` on. Returns the new
    /// entries.
    pub fn add_node(
        &mut self,
        hypotheses: &[Hypothesis],
        first: usize,
        labels_must_match: bool,
    ) -> &[BeamEntry] {
        let (start, first_label) = (self.entries.len(), self.labelled.len());
        let new = hypotheses[first..].iter().zip(first as HypothesisId..);
        self.entries.extend(new.map(|(it, hypothesis)| BeamEntry { score: it.score, hypothesis }));
        self.entries[start..].sort_unstable_by_key(|entry| {
            std::cmp::Reverse(Priority::new(entry.score, entry.hypothesis as usize))
        });
        let all = IndexRange::new(start, self.entries.len());
        self.best.push(self.entries.get(start).map_or(f32::NEG_INFINITY, |entry| entry.score));
        if labels_must_match {
            self.split_by_label(all, |entry| hypotheses[entry.hypothesis as usize].state.labels);
        }
        let by_label = IndexRange::new(first_label, self.labelled.len());
        let label_bits =
            by_label.of(&self.labelled).iter().fold(0, |bits, it| bits | bit_of(it.labels));
        self.nodes.push(NodeBeams { all, by_label, label_bits });
        &self.entries[start..]
    }

    /// Copies a beam's entries into one new beam for each label, unless they all have the same.
    fn split_by_label(&mut self, beam: IndexRange, labels_of: impl Fn(&BeamEntry) -> Labels) {
        let mut all_labels = beam.of(&self.entries).iter().map(&labels_of);
        if let Some(labels) = all_labels.next().filter(|&first| all_labels.all(|it| it == first)) {
            return self.labelled.push(LabelledBeam { labels, entries: beam });
        }
        let mut rest = beam.of(&self.entries).to_vec();
        while let Some(labels) = rest.first().map(&labels_of) {
            let start = self.entries.len();
            self.entries.extend(rest.extract_if(.., |entry| labels_of(entry) == labels));
            let entries = IndexRange::new(start, self.entries.len());
            self.labelled.push(LabelledBeam { labels, entries });
        }
    }
}
