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
pub struct LabelledBeam {
    labels: Labels,
    pub entries: IndexRange,
    /// The score of the first.
    pub best: f32,
}

struct NodeBeams {
    /// A range of [`Beams::entries`].
    all: IndexRange,
    /// A range of [`Beams::labelled`].
    by_label: IndexRange,
    /// By [`slot_of`] some labels, how many of those beams can be skipped in looking for them. That is all of
    /// them for most labels that rules ask for.
    skips: [u8; 256],
}

fn slot_of([source, target]: Labels) -> usize {
    (source.0.wrapping_mul(37).wrapping_add(target.0).wrapping_mul(0x9e37_79b9) >> 24) as usize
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
    pub fn by_label<'a>(&'a self, node: NodeId) -> impl Fn(Labels) -> Option<&'a LabelledBeam> {
        let NodeBeams { by_label, skips, .. } = &self.nodes[node as usize];
        let beams = by_label.of(&self.labelled);
        move |labels| {
            beams.get(skips[slot_of(labels)].into()..)?.iter().find(|beam| beam.labels == labels)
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
        let mut skips = [u8::MAX; 256];
        for (index, beam) in
            by_label.of(&self.labelled).iter().enumerate().take(u8::MAX.into()).rev()
        {
            skips[slot_of(beam.labels)] = index as u8;
        }
        self.nodes.push(NodeBeams { all, by_label, skips });
        &self.entries[start..]
    }

    /// Copies a beam's entries into one new beam for each label, unless they all have the same.
    fn split_by_label(&mut self, beam: IndexRange, labels_of: impl Fn(&BeamEntry) -> Labels) {
        let mut all_labels = beam.of(&self.entries).iter().map(&labels_of);
        if let Some(labels) = all_labels.next().filter(|&first| all_labels.all(|it| it == first)) {
            return self.add_labelled(labels, beam);
        }
        let mut rest = beam.of(&self.entries).to_vec();
        while let Some(labels) = rest.first().map(&labels_of) {
            let start = self.entries.len();
            self.entries.extend(rest.extract_if(.., |entry| labels_of(entry) == labels));
            self.add_labelled(labels, IndexRange::new(start, self.entries.len()));
        }
    }

    fn add_labelled(&mut self, labels: Labels, entries: IndexRange) {
        let best = self.entries[entries.start as usize].score;
        self.labelled.push(LabelledBeam { labels, entries, best });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::decode::functions::FeatureState;
    use crate::decode::name::Name;

    #[test]
    fn each_label_finds_its_own_beam_however_many_there_are() {
        let labels = |number: usize| [Name::of("X"), Name::of(format!("L{number}"))];
        let hypothesis = |number| Hypothesis {
            score: -(number as f32),
            state: FeatureState { labels: labels(number), numbers: Default::default() },
            last_step: NONE,
        };
        for count in [1, 40, 255, 256, 700] {
            let mut beams = Beams::new();
            beams.add_node(&Vec::from_iter((0..count).map(hypothesis)), 0, true);
            for number in 0..2 * count {
                let found = beams.by_label(0)(labels(number)).map(|beam| beam.best);
                assert_eq!(found, (number < count).then_some(-(number as f32)));
            }
        }
    }
}
