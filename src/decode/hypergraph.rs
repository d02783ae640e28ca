//! Every way that rules can cover a sentence, with shared parts stored once.

use std::ops::Range;

use super::rule::{RuleSet, Rules};

pub type NodeId = u32;

pub struct Node {
    /// The source words that it covers.
    pub span: Range<usize>,
    pub edges: Range<usize>,
    /// The score of its best derivation, with no regard to labels or to what meets at the seams.
    pub estimate: f32,
}

/// The rules of one source side, with a node in each gap.
pub struct Edge {
    pub head: NodeId,
    /// A position in [`Hypergraph::rule_sets`].
    pub rules: u32,
    tails: Range<u32>,
}

/// Nodes come after their edges' tails, and the last is the whole sentence.
#[derive(Default)]
pub struct Hypergraph {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    pub rule_sets: Vec<Rules>,
    tails: Vec<NodeId>,
}

impl Hypergraph {
    #[inline(always)]
    pub fn tails(&self, edge: &Edge) -> &[NodeId] {
        &self.tails[edge.tails.start as usize..edge.tails.end as usize]
    }

    #[inline(always)]
    pub fn rules(&self, edge: &Edge) -> &RuleSet {
        &self.rule_sets[edge.rules as usize]
    }

    pub fn add_rules(&mut self, rules: Rules) -> u32 {
        self.rule_sets.push(rules);
        self.rule_sets.len() as u32 - 1
    }

    /// Adds an edge to the node that [`Self::end_node`] will make.
    pub fn add_edge(&mut self, rules: u32, tails: &[NodeId]) {
        let start = self.tails.len() as u32;
        self.tails.extend_from_slice(tails);
        self.edges.push(Edge {
            head: self.nodes.len() as NodeId,
            rules,
            tails: start..self.tails.len() as u32,
        });
    }

    fn open_edges(&self) -> Range<usize> {
        self.nodes.last().map_or(0, |last| last.edges.end)..self.edges.len()
    }

    pub fn has_open_edges(&self) -> bool {
        !self.open_edges().is_empty()
    }

    /// Makes a node of the edges added since the last one, if there are any.
    pub fn end_node(&mut self, span: Range<usize>) -> Option<NodeId> {
        let below = |edge| {
            self.tails(edge).iter().map(|&tail| self.nodes[tail as usize].estimate).sum::<f32>()
        };
        let scores =
            self.edges[self.open_edges()].iter().map(|edge| self.rules(edge).best + below(edge));
        let estimate = scores.reduce(f32::max)?;
        self.nodes.push(Node { span, edges: self.open_edges(), estimate });
        Some(self.nodes.len() as NodeId - 1)
    }
}
